"""One rule's outcomes over many traces."""

from __future__ import annotations

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.tally import batch
from rsa_sim.engine.tally.batch import Examples, under_own_rules
from rsa_sim.engine.tally.history import History
from rsa_sim.logic.formula import Formula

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


class Tally:
    """One rule's outcomes. `timed_out` counts the unfinished traces that were truncated.

    An interrupted trace counts as `broken` if it broke the rule, and else only as `interrupted`.
    """

    def __init__(self, name: str, formula: Formula) -> None:
        self.name, self.formula = name, formula
        self._own_name = name  # Differs from `name` if the traces have two rules by that name.
        self.kept = self.untriggered = self.broken = self.unfinished = 0
        self.timed_out = self.interrupted = 0
        self._failures = Examples()
        self._history = History()

    @property
    def rate(self) -> float | None:
        """The share of traces on which the rule holds; None if all were interrupted."""
        return (self.kept + self.untriggered) / self._judged if self._judged else None

    @property
    def interval(self) -> tuple[float, float]:
        """The rate's 95% Clopper-Pearson interval."""
        held, failed = self.kept + self.untriggered, self._failed
        if not held or not failed:  # Closed forms spare a small audit the import of SciPy.
            edge = 0.025 ** (1 / self._judged) if self._judged else 0.0
            return (edge, 1.0) if held else (0.0, 1.0 - edge)
        from scipy.special import betaincinv

        return float(betaincinv(held, failed + 1, 0.025)), float(
            betaincinv(held + 1, failed, 0.975)
        )

    @property
    def holds(self) -> bool:
        """Whether the rule was judged on some trace and failed on none."""
        return self._judged > 0 and not self._failed

    @property
    def failures(self) -> list[Assessment]:
        """The assessments of the first ten and the last ten traces on which the rule fails."""
        return [under_own_rules(trace) for _, trace in self._failures.all()]

    @property
    def _failed(self) -> int:
        return self.broken + self.unfinished

    @property
    def _judged(self) -> int:
        return self.kept + self.untriggered + self._failed

    def __bool__(self) -> bool:
        return self.holds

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
