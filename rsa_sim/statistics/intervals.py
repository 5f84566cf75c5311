"""The 95% intervals of a rate, and of the difference between two rates."""

from bisect import bisect_left
from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist, mean, variance
from typing import NamedTuple

ALPHA = 0.05  # The chance of a false alarm that each interval and test allows.
_MOST_TRACES = 10**9  # `traces_to_settle` looks no further.

Interval = tuple[float, float]


class Count(NamedTuple):
    """So many `hits` in a `total` of at least 1."""

    hits: int
    total: int

    @property
    def rate(self) -> float:
        return self.hits / self.total


def clopper_pearson(hits: float, misses: float, alpha: float = ALPHA) -> Interval:
    """The exact interval of a rate, at the level 1 - `alpha`."""
    if not hits or not misses:
        edge = (alpha / 2) ** (1 / (hits + misses)) if hits + misses else 0.0
        return (edge, 1.0) if hits else (0.0, 1.0 - edge)
    from scipy.special import betaincinv

    low = betaincinv(hits, misses + 1, alpha / 2)
    return float(low), float(betaincinv(hits + 1, misses, 1 - alpha / 2))


def interval_of_draws(hits: int, misses: int, draws: int, alpha: float = ALPHA) -> Interval:
    """That of a rate which rests on only so many independent `draws`, rounded outwards."""
    fewer, rest = divmod(hits * draws, hits + misses or 1)
    low, high = clopper_pearson(fewer, draws - fewer, alpha)
    if rest:
        _, high = clopper_pearson(fewer + 1, draws - fewer - 1, alpha)
    return low, high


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
    """The 95% interval of the second rate minus the first, from the Wilson interval of each.

    Args:
        rates: The two rates.
        totals: How many trials each rests on.
        correlation: For paired trials, what `paired_correlation` gives.
    """
    old_below, old_above = _wilson_reach(rates[0], totals[0])
    new_below, new_above = _wilson_reach(rates[1], totals[1])
    below = sqrt(new_below**2 - 2 * correlation * new_below * old_above + old_above**2)
    above = sqrt(new_above**2 - 2 * correlation * new_above * old_below + old_below**2)
    difference = rates[1] - rates[0]
    return max(difference - below, -1.0), min(difference + above, 1.0)


def paired_correlation(before: Count, after: Count, both: int) -> float:
    """That of paired outcomes, with Newcombe's correction. `both` pairs hit on both sides."""
    total = before.total
    excess: float = total * both - before.hits * after.hits
    spread = before.hits * (total - before.hits) * after.hits * (total - after.hits)
    return (min(excess, 0) + max(excess - total / 2, 0)) / sqrt(spread) if spread else 0.0


def _wilson_reach(rate: float, total: int) -> tuple[float, float]:
    """How far Wilson's 95% interval reaches below a rate, and above it."""
    weight = NormalDist().inv_cdf(ALPHA / 2) ** 2 / total
    shift = weight * (0.5 - rate)
    half = sqrt(weight * (rate * (1 - rate) + weight / 4))
    return (half - shift) / (1 + weight), (half + shift) / (1 + weight)


def welch(before: Sequence[float], after: Sequence[float]) -> Interval:
    """Welch's 95% interval of the mean of the second rates minus that of the first."""
    from scipy.special import stdtrit

    difference = mean(after) - mean(before)
    old = variance(before) / len(before)
    new = variance(after) / len(after)
    if not old + new:
        # Welch's would have no width, though the next run may differ. Each run counts as one
        # trial instead, whose variance is the greatest that a rate with its mean can have.
        return newcombe((before[0], after[0]), (len(before), len(after)))
    freedom = (old + new) ** 2 / (old**2 / (len(before) - 1) + new**2 / (len(after) - 1))
    reach = float(stdtrit(freedom, 1 - ALPHA / 2)) * sqrt(old + new)
    return max(difference - reach, -1.0), min(difference + reach, 1.0)
