"""The `Comparison` that `compare` gives: a `Change` for each rule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from rsa_sim.engine.trace import Trace
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import brief, shorten
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.audit.rule_tally import Tally, failed_count, judged_count, repeats_cause
from rsa_sim.questions.by_rule import ByRule
from rsa_sim.questions.compare.designs import Design, Paired, Test
from rsa_sim.statistics.intervals import ALPHA, Interval
from rsa_sim.statistics.moments import Moments, clearly_differ
from rsa_sim.statistics.significance import holm

SIDES = ("baseline", "candidate")


@dataclass(frozen=True)
class Change:
    """One rule's tallies on the two sides, and how they differ. It is false if worse or undecided.

    `difference` is the candidate's rate minus the baseline's, and `interval` its 95% interval.
    `p` is from the `test`, with Holm's correction over the rules. For "mcnemar" all three rest on
    the `pairs` alone, of which only the baseline keeps `lost`, and only the candidate `gained`.
    For "permutation" they rest on the rates of the runs, whose traces the tallies add up.
    """

    baseline: Tally
    candidate: Tally
    difference: float
    interval: Interval
    p: float
    test: Test
    _rates: tuple[float, float] = field(repr=False)
    pairs: int | None = None
    lost: int | None = None
    gained: int | None = None

    @property
    def undecided(self) -> list[str]:
        """The causes for which a side's counts may hide a failure, each after the side's name."""
        old = _causes(self.baseline)
        new = _causes(self.candidate)
        return [
            *(f"both sides: {cause}" for cause in old if cause in new),
            *(f"baseline: {cause}" for cause in old if cause not in new),
            *(f"candidate: {cause}" for cause in new if cause not in old),
        ]

    @property
    def verdict(self) -> Literal["better", "worse", "unclear", "undecided"]:
        """It is "better" or "worse" if `p` is below 0.05. "unclear" does not mean the same.

        A rule that is not worse is "undecided" if there is a cause for that on either side.
        """
        if self.p < ALPHA and self.difference < 0:
            return "worse"
        if self.undecided:
            return "undecided"
        return "better" if self.p < ALPHA else "unclear"

    def __bool__(self) -> bool:
        return self.verdict in ("better", "unclear")


@dataclass
class PairedEpisode:
    """One side of a pair. It has its `trace` only if the audit kept it, or it was read again."""

    position: int
    name: str | None
    seed: int | None
    conditions: Mapping[str, Condition]
    trace: Trace | None


class Pair(NamedTuple):
    baseline: PairedEpisode
    candidate: PairedEpisode


class Run(NamedTuple):
    name: str
    rate: float | None
    traces: int


class Sides(NamedTuple):
    """What reports show besides the changes. `changed` and `runs` are by rule."""

    baseline: Summary
    candidate: Summary
    warnings: list[str]
    changed: dict[str, tuple[list[Pair], ...]]  # The first few pairs that were lost, and gained.
    runs: dict[str, tuple[list[Run], ...]]  # Of the baseline, and of the candidate.
    returns: tuple[Moments, Moments]  # Of each side's episodes, or of its runs' means.
    lengths: tuple[Moments, Moments]
    unlike: list[str]
    run_summaries: Sequence[Sequence[Summary]] = ()  # In the order of `runs`.


class Comparison(ByRule[Change]):
    """What `compare` found: a `Change` for each rule, by name.

    It is true if no rule got worse and none is undecided. `mean_return` and `mean_length` each have
    the baseline's and the candidate's, and `lengths_differ` says if those differ beyond chance.
    `unlike` has the known differences in what the sides were run under.
    """

    def __init__(self, sides: Sides, designs: Mapping[str, Design]) -> None:
        super().__init__({})
        self._sides = sides
        self.unlike = sides.unlike
        self.mean_return = tuple(side.mean for side in sides.returns)
        self.mean_length = tuple(side.mean for side in sides.lengths)
        self.lengths_differ = clearly_differ(*sides.lengths)
        ps = holm([design.p for design in designs.values()])
        for (name, design), p in zip(designs.items(), ps, strict=True):
            old = sides.baseline[name]
            new = sides.candidate[name]
            difference = design.rates[1] - design.rates[0]
            change = Change(old, new, difference, design.interval, p, design.test, design.rates)
            if isinstance(design, Paired):
                lost = len(design.lost)
                change = replace(change, pairs=design.pairs, lost=lost, gained=len(design.gained))
            self._entries[name] = change
            if design.triggering_p < ALPHA:
                sides.warnings.append(_triggering(old, new))

    def records(self) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`, with the rates that it compares."""
        return [
            {"rule": name, "formula": str(change.baseline.formula)}
            | dict(zip(SIDES, compared_rates(change), strict=True))
            | {"difference": change.difference}
            | dict(zip(("interval_low", "interval_high"), change.interval, strict=True))
            | {f: getattr(change, f) for f in ("p", "verdict", "test", "pairs", "lost", "gained")}
            | {f"{side}_mean_return": x for side, x in zip(SIDES, self.mean_return, strict=True)}
            | {f"{side}_mean_length": x for side, x in zip(SIDES, self.mean_length, strict=True)}
            | {"undecided": "; ".join(change.undecided) or None}
            | {"unlike": "; ".join(self.unlike) or None}
            for name, change in self.items()
        ]

    @property
    def worse(self) -> list[str]:
        """The names of the rules that got worse."""
        return [name for name, change in self.items() if change.verdict == "worse"]

    @property
    def undecided(self) -> list[str]:
        """The names of the rules whose verdict is "undecided"."""
        return [name for name, change in self.items() if change.verdict == "undecided"]

    def __bool__(self) -> bool:
        return all(self.values())

    def __repr__(self) -> str:
        verdicts = ", ".join(f"{name} {change.verdict}" for name, change in self.items())
        remarks = "; the sides are not alike" * bool(self.unlike)
        if self.lengths_differ:
            lengths = " against ".join(f"{side.centre:.4g}" for side in self._sides.lengths[::-1])
            remarks += f"; the episodes differ in length, {lengths} in the baseline"
        return f"<Comparison: {shorten(verdicts, 160)}{remarks}>"


def sides_of(comparison: Comparison) -> Sides:
    return comparison._sides  # noqa: SLF001


def compared_rates(change: Change) -> tuple[float, float]:
    """The rates whose difference was tested: of the tallies, of the pairs, or the runs' means."""
    return change._rates  # noqa: SLF001


def worse_first(comparison: Comparison) -> list[Change]:
    """The order of a report: the worse rules, from the largest fall, then the others."""
    order = ("worse", "undecided", "better", "unclear")
    return sorted(
        comparison.values(),
        key=lambda c: (order.index(c.verdict), c.difference if c.verdict == "worse" else 0),
    )


def _triggering(old: Tally, new: Tally) -> str:
    """The warning for a rule that one side sets off more often than the other."""

    def side(tally: Tally) -> str:
        if tally.triggered_rate is None:
            return "no trace"
        triggered = tally.kept + failed_count(tally)
        return f"{tally.triggered_rate:.1%} ({tally.kept:,} of {triggered:,})"

    before = f"{old.untriggered:,} of {judged_count(old):,}"
    after = f"{new.untriggered:,} of {judged_count(new):,}"
    return (
        f"rule {brief(old.name)} is untriggered on {before} baseline traces and on {after} "
        "candidate traces, which moves its rate; compare the triggered rates too: "
        f"{side(old)} and {side(new)}"
    )


def _causes(side: Tally) -> list[str]:
    """A comparison rests on an interval, so repeats matter even with no required rate."""
    return list(dict.fromkeys(filter(None, [*side.undecided, repeats_cause(side)])))
