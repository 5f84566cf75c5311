"""Many traces in the terminal."""

from rsa_sim.engine.status import Outcome
from rsa_sim.engine.tally.summary import Summary
from rsa_sim.engine.tally.tally import Tally
from rsa_sim.errors import counted
from rsa_sim.report import wording
from rsa_sim.report.terminal import Part, Screen
from rsa_sim.report.timeline import show_trace

_EXAMPLES_SHOWN = 3


def show_audit(screen: Screen, title: str, summary: Summary) -> None:
    if (only := summary._only()) is not None:
        name = str(only.trace.name)
        is_named = name in title or name == "stdin"
        show_trace(screen, title if is_named else f"{title}, trace {name}", only)
    else:
        _show_table(screen, title, summary)
        for tally in summary.values():
            if tally._failed:
                _show_failures(screen, tally)
        if wording.remarks(summary):
            screen.gap()
    for remark in wording.remarks(summary):
        screen.say((remark, "dim"))


def _show_table(screen: Screen, title: str, summary: Summary) -> None:
    about, mean = counted(summary.traces, "trace"), summary._returns.mean()
    screen.headline(title, about if mean is None else f"{about}, mean return {mean:.4g}", summary)
    fields: list[str] = list(Outcome)
    if any(tally.interrupted for tally in summary.values()):
        fields.append("interrupted")
    rows: list[list[Part]] = [["rule", *fields, "rate", "95% interval"]]
    for name, tally in summary.items():
        counts = {field: getattr(tally, field) for field in fields}
        cells = [(f"{count:,}", field if count else "dim") for field, count in counts.items()]
        rows.append([name, *cells, wording.percent(tally.rate), wording.interval(tally)])
    screen.table(rows)


def _show_failures(screen: Screen, tally: Tally) -> None:
    text = f" fails on {counted(tally._failed, 'trace')}"
    if tally.timed_out:
        text += f", {tally.timed_out:,} of them cut short by a time limit"
    screen.gap()
    screen.say((tally.name, "bold"), f"{text}:")
    for failure in tally.failures[:_EXAMPLES_SHOWN]:
        rule = failure[tally._own_name]
        ending = f"{rule.outcome} at step {rule.step}", rule.outcome
        screen.say(f"{failure.trace.name}, ", ending, f": {rule.why()}", indent=2)
