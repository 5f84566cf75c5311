"""Tests of whether two rates differ. Each gives a p."""

from collections.abc import Sequence
from math import ceil, comb, floor
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.statistics.intervals import Count

_MOST_SPLITS = 20_000  # With more ways to split the runs, a permutation test draws this many.
_SHUFFLES = 5000
_SHUFFLES_AT_ONCE = 250


def mcnemar(before: NDArray[np.bool_], after: NDArray[np.bool_]) -> float:
    """The two-sided p of McNemar's exact test, on the outcomes of pairs."""
    from scipy.special import bdtr

    lost = int((before & ~after).sum())
    gained = int((after & ~before).sum())
    return min(1.0, 2 * float(bdtr(min(lost, gained), lost + gained, 0.5)))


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

    total = first.total + second.total
    hits = first.hits + second.hits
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
    corrected = list(ps)
    highest = 0.0
    for rank, index in enumerate(sorted(range(len(ps)), key=ps.__getitem__)):
        highest = min(1.0, max(highest, (len(ps) - rank) * ps[index]))
        corrected[index] = highest
    return corrected
