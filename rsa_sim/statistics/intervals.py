"""The 95% intervals of a rate, and of the difference between two rates."""

from bisect import bisect_left
from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist, mean, variance
from typing import NamedTuple

ALPHA = 0.05
_MOST_TRACES = 10**9

Interval = tuple[float, float]


class Count(NamedTuple):
    """So many `hits` in a `total` of at least 1."""

    hits: int
    total: int

    @property
    def rate(self) -> float:
        return self.hits / self.total


def clopper_pearson(hits: float, misses: float) -> Interval:
    """The exact 95% interval of a rate."""
    if not hits or not misses:
        edge = (ALPHA / 2) ** (1 / (hits + misses)) if hits + misses else 0.0
        return (edge, 1.0) if hits else (0.0, 1.0 - edge)
    from scipy.special import betaincinv

    low = betaincinv(hits, misses + 1, ALPHA / 2)
    return float(low), float(betaincinv(hits + 1, misses, 1 - ALPHA / 2))


def scaled_counts(hits: int, misses: int, draws: int, *, round_up: bool = False) -> tuple[int, int]:
    """The hits and misses of so many `draws` at the same rate, with the hits rounded down or up."""
    scaled, rest = divmod(hits * draws, hits + misses or 1)
    scaled += round_up and rest > 0
    return scaled, draws - scaled


def traces_to_settle(rate: float, required: float) -> int | None:
    """How many traces at this rate put its interval on one side of `required`, if any do."""

    def settles(total: int) -> bool:
        low, high = clopper_pearson(rate * total, (1 - rate) * total)
        return low >= required or high < required

    total = bisect_left(range(_MOST_TRACES), True, 1, key=settles)
    return total if total < _MOST_TRACES else None


def newcombe(
    rates: tuple[float, float], totals: tuple[int, int], correlation: float = 0.0
) -> Interval:
    """The 95% interval of the second rate minus the first, from the Wilson interval of each."""
    old, new = map(_wilson_reach, rates, totals)
    return _square_and_add(rates[1] - rates[0], old, new, correlation)


def paired_correlation(before: Count, after: Count, both: int) -> float:
    """That of paired outcomes, with Newcombe's correction. `both` pairs hit on both sides."""
    total = before.total
    excess: float = total * both - before.hits * after.hits
    spread = before.hits * (total - before.hits) * after.hits * (total - after.hits)
    return (min(excess, 0) + max(excess - total / 2, 0)) / sqrt(spread) if spread else 0.0


def _wilson_reach(rate: float, total: int) -> tuple[float, float]:
    """How far Wilson's 95% interval reaches below a rate, and above it."""
    weight = NormalDist().inv_cdf(ALPHA / 2) ** 2 / total
    shift, half = weight * (0.5 - rate), sqrt(weight * (rate * (1 - rate) + weight / 4))
    return (half - shift) / (1 + weight), (half + shift) / (1 + weight)


def _square_and_add(middle: float, old: Interval, new: Interval, correlation: float) -> Interval:
    below, above = (
        sqrt(a * a - 2 * correlation * a * b + b * b) for a, b in zip(new, old[::-1], strict=True)
    )
    return max(middle - below, -1.0), min(middle + above, 1.0)


def welch(before: Sequence[float], after: Sequence[float]) -> Interval:
    """Welch's 95% interval of the mean of the second rates minus that of the first."""
    from scipy.special import stdtrit

    difference = mean(after) - mean(before)
    old, new = (variance(rates) / len(rates) for rates in (before, after))
    if not old + new:
        # Welch's would have no width, though the next run may differ. Each run counts as one
        # trial instead, whose variance is the greatest that a rate with its mean can have.
        return newcombe((before[0], after[0]), (len(before), len(after)))
    freedom = (old + new) ** 2 / (old**2 / (len(before) - 1) + new**2 / (len(after) - 1))
    reach = float(stdtrit(freedom, 1 - ALPHA / 2)) * sqrt(old + new)
    return max(difference - reach, -1.0), min(difference + reach, 1.0)
