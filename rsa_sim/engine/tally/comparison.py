"""`compare`: whether a candidate keeps each rule more or less often than a baseline."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rsa_sim.engine.rules import position_of
from rsa_sim.engine.tally.statistics import ALPHA, Count, Interval, fisher, holm, newcombe
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import Tally, details_of, failed_count, judged_count
from rsa_sim.errors import RsaError, brief, shorten, warn
from rsa_sim.notebook import ShownInNotebook

_SAME_RULES = "audit both under the same rules and definitions"


def compare(baseline: Summary, candidate: Summary) -> Comparison:
    """Find the rules that a candidate keeps more or less often than a baseline, beyond chance.

    Both are results of `audit`, under the same rules. The tests take the traces of each as
    independent runs of one policy.

    >>> from rsa_sim import audit
    >>> rules, good, bad = {"safe": "G !crash"}, [{"drive"}], [{"crash"}]
    >>> old, new = audit(rules, 36 * [good] + 4 * [bad]), audit(rules, 19 * [good] + 21 * [bad])
    >>> comparison = compare(old, new)
    >>> comparison.worse, round(comparison["safe"].difference, 3)
    (['safe'], -0.425)
    """
    for side, summary in (("baseline", baseline), ("candidate", candidate)):
        _check_side(side, summary)
    _check_same_rules(baseline, candidate)
    comparison = Comparison(baseline, candidate)
    for warning in sides_of(comparison).warnings:
        warn(warning)
    return comparison


@dataclass(frozen=True)
class Change:
    """One rule's tallies on the two sides, and how they differ.

    `difference` is the candidate's rate minus the baseline's, and `interval` its 95% interval by
    Newcombe's method. `p` is from Fisher's exact test, with Holm's correction over the rules.
    """

    baseline: Tally
    candidate: Tally
    difference: float
    interval: Interval
    p: float

    @property
    def verdict(self) -> Literal["better", "worse", "unclear"]:
        """It is "better" or "worse" if `p` is below 0.05. "unclear" does not mean the same."""
        if self.p >= ALPHA:
            return "unclear"
        return "better" if self.difference > 0 else "worse"


class Sides(NamedTuple):
    baseline: Summary
    candidate: Summary
    warnings: list[str]


class Comparison(Mapping[str, Change], ShownInNotebook):
    """What `compare` found: a `Change` for each rule, by name. It is true if none got worse."""

    def __init__(self, baseline: Summary, candidate: Summary) -> None:
        pairs = [(tally, candidate[name]) for name, tally in baseline.items()]
        ps = holm([fisher(_held(old), _held(new)) for old, new in pairs])
        self._changes = {
            old.name: _change(old, new, p) for (old, new), p in zip(pairs, ps, strict=True)
        }
        warnings = [_triggering(*pair) for pair in pairs if _triggers_differently(*pair)]
        for side, summary in (("baseline", baseline), ("candidate", candidate)):
            totals = totals_of(summary)
            if totals.repeated and totals.repeated not in totals.warned:
                warnings.append(f"{side}: {totals.repeated}")
        self._sides = Sides(baseline, candidate, warnings)

    @property
    def worse(self) -> list[str]:
        """The names of the rules that got worse."""
        return [name for name, change in self.items() if change.verdict == "worse"]

    def __getitem__(self, name: str) -> Change:
        if name in self._changes:
            return self._changes[name]
        return list(self._changes.values())[position_of(name, list(self._changes))]

    def __iter__(self) -> Iterator[str]:
        return iter(self._changes)

    def __len__(self) -> int:
        return len(self._changes)

    def __bool__(self) -> bool:
        return not self.worse

    def __repr__(self) -> str:
        verdicts = ", ".join(f"{name} {change.verdict}" for name, change in self.items())
        return f"<Comparison: {shorten(verdicts, 160)}>"


def sides_of(comparison: Comparison) -> Sides:
    return comparison._sides  # noqa: SLF001


def worse_first(comparison: Comparison) -> list[Change]:
    """The order of a report: the worse rules, from the largest fall, then the better ones."""
    order = ("worse", "better", "unclear")
    return sorted(
        comparison.values(),
        key=lambda c: (order.index(c.verdict), c.difference if c.verdict == "worse" else 0),
    )


def _held(tally: Tally) -> Count:
    return Count(tally.kept + tally.untriggered, judged_count(tally))


def _change(old: Tally, new: Tally, p: float) -> Change:
    before, after = _held(old), _held(new)
    return Change(old, new, after.rate - before.rate, newcombe(before, after), p)


def _triggers_differently(old: Tally, new: Tally) -> bool:
    return (
        fisher(Count(old.untriggered, judged_count(old)), Count(new.untriggered, judged_count(new)))
        < ALPHA
    )


def _triggering(old: Tally, new: Tally) -> str:
    def side(tally: Tally) -> str:
        if tally.triggered_rate is None:
            return "no trace"
        return (
            f"{tally.triggered_rate:.1%} ({tally.kept:,} of {tally.kept + failed_count(tally):,})"
        )

    before, after = (f"{t.untriggered:,} of {judged_count(t):,}" for t in (old, new))
    return (
        f"rule {brief(old.name)} is untriggered on {before} baseline traces and on {after} "
        "candidate traces, which moves its rate; compare the triggered rates too: "
        f"{side(old)} and {side(new)}"
    )


def _check_side(side: str, summary: Summary) -> None:
    if not isinstance(summary, Summary) or not summary.traces:
        raise RsaError(f"the {side} is a summary, as audit() gives, not {brief(summary)}")
    for name, tally in summary.items():
        if not judged_count(tally):
            raise RsaError(
                f"no trace of the {side} counts for rule {brief(name)}: each was interrupted"
            )


def _check_same_rules(baseline: Summary, candidate: Summary) -> None:
    if lone := set(baseline) ^ set(candidate):
        side = "baseline" if min(lone) in set(baseline) else "candidate"
        raise RsaError(f"only the {side} has a rule {brief(min(lone))}; {_SAME_RULES}")
    for name in baseline:
        old, new = baseline[name], candidate[name]
        meanings = [(f"rule {brief(name)}", old.formula, new.formula)] + [
            (brief(defined), meaning, details_of(new).rule.definitions.get(defined, meaning))
            for defined, meaning in details_of(old).rule.definitions.items()
        ]
        for what, before, after in meanings:
            if before != after:
                raise RsaError(
                    f"{what} is `{shorten(str(before), 80)}` in the baseline and "
                    f"`{shorten(str(after), 80)}` in the candidate; {_SAME_RULES}"
                )
