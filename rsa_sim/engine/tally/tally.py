"""One rule's outcomes over many traces."""

from __future__ import annotations

from typing import Literal

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.tally import batch
from rsa_sim.engine.tally.batch import Example, Examples, under_own_rules
from rsa_sim.engine.tally.history import History
from rsa_sim.engine.tally.statistics import Interval, clopper_pearson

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


class Tally:
    """One rule's outcomes over many traces. It is true if the rule `passes`.

    `kept`, `untriggered`, `broken` and `unfinished` count traces, and `timed_out` the unfinished
    ones that were truncated. An interrupted trace counts as `broken` if it broke the rule, and
    else only as `interrupted`, which keeps it out of all other figures.

    `lapses` is the number of stretches of steps at fault, and `lapse_steps` their total length.
    `margin` is the least margin, and `required` the rate that the rule must reach, if it has them.
    """

    def __init__(self, name: str, rule: Rule) -> None:
        self.name, self.formula = name, rule.formula
        self._own_name = rule.name  # Differs from `name` if the traces have two rules by that name.
        self._definitions = rule.definitions
        self.kept = self.untriggered = self.broken = self.unfinished = 0
        self.timed_out = self.interrupted = self.lapses = self.lapse_steps = 0
        self.required: float | None = None
        self.margin: float | None = None
        self._failures = Examples()
        self._history = History()
        self._margins = History()  # The finite ones.
        self._least: list[tuple[float, Example]] = []

    @property
    def rate(self) -> float | None:
        """The share of traces on which the rule holds; None if all were interrupted."""
        return (self.kept + self.untriggered) / self._judged if self._judged else None

    @property
    def triggered_rate(self) -> float | None:
        """The same share among the traces that set the rule off; None if there are none."""
        return self.kept / (self.kept + self._failed) if self.kept or self._failed else None

    @property
    def interval(self) -> Interval:
        """The rate's 95% Clopper-Pearson interval."""
        return clopper_pearson(self.kept + self.untriggered, self._failed)

    @property
    def holds(self) -> bool:
        """Whether the rule was judged on some trace and failed on none."""
        return self._judged > 0 and not self._failed

    @property
    def passes(self) -> bool:
        """Whether all of `interval` reaches the `required` rate, or with none, whether it `holds`.

        A rule with a required rate does not pass if no trace set it off.
        """
        return self._standing == "passes"

    @property
    def failures(self) -> list[Assessment]:
        """The assessments of the first ten and the last ten traces on which the rule fails."""
        return [under_own_rules(trace) for _, trace in self._failures.all()]

    @property
    def _standing(self) -> Literal["passes", "short", "undecided"]:
        if not self._judged or (self.required and self.triggered_rate is None):
            return "undecided"
        if self.required is None or self.required == 1:
            return "passes" if self.holds else "short"
        low, high = self.interval
        return (
            "passes" if low >= self.required else "short" if high < self.required else "undecided"
        )

    @property
    def _worst(self) -> list[Example]:
        """The few traces with the least margins, from the least."""
        return [example for _, example in self._least]

    @property
    def _failed(self) -> int:
        return self.broken + self.unfinished

    @property
    def _judged(self) -> int:
        return self.kept + self.untriggered + self._failed

    def __bool__(self) -> bool:
        return self.passes

    def __repr__(self) -> str:
        counts = ", ".join(f"{getattr(self, f):,} {f}" for f in FIELDS[:6] if getattr(self, f))
        return f"<Tally {self.name}: {counts}>"

    def _count(self, counts: list[int]) -> None:
        self.kept += counts[batch.KEPT]
        self.untriggered += counts[batch.UNTRIGGERED]
        self.broken += counts[batch.BROKEN]
        self.unfinished += counts[batch.UNFINISHED] + counts[batch.TIMED_OUT]
        self.timed_out += counts[batch.TIMED_OUT]
        self.interrupted += counts[batch.INTERRUPTED]
