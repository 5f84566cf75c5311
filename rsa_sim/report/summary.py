"""Terminal output of `audit` and `simulate`: each rule's counts and rates over many traces."""

from collections.abc import Iterable, Mapping, Sequence

from rsa_sim.engine.assessment import under_own_rules
from rsa_sim.engine.status import CERTAIN_OUTCOMES
from rsa_sim.engine.trace import amended
from rsa_sim.errors import counted
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import (
    Tally,
    against_requirement,
    details_of,
    failed_count,
    fails_somewhere,
    worst_group,
)
from rsa_sim.report import again, wording
from rsa_sim.report.terminal import Part, Screen
from rsa_sim.report.timeline import show_trace

_EXAMPLES_SHOWN = 3
_GROUPS_SHOWN = 30
_MARKS = {"passes": "", "short": "! ", "undecided": "? "}
_STYLES = {"passes": "kept", "short": "broken", "undecided": "untriggered"}

Columns = dict[str, Sequence[Part]]


def show_audit(screen: Screen, title: str, summary: Summary) -> None:
    """A timeline for one trace, and tables for many."""
    if (only := totals_of(summary).only()) is None:
        show_summary(screen, title, summary)
        return
    name = str(only.trace.name)
    title = title if name in title or name == "stdin" else f"{title}, trace {name}"
    screen.headline(title, wording.about(only.trace), summary, wording.trace_verdict(only, summary))
    show_trace(screen, only)
    _show_conclusions(screen, summary)


def show_summary(screen: Screen, title: str, summary: Summary) -> None:
    about = counted(summary.traces, "trace")
    mean = totals_of(summary).returns.mean()
    about += f" in {counted(len(summary.groups), 'group')}" * bool(summary.groups)
    if totals_of(summary).is_again:
        about = again.about(summary)
    about += "" if mean is None else f", mean return {wording.number(mean)}"
    screen.headline(title, about, summary)
    if summary.groups:
        _show_groups(screen, summary)
    else:
        _show_table(screen, summary)
    fixed = [tally for tally in summary.values() if tally.fixed and not summary.groups]
    if fixed:
        screen.gap()
    for tally in fixed:
        _say_of(screen, tally, again.fixed_episodes(tally), "kept")
    show_readings(screen, wording.readings(summary))
    for tally in filter(fails_somewhere, summary.values()):
        screen.gap()
        _show_failing(screen, tally)
    _show_conclusions(screen, summary)


def show_rule(screen: Screen, tally: Tally, reading: str | None) -> None:
    """One rule's share of the report."""
    screen.say(str(tally.formula))
    if reading:
        screen.say(reading)
    screen.table(_rows({"rule": [tally.name]} | _counts([tally]) | _rates([tally])))
    if details_of(tally).groups and not tally.passes:
        _say_of(screen, tally, wording.where(tally))
    if fails_somewhere(tally):
        _show_failing(screen, tally)
    if tally.tightest:
        _say_of(screen, tally, wording.tightest(tally))
    _show_causes(screen, [tally])


def _say_of(screen: Screen, tally: Tally, text: str, style: str = "") -> None:
    screen.say((wording.rule_name(tally.name), "bold"), " ", (text, style))


def show_readings(screen: Screen, readings: Mapping[str, str]) -> None:
    if readings:
        screen.gap()
    for name, reading in readings.items():
        screen.say((f"{wording.rule_name(name)}: {reading}", "dim"))


def _show_causes(screen: Screen, tallies: Iterable[Tally]) -> None:
    for subject, rest in wording.undecided(tallies):
        screen.say((subject, "bold"), " ", (rest, _STYLES["undecided"]))


def _show_conclusions(screen: Screen, summary: Summary) -> None:
    has_requirement = any(tally.required for tally in summary.values())
    if has_requirement or wording.undecided(summary.values()):
        screen.gap()
    for tally in summary.values() if has_requirement else ():
        standing = against_requirement(tally)
        if standing == "short" or not tally.undecided:
            _say_of(screen, tally, wording.requirement(tally), _STYLES[standing])
    _show_causes(screen, summary.values())
    if tightened := [tally for tally in summary.values() if tally.tightest]:
        screen.gap()
        for tally in tightened:
            _say_of(screen, tally, wording.tightest(tally))
    if totals_of(summary).only() is None and wording.remarks(summary):
        screen.gap()
    for remark in wording.remarks(summary):
        screen.say((remark, "dim"))


def _show_groups(screen: Screen, summary: Summary) -> None:
    for sentence in wording.unequal_groups(summary):
        screen.say(sentence)
        screen.gap()
    if failing := [tally for tally in summary.values() if not tally.passes]:
        for tally in failing:
            _say_of(screen, tally, wording.where(tally))
        screen.gap()

    def rank(key: tuple[object, ...]) -> tuple[bool, float]:
        group = summary.groups[key]
        return group.passes, min(tally.rate or 0 for tally in group.values())

    shown = set(sorted(summary.groups, key=rank)[:_GROUPS_SHOWN])
    totals = totals_of(summary)
    means = ["mean return", "mean length"] if totals.return_moments.size else ["mean length"]
    means = [] if totals.is_again else means
    rows: list[Sequence[Part]] = [[*totals.extras.by, "traces", *means, *summary]]
    for key, group in summary.groups.items():
        if key in shown:
            rates = (_group_rate(group[name]) if name in list(group) else "" for name in summary)
            own = totals_of(group)
            figures = map(wording.mean, (own.return_moments, own.length_moments)[2 - len(means) :])
            rows.append([*map(wording.group_value, key), f"{group.traces:,}", *figures, *rates])
    screen.table(rows)
    legend = f"Each {'count' if totals.is_again else 'rate'} is that of a group"
    legend += "; ! does not pass, and ? is undecided" * bool(failing)
    if hidden := len(summary.groups) - len(shown):
        legend += f". These are the worst {len(shown)}; the JSON has the other {hidden:,}"
    # A rate over several agents describes none of them.
    is_pooled = "agent" not in totals.extras.by
    screen.say((f"{legend}." + " All groups together:" * is_pooled, "dim"))
    ranking = wording.best_and_worst(summary)
    if is_pooled or ranking:
        screen.gap()
    if is_pooled:
        _show_table(screen, summary)
    for name, sentence in ranking:
        _say_of(screen, summary[name], sentence)


def _group_rate(tally: Tally) -> Part:
    standing = against_requirement(tally)
    text = again.changes(tally) if details_of(tally).changes else wording.percent(tally.rate)
    return _MARKS[standing] + text, _STYLES[standing]


def _show_failing(screen: Screen, tally: Tally) -> None:
    """With groups, the examples come from the worst one if it has any."""
    if len(details_of(tally).groups) > 1 and (worst := worst_group(tally)[1]).failures:
        _say_of(screen, tally, f"{_failing(tally)}. From its worst group:")
        show_failures(screen, worst)
    else:
        _say_of(screen, tally, _failing(tally) + (":" if details_of(tally).failures.first else "."))
        show_failures(screen, tally)


def _show_table(screen: Screen, summary: Summary) -> None:
    tallies = list(summary.values())
    names: Columns = {"rule": list(summary)}
    counts = _counts(tallies)
    rates = _rates(tallies)
    whole = _rows(names | counts | rates)
    if screen.has_room(whole) or not rates:
        screen.table(whole)
    else:
        screen.table(_rows(names | counts))
        screen.gap()
        screen.table(_rows(names | rates))


def _rows(columns: Columns) -> list[Sequence[Part]]:
    return [list(columns), *zip(*columns.values(), strict=True)]


def _counts(tallies: list[Tally]) -> Columns:
    if details_of(tallies[0]).changes:
        headings = again.HEADINGS.items()
        return {name: [f"{getattr(t, field):,}" for t in tallies] for field, name in headings}
    fields: list[str] = list(CERTAIN_OUTCOMES)
    for field in ("unsure", "interrupted"):
        if any(getattr(tally, field) for tally in tallies):
            fields.append(field)
    counts = {field: [getattr(tally, field) for tally in tallies] for field in fields}
    return {field: [(f"{n:,}", field if n else "dim") for n in counts[field]] for field in fields}


def _rates(tallies: list[Tally]) -> Columns:
    """The further columns are there only if they say something that the others do not."""
    if details_of(tallies[0]).changes:
        return {}
    columns: Columns = {
        "rate": [wording.percent(tally.rate) for tally in tallies],
        wording.interval_name(tallies[0]): [wording.interval(tally) for tally in tallies],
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
    searched = details_of(tally).searched_failures
    if details_of(tally).changes:
        return f"fails on {counted(searched, 'episode')}"
    if searched and not failed_count(tally):
        return f"fails on {counted(searched, 'trace')} that a search chose"
    if tally.unsure == failed_count(tally):
        text = f"is unsure on {counted(tally.unsure, 'trace')}"
    elif tally.unsure:
        text += f", {tally.unsure:,} of them unsure"
    if tally.timed_out:
        text += f", {tally.timed_out:,} of them cut short by a time limit"
    if tally.lapse_steps > failed_count(tally):
        text += f", with {tally.lapse_steps:,} steps at fault in {counted(tally.lapses, 'lapse')}"
    return text + f", and fails on {searched:,} that a search chose" * bool(searched)


def show_failures(screen: Screen, tally: Tally) -> None:
    for failure in tally.failures[:_EXAMPLES_SHOWN]:
        rule = failure[details_of(tally).rule.name]
        ending = f"{rule.outcome} at step {rule.step}", rule.outcome
        if failure.trace.ended == "interrupted" and rule.outcome != "broken":
            ending = f"interrupted at step {failure.trace.steps[-1]}", "unsure"
            failure = under_own_rules(amended(failure.trace, ended="truncated"))
            rule = failure[rule.name]
        screen.say(f"{failure.trace.name}, ", ending, f": {rule.why()}", indent=2)
