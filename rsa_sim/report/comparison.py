"""The text and the JSON of `compare`: each rule's rate in the baseline and in the candidate."""

from collections.abc import Sequence
from typing import Any

from rsa_sim.engine.assessment import under_own_rules
from rsa_sim.errors import counted
from rsa_sim.questions.audit.rule_tally import Tally, details_of, failed_count
from rsa_sim.questions.compare.result import (
    SIDES,
    Change,
    Comparison,
    Pair,
    Run,
    compared_rates,
    sides_of,
    worse_first,
)
from rsa_sim.report import wording
from rsa_sim.report.json_output import tally_record
from rsa_sim.report.summary import show_failures, show_readings
from rsa_sim.report.terminal import Part, Screen
from rsa_sim.report.wording import length_remark, mean_rows

_STYLES = {"worse": "broken", "undecided": "unfinished", "better": "kept", "unclear": "dim"}
_PAIRS_SHOWN = 3


def comparison_record(comparison: Comparison, warnings: Sequence[str]) -> dict[str, Any]:
    rules = {}
    for name, change in comparison.items():
        figures = ["difference", "interval", "p", "verdict", "test", "undecided"]
        figures += ["pairs", "lost", "gained"] if change.pairs else []
        rules[name] = {
            "formula": str(change.baseline.formula),
            "baseline": tally_record(change.baseline),
            "candidate": tally_record(change.candidate),
        } | {figure: getattr(change, figure) for figure in figures}
        if runs := sides_of(comparison).runs.get(name):
            listed = ([run._asdict() for run in side] for side in runs)
            rules[name]["runs"] = dict(zip(SIDES, listed, strict=True))
    return {
        "format": "rsa-sim-compare/1",
        "worse": comparison.worse,
        "undecided": comparison.undecided,
        "unlike": comparison.unlike,
        "mean_return": dict(zip(SIDES, comparison.mean_return, strict=True)),
        "mean_length": dict(zip(SIDES, comparison.mean_length, strict=True)),
        "lengths_differ": comparison.lengths_differ,
        "warnings": list(warnings),
        "rules": rules,
    }


def show_comparison(screen: Screen, title: str, comparison: Comparison) -> None:
    screen.headline(title, wording.sizes(comparison), comparison)
    if comparison.lengths_differ:
        screen.say(length_remark(comparison))
        screen.gap()
    changes = worse_first(comparison)
    sides = sides_of(comparison)
    header: list[Part] = ["rule", "baseline", "candidate", "change", "95% interval", "p", "verdict"]
    screen.table([header, *map(_row, changes)])
    screen.gap()
    screen.table([["episodes", *SIDES], *mean_rows(comparison)])
    if sides.changed:
        screen.gap()
        screen.table([["rule", "pairs", "lost", "gained"], *map(_pair_counts, changes)])
    if sides.runs:
        screen.gap()
        names = [change.baseline.name for change in changes]
        spreads = ([name, *map(_spread, sides.runs[name])] for name in names)
        screen.table([["rates of the runs", *SIDES], *spreads])
    if conditional := [c for c in changes if c.baseline.untriggered or c.candidate.untriggered]:
        screen.gap()
        rows: list[list[Part]] = [["if triggered", "baseline", "candidate"]]
        rows += [
            [c.baseline.name, *map(_triggered, (c.baseline, c.candidate))] for c in conditional
        ]
        screen.table(rows)
    show_readings(screen, wording.readings(sides.candidate))
    for change in changes:
        tally = change.candidate
        rule = wording.rule_name(tally.name), "bold"
        if change.undecided:
            screen.gap()
            screen.say(rule, " is undecided, so its rates may hide failures:")
            for cause in change.undecided:
                screen.say(cause, indent=2)
        if change.lost:
            screen.gap()
            pairs = counted(change.lost, "pair")
            screen.say(rule, f" holds in the baseline and fails in the candidate in {pairs}:")
            for pair in sides.changed[tally.name][0][:_PAIRS_SHOWN]:
                _show_lost(screen, pair, tally)
        elif change.verdict == "worse" and not sides.runs:
            screen.gap()
            screen.say(rule, f" fails on {counted(failed_count(tally), 'trace')} of the candidate:")
            show_failures(screen, tally)
    if any(change.verdict == "unclear" for change in changes):
        screen.gap()
        screen.say(
            ("Unclear does not mean unchanged: the change may be anywhere in its interval.", "dim")
        )


def _row(change: Change) -> list[Part]:
    return [
        change.baseline.name,
        *map(wording.percent, compared_rates(change)),
        wording.points(change.difference),
        " to ".join(map(wording.points, change.interval)),
        wording.p_value(change.p),
        (change.verdict, _STYLES[change.verdict]),
    ]


def _pair_counts(change: Change) -> list[Part]:
    counts = change.pairs, change.lost, change.gained
    return [change.baseline.name, *("-" if n is None else f"{n:,}" for n in counts)]


def _spread(runs: list[Run]) -> str:
    rates = [run.rate or 0 for run in runs]
    return f"{wording.percent(min(rates))} to {wording.percent(max(rates))}"


def _show_lost(screen: Screen, pair: Pair, tally: Tally) -> None:
    parts: list[Part] = [f"{pair.candidate.name} against {pair.baseline.name}"]
    if pair.candidate.trace:
        rule = under_own_rules(pair.candidate.trace)[details_of(tally).rule.name]
        parts += [", ", (f"{rule.outcome} at step {rule.step}", rule.outcome), f": {rule.why()}"]
    screen.say(*parts, indent=2)


def _triggered(tally: Tally) -> str:
    if tally.triggered_rate is None:
        return "never"
    return f"{wording.percent(tally.triggered_rate)} of {tally.kept + failed_count(tally):,}"
