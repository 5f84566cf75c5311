"""One rule's outcomes over many traces."""

from __future__ import annotations

from typing import Any, Literal

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.tally.batch import Example, Examples, under_own_rules
from rsa_sim.engine.tally.history import History, Latest
from rsa_sim.engine.tally.statistics import Interval, clopper_pearson
from rsa_sim.engine.tightest import Boundaries, Tightest

FIELDS = (
    "kept",
    "untriggered",
    "broken",
    "unfinished",
    "timed_out",
    "interrupted",
    "rate",
    "interval",
)
ALL_FIELDS = (*FIELDS, "required", "passes", "triggered_rate", "lapses", "lapse_steps", "margin")


class Details:
    """What reports draw of one rule. Its name differs from its tally's if two rules share it."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.failures = Examples()
        self.history = History()
        self.latest = Latest()
        self.margins = History()  # The finite ones.
        self.least: list[tuple[float, Example]] = []
        self.boundaries: Boundaries | None = None  # With `tightest=`, if the rule uses the number.
        self.groups: dict[tuple[Any, ...], Tally] = {}  # With `by=`: those that have the rule.
        self.by: tuple[str, ...] = ()
        self.causes: list[str] = []  # Of a withheld pass.

    @property
    def worst(self) -> list[Example]:
        """The few traces with the least margins, from the least."""
        return [example for _, example in self.least]


class Tally:
    """One rule's outcomes over many traces. It is true if the rule `passes`.

    `kept`, `untriggered`, `broken` and `unfinished` count traces, and `timed_out` the unfinished
    ones that were truncated. An interrupted trace counts as `broken` if it broke the rule, and
    else only as `interrupted`, which keeps it out of all other figures.

    `lapses` is the number of stretches of steps at fault, and `lapse_steps` their total length.
    `margin` is the least margin, and `required` the rate that the rule must reach, if it has them.
    `tightest` is what `audit(tightest=)` found, or None if the rule does not use that number.
    """

    def __init__(self, name: str, rule: Rule) -> None:
        self.name, self.formula = name, rule.formula
        self._details = Details(rule)
        self.kept = self.untriggered = self.broken = self.unfinished = 0
        self.timed_out = self.interrupted = self.lapses = self.lapse_steps = 0
        self.required: float | None = None
        self.margin: float | None = None
        self.tightest: Tightest | None = None

    @property
    def rate(self) -> float | None:
        """The share of traces on which the rule holds; None if all were interrupted."""
        return (self.kept + self.untriggered) / judged_count(self) if judged_count(self) else None

    @property
    def triggered_rate(self) -> float | None:
        """The same share among the traces that set the rule off; None if there are none."""
        return (
            self.kept / (self.kept + failed_count(self))
            if self.kept or failed_count(self)
            else None
        )

    @property
    def interval(self) -> Interval:
        """The rate's 95% Clopper-Pearson interval."""
        return clopper_pearson(self.kept + self.untriggered, failed_count(self))

    @property
    def undecided(self) -> list[str]:
        """The causes for which the rule cannot pass, whatever its counts. Each has its remedy."""
        if judged_count(self):
            return list(self._details.causes)
        return [*self._details.causes, _why_none_counts(self)]

    @property
    def holds(self) -> bool:
        """Whether the rule failed on no trace, and is not `undecided`."""
        return not failed_count(self) and not self.undecided

    @property
    def passes(self) -> bool:
        """Whether all of `interval` reaches the `required` rate, or with none, whether it `holds`.

        A rule with a required rate does not pass if no trace set it off. With `by=`, a rule
        passes only if it passes in every group.
        """
        return against_requirement(self) == "passes"

    @property
    def failures(self) -> list[Assessment]:
        """The assessments of the first ten and the last ten traces on which the rule fails.

        A group has only the first few, or none if the audit has hundreds of such examples already.
        """
        return [under_own_rules(trace) for _, trace in self._details.failures.all()]

    def __bool__(self) -> bool:
        return self.passes

    def __repr__(self) -> str:
        counts = ", ".join(f"{getattr(self, f):,} {f}" for f in FIELDS[:6] if getattr(self, f))
        return f"<Tally {self.name}: {counts}>"


def details_of(tally: Tally) -> Details:
    return tally._details  # noqa: SLF001


def failed_count(tally: Tally) -> int:
    return tally.broken + tally.unfinished


def judged_count(tally: Tally) -> int:
    return tally.kept + tally.untriggered + failed_count(tally)


def _why_none_counts(tally: Tally) -> str:
    if tally.interrupted:
        return "no trace counts, as each was interrupted; let the episodes run to their end"
    return "no trace counts for it"


def boundaries_by_group(tally: Tally) -> list[Boundaries]:
    """Those of each group, or the tally's own if it has no groups."""
    tallies = details_of(tally).groups.values() or [tally]
    return [found for part in tallies if (found := details_of(part).boundaries)]


def worst_group(tally: Tally) -> tuple[tuple[Any, ...], Tally]:
    """The key and the tally of the group that is furthest from passing."""

    def distance(group: Tally) -> tuple[int, float, float]:
        standing = ("short", "undecided", "passes").index(against_requirement(group))
        return standing, 1 if group.rate is None else group.rate, group.interval[0]

    return min(details_of(tally).groups.items(), key=lambda item: distance(item[1]))


def against_requirement(tally: Tally) -> Literal["passes", "short", "undecided"]:
    if details_of(tally).groups:
        return against_requirement(worst_group(tally)[1])
    required = tally.required
    if not judged_count(tally) or (required and tally.triggered_rate is None):
        return "undecided"
    if required is None or required == 1:
        falls_short = failed_count(tally) > 0
        reaches = not falls_short
    else:
        low, high = tally.interval
        falls_short = high < required
        reaches = low >= required
    if falls_short:
        return "short"
    return "passes" if reaches and not tally.undecided else "undecided"
