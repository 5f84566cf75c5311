"""The result of `diagnose`, with its text and its JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rsa_sim.engine.tally.by_rule import ByRule
from rsa_sim.engine.tally.regions import Bound
from rsa_sim.engine.tally.summary import Summary
from rsa_sim.errors import counted, shorten
from rsa_sim.report import wording

_EXAMPLES_SHOWN = 3
_FEW = 30  # With fewer failures or successes than this, more episodes are the first thing to try.


class Share(NamedTuple):
    traces: int
    failures: int


@dataclass(frozen=True)
class RuleDiagnosis:
    """Where one rule fails. It has `failures` on the `traces` that count.

    `where` is the region's bounds. `inside` and `outside` count the half of the traces that did
    not choose it, and `p` tests those counts. All four are None if no region was confirmed.
    """

    traces: int
    failures: int
    p: float | None = None
    where: list[Bound] | None = None
    inside: Share | None = None
    outside: Share | None = None


class Points(NamedTuple):
    """The traces that tested a region, or an even sample of them, for a page to draw."""

    names: list[str]
    values: dict[str, list[Any]]  # Of the region's features. None is missing.
    failed: list[bool]
    inside: list[bool]

    def failures_inside(self) -> list[str]:
        flags = zip(self.names, self.failed, self.inside, strict=True)
        return [name for name, failed, inside in flags if failed and inside]


class Evidence(NamedTuple):
    summary: Summary
    features: int
    points: dict[str, Points]  # By rule, for each confirmed region.


class Diagnosis(ByRule[RuleDiagnosis]):
    """What `diagnose` found: a `RuleDiagnosis` for each rule, by name."""

    def __init__(
        self, rules: dict[str, RuleDiagnosis], warnings: list[str], evidence: Evidence
    ) -> None:
        super().__init__(rules)
        self.rules, self.warnings, self._evidence = rules, warnings, evidence

    def records(self) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`. The region is given as text."""
        return [
            {"rule": name, "traces": found.traces, "failures": found.failures, "p": found.p}
            | {"where": found.where and _region(found.where)}
            | {
                f"{side}_{count}": getattr(getattr(found, side), count, None)
                for side in ("inside", "outside")
                for count in Share._fields
            }
            for name, found in self.items()
        ]

    def __str__(self) -> str:
        return wording.unstyled(lines(self))

    def __repr__(self) -> str:
        regions = "; ".join(f"{n} with {_region(f.where)}" for n, f in self.items() if f.where)
        return f"<Diagnosis: {shorten(regions, 160) or 'no confirmed region'}>"


def evidence_of(diagnosis: Diagnosis) -> Evidence:
    return diagnosis._evidence  # noqa: SLF001


def diagnosis_record(diagnosis: Diagnosis, warnings: Sequence[str]) -> dict[str, Any]:
    rules = {
        name: vars(found)
        | {
            "where": [bound._asdict() for bound in found.where] if found.where else None,
            "inside": found.inside and found.inside._asdict(),
            "outside": found.outside and found.outside._asdict(),
        }
        for name, found in diagnosis.items()
    }
    return {"format": "rsa-sim-diagnose/1", "warnings": list(warnings), "rules": rules}


def in_report_order(diagnosis: Diagnosis) -> list[tuple[str, RuleDiagnosis]]:
    """The rules with a region, then the others that fail, then the rest."""
    return sorted(diagnosis.items(), key=lambda item: (not item[1].where, not item[1].failures))


def sentence(name: str, found: RuleDiagnosis) -> str:
    """The answer for one rule."""
    rule, episodes = wording.rule_name(name), counted(found.traces, "episode")
    if found.where and found.inside and found.outside:
        inside, outside = (
            f"{failures:,} of {traces:,}{noun} ({wording.percent(failures / traces)})"
            for (traces, failures), noun in ((found.inside, " episodes"), (found.outside, ""))
        )
        return f"{rule}: with {_region(found.where)} it fails in {inside}, elsewhere in {outside}."
    if not found.traces:
        return f"{rule} has no verdict, as no episode counts."
    if not found.failures:
        return f"{rule} does not fail in {episodes}."
    fails = f"{rule} fails in {found.failures:,} of {episodes}"
    if found.failures == found.traces:
        return f"{fails}, so there is no region to find."
    return f"{fails}, but no region is confirmed."


def notes(diagnosis: Diagnosis) -> list[str]:
    """What the answer does not show, and what would help where there is none."""
    said, features = [], evidence_of(diagnosis).features
    if any(found.where for found in diagnosis.values()):
        said.append(
            "A region is chosen on one half of the episodes, and tested on the other. "
            "It is an association, and no proof of a cause."
        )
    if not (failing := [f for f in diagnosis.values() if f.failures and not f.where]):
        return said
    if not features:
        advice = "No condition and no signal at the first step differs between the episodes"
    elif any(min(f.failures, f.traces - f.failures) < _FEW for f in failing):
        advice = (
            "Finding no region does not show that there is none. It takes some dozens of "
            "episodes that fail, and of others that do not, so run more episodes"
        )
    else:
        advice = (
            "Finding no region does not show that there is none. A weak effect takes more "
            f"episodes to confirm. The cause may also lie outside the "
            f"{counted(features, 'feature')} tried, such as in chance after the first step"
        )
    more = "It may help to vary more conditions, or over wider ranges, with simulate --vary."
    return [*said, f"{advice}. {more}"]


def lines(diagnosis: Diagnosis) -> Iterator[tuple[str, str, int]]:
    """The command's text: each line, its style and its indent."""
    for name, found in in_report_order(diagnosis):
        yield sentence(name, found), "bold" if found.where else "", 0
        if found.p is not None:
            examples = evidence_of(diagnosis).points[name].failures_inside()
            shown = ", ".join(examples[:_EXAMPLES_SHOWN])
            total = f"in all it fails in {found.failures:,} of {found.traces:,}"
            such = f" Failures in the region include {shown}." * bool(shown)
            yield (
                f"That is on half of the episodes (p {wording.p_value(found.p)}); {total}.{such}",
                "",
                2,
            )
    for note in notes(diagnosis):
        yield "", "", 0
        yield note, "dim", 0


def _region(bounds: list[Bound]) -> str:
    return " and ".join(map(str, bounds))
