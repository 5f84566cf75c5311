"""The `Diagnosis` that `diagnose` gives: a `RuleDiagnosis` for each rule."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rsa_sim.engine.trace import Trace
from rsa_sim.errors import shorten
from rsa_sim.notebook import ShownInNotebook
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.by_rule import ByRule
from rsa_sim.questions.diagnose.regions import Bound

SIDES = ("inside", "outside")
MEANS = ("mean_return", "mean_length")


class Share(NamedTuple):
    traces: int
    failures: int


@dataclass(frozen=True)
class RuleDiagnosis:
    """Where one rule fails. It has `failures` on the `traces` that count.

    `where` is the region's bounds, and `outcome` says whether the rule "fails" or "holds" more
    often there. `inside` and `outside` count the half of the traces that did not choose it, and `p`
    tests those counts. `mean_return` and `mean_length` are of the same traces, inside and outside.
    All of these are None if no region was confirmed. `undecided` is as in the rule's tally.
    """

    traces: int
    failures: int
    p: float | None = None
    where: list[Bound] | None = None
    inside: Share | None = None
    outside: Share | None = None
    outcome: Literal["fails", "holds"] | None = None
    mean_return: tuple[float | None, float | None] | None = None
    mean_length: tuple[float, float] | None = None
    lengths_differ: bool | None = None
    undecided: list[str] = field(default_factory=list)


class Points(NamedTuple):
    """The traces that tested a region, or a sample of them, for a page to draw.

    They are in the order of the source, but for the failures whose traces are kept, which lead.
    """

    positions: list[int]
    names: list[str]
    values: dict[str, list[Any]]  # Of the region's features. None is missing.
    failed: list[bool]
    inside: list[bool]

    def examples(self) -> dict[int, str]:
        """The names of a few failures inside the region, by position."""
        rows = zip(self.positions, self.names, self.failed, self.inside, strict=True)
        return dict([(at, name) for at, name, failed, inside in rows if failed and inside][:3])


class Evidence(NamedTuple):
    summary: Summary
    features: int
    points: dict[str, Points]  # By rule, for each confirmed region.
    failures: dict[int, Trace]  # A sample, by position.
    idle: list[str]  # The features that are constant within each run, and showed no effect.


class Diagnosis(ByRule[RuleDiagnosis]):
    """What `diagnose` found: a `RuleDiagnosis` for each rule, by name."""

    def __init__(
        self, rules: dict[str, RuleDiagnosis], warnings: list[str], evidence: Evidence
    ) -> None:
        super().__init__(rules)
        self.rules = rules
        self.warnings = warnings
        self._evidence = evidence

    def records(self) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`. The region is given as text."""
        return [
            {"rule": name, "traces": found.traces, "failures": found.failures, "p": found.p}
            | {"where": found.where and region_text(found.where)}
            | {
                f"{side}_{count}": getattr(getattr(found, side), count, None)
                for side in SIDES
                for count in Share._fields
            }
            | {"outcome": found.outcome}
            | {
                f"{side}_{mean}": value
                for mean in MEANS
                for side, value in zip(SIDES, getattr(found, mean) or (None, None), strict=True)
            }
            for name, found in self.items()
        ]

    def __str__(self) -> str:
        return ShownInNotebook.as_text(self)

    def __repr__(self) -> str:
        regions = "; ".join(f"{n} with {region_text(f.where)}" for n, f in self.items() if f.where)
        return f"<Diagnosis: {shorten(regions, 160) or 'no confirmed region'}>"


def evidence_of(diagnosis: Diagnosis) -> Evidence:
    return diagnosis._evidence  # noqa: SLF001


def region_text(bounds: list[Bound]) -> str:
    return " and ".join(map(str, bounds))
