"""Terminal output of `audit` and `simulate`: each rule's counts and rates over many traces."""

from collections.abc import Sequence

from rsa_sim.engine.status import Outcome
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import Tally, against_requirement, details_of, failed_count
from rsa_sim.errors import counted
from rsa_sim.report import wording
from rsa_sim.report.terminal import Part, Screen
from rsa_sim.report.timeline import show_trace

_EXAMPLES_SHOWN = 3
_STYLES = {"passes": "kept", "short": "broken", "undecided": "untriggered"}

Columns = dict[str, Sequence[Part]]


def show_audit(screen: Screen, title: str, summary: Summary) -> None:
    if (only := totals_of(summary).only()) is not None:
        name = str(only.trace.name)
        is_named = name in title or name == "stdin"
        title = title if is_named else f"{title}, trace {name}"
        show_trace(screen, title, only, wording.shortfall(summary))
    else:
        _show_table(screen, title, summary)
        for tally in summary.values():
            if failed_count(tally):
                screen.gap()
                screen.say((wording.rule_name(tally.name), "bold"), f" {_failing(tally)}:")
                show_failures(screen, tally)
    if any(tally.required for tally in summary.values()):
        screen.gap()
        for name, tally in summary.items():
            screen.say(
                (wording.rule_name(name), "bold"),
                " ",
                (wording.requirement(tally), _STYLES[against_requirement(tally)]),
            )
    if only is None and wording.remarks(summary):
        screen.gap()
    for remark in wording.remarks(summary):
        screen.say((remark, "dim"))


def _show_table(screen: Screen, title: str, summary: Summary) -> None:
    about, mean = counted(summary.traces, "trace"), totals_of(summary).returns.mean()
    about += "" if mean is None else f", mean return {wording.number(mean)}"
    screen.headline(title, about, summary)
    tallies = list(summary.values())
    names: Columns = {"rule": list(summary)}
    counts, rates = _counts(tallies), _rates(tallies)
    if screen.has_room(whole := _rows(names | counts | rates)):
        screen.table(whole)
    else:
        screen.table(_rows(names | counts))
        screen.gap()
        screen.table(_rows(names | rates))


def _rows(columns: Columns) -> list[Sequence[Part]]:
    return [list(columns), *zip(*columns.values(), strict=True)]


def _counts(tallies: list[Tally]) -> Columns:
    fields: list[str] = list(Outcome)
    if any(tally.interrupted for tally in tallies):
        fields.append("interrupted")
    counts = {field: [getattr(tally, field) for tally in tallies] for field in fields}
    return {field: [(f"{n:,}", field if n else "dim") for n in counts[field]] for field in fields}


def _rates(tallies: list[Tally]) -> Columns:
    """The further columns are there only if they say something that the others do not."""
    columns: Columns = {
        "rate": [wording.percent(tally.rate) for tally in tallies],
        "95% interval": [wording.interval(tally) for tally in tallies],
    }
    if any(tally.untriggered for tally in tallies):
        columns["if triggered"] = [wording.percent(tally.triggered_rate) for tally in tallies]
    if any(tally.lapses > failed_count(tally) for tally in tallies):
        columns["lapses"] = [f"{tally.lapses:,}" for tally in tallies]
    if any(tally.margin is not None for tally in tallies):
        margins = (tally.margin for tally in tallies)
        columns["least margin"] = ["-" if m is None else wording.margin(m) for m in margins]
    return columns


def _failing(tally: Tally) -> str:
    text = f"fails on {counted(failed_count(tally), 'trace')}"
    if tally.timed_out:
        text += f", {tally.timed_out:,} of them cut short by a time limit"
    if tally.lapse_steps > failed_count(tally):
        text += f", with {tally.lapse_steps:,} steps at fault in {counted(tally.lapses, 'lapse')}"
    return text


def show_failures(screen: Screen, tally: Tally) -> None:
    for failure in tally.failures[:_EXAMPLES_SHOWN]:
        rule = failure[details_of(tally).rule.name]
        ending = f"{rule.outcome} at step {rule.step}", rule.outcome
        screen.say(f"{failure.trace.name}, ", ending, f": {rule.why()}", indent=2)
