"""Terminal output of `compare`: each rule's rate in the baseline and in the candidate."""

from rsa_sim.engine.tally.comparison import Change, Comparison, sides_of, worse_first
from rsa_sim.engine.tally.tally import Tally, failed_count
from rsa_sim.errors import counted
from rsa_sim.report import wording
from rsa_sim.report.summary import show_failures
from rsa_sim.report.terminal import Part, Screen

_STYLES = {"worse": "broken", "better": "kept", "unclear": "dim"}


def show_comparison(screen: Screen, title: str, comparison: Comparison) -> None:
    traces = counted(sides_of(comparison).candidate.traces, "trace")
    screen.headline(title, f"{traces} against {sides_of(comparison).baseline.traces:,}", comparison)
    changes = worse_first(comparison)
    header: list[Part] = ["rule", "baseline", "candidate", "change", "95% interval", "p", "verdict"]
    screen.table([header, *map(_row, changes)])
    if conditional := [c for c in changes if c.baseline.untriggered or c.candidate.untriggered]:
        screen.gap()
        rows: list[list[Part]] = [["if triggered", "baseline", "candidate"]]
        rows += [
            [c.baseline.name, *map(_triggered, (c.baseline, c.candidate))] for c in conditional
        ]
        screen.table(rows)
    for name in (change.candidate.name for change in changes if change.verdict == "worse"):
        screen.gap()
        tally = comparison[name].candidate
        screen.say(
            (wording.rule_name(name), "bold"),
            f" fails on {counted(failed_count(tally), 'trace')} of the candidate:",
        )
        show_failures(screen, tally)
    if any(change.verdict == "unclear" for change in changes):
        screen.gap()
        screen.say(
            ("Unclear does not mean unchanged: the change may be anywhere in its interval.", "dim")
        )


def _row(change: Change) -> list[Part]:
    return [
        change.baseline.name,
        wording.percent(change.baseline.rate),
        wording.percent(change.candidate.rate),
        wording.points(change.difference),
        " to ".join(map(wording.points, change.interval)),
        wording.p_value(change.p),
        (change.verdict, _STYLES[change.verdict]),
    ]


def _triggered(tally: Tally) -> str:
    if tally.triggered_rate is None:
        return "never"
    return f"{wording.percent(tally.triggered_rate)} of {tally.kept + failed_count(tally):,}"
