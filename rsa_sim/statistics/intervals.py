"""Intervals and tests for rates. SciPy loads on use, as that takes longer than a small audit."""

from bisect import bisect_left
from collections.abc import Sequence
from math import ceil, comb, floor, sqrt
from statistics import NormalDist, mean, variance
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ALPHA = 0.05
_MOST_TRACES = 10**9
_MOST_SPLITS = 20_000
_SHUFFLES = 5000
_SHUFFLES_AT_ONCE = 250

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


def mcnemar(before: NDArray[np.bool_], after: NDArray[np.bool_]) -> float:
    """The two-sided p of McNemar's exact test, on the outcomes of pairs."""
    from scipy.special import bdtr

    lost, gained = int((before & ~after).sum()), int((after & ~before).sum())
    return min(1.0, 2 * float(bdtr(min(lost, gained), lost + gained, 0.5)))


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


def permutation(before: Sequence[float], after: Sequence[float]) -> float:
    """The two-sided p of a permutation test of Welch's t: exact, or on seeded random splits."""
    if len({*before, *after}) == 1:
        return 1.0
    from scipy.stats import permutation_test

    def angle(old: Any, new: Any, axis: int) -> Any:
        """It has the order of t, but is finite with no variance. Rounding keeps ties tied."""
        error = np.sqrt(sum(side.var(axis, ddof=1) / side.shape[axis] for side in (old, new)))
        return np.arctan2(new.mean(axis) - old.mean(axis), error).round(9)

    sides = sorted(before), sorted(after)  # So the order of the files changes nothing.
    found = permutation_test(
        sides, angle, vectorized=True, n_resamples=_MOST_SPLITS, batch=1000, random_state=0
    )
    return float(found.pvalue)


def least_permutation_p(before: int, after: int) -> float:
    """The least p that so many runs can give."""
    return 2 / min(comb(before + after, before), _MOST_SPLITS + 1)


def fisher(before: Count, after: Count) -> float:
    """The two-sided p of Fisher's exact test."""
    from scipy.stats import fisher_exact

    table = np.array([[hits, total - hits] for hits, total in (before, after)])
    return float(fisher_exact(table).pvalue)


def fisher_greater(first: Count, second: Count) -> float:
    """The one-sided p of Fisher's exact test, for the first rate being the greater."""
    from scipy.stats import hypergeom

    total, hits = first.total + second.total, first.hits + second.hits
    return float(hypergeom.sf(first.hits - 1, total, hits, first.total))


def nearer_counts(
    first_rate: float, first_draws: int, second_rate: float, second_draws: int
) -> tuple[Count, Count]:
    """Whole counts for two rates, rounded toward each other so that a test errs on the safe side.

    Where rounding would reverse the difference, both are the count of the lower rate.
    """
    if first_rate > second_rate:
        return nearer_counts(second_rate, second_draws, first_rate, first_draws)[::-1]
    low = Count(ceil(round(first_rate * first_draws, 6)), first_draws)
    high = Count(floor(round(second_rate * second_draws, 6)), second_draws)
    return (low, high) if low.rate <= high.rate else (low, low)


def strongest_split(splits: NDArray[np.bool_], rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each way to split some rates in two, the p of so large a difference in any of the ways.

    `splits` has a row for each rate and a column for each way. This is Westfall and Young's
    permutation test of the greatest statistic, on seeded shuffles.
    """
    centred = splits - splits.mean(axis=0)
    weights = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    seen = np.abs(rates @ weights) - 1e-9  # So that rounding keeps ties tied.
    draw = np.random.default_rng(0)
    as_large = np.zeros(len(seen))
    for _ in range(_SHUFFLES // _SHUFFLES_AT_ONCE):
        shuffled = draw.permuted(np.tile(rates, (_SHUFFLES_AT_ONCE, 1)), axis=1)
        greatest = np.abs(shuffled @ weights).max(axis=1, initial=0)
        as_large += (greatest[:, None] >= seen).sum(axis=0)
    return (as_large + 1) / (_SHUFFLES + 1)


def clustered(
    inside: NDArray[np.bool_], hits: NDArray[np.bool_], groups: NDArray[np.intp]
) -> float:
    """The one-sided p for more hits inside, where only the groups are independent of each other.

    This is the score test with a cluster-robust variance.
    """
    scores = np.bincount(groups, (inside - inside.mean()) * (hits - hits.mean()))
    spread = float(np.linalg.norm(scores))
    return NormalDist().cdf(-scores.sum() / spread) if spread else 1.0


def holm(ps: Sequence[float]) -> list[float]:
    """Each p, raised so that the chance of any false alarm among them all is at most ALPHA."""
    corrected, highest = list(ps), 0.0
    for rank, index in enumerate(sorted(range(len(ps)), key=ps.__getitem__)):
        corrected[index] = highest = min(1.0, max(highest, (len(ps) - rank) * ps[index]))
    return corrected
