"""Intervals and tests for rates. SciPy loads on use, as that takes longer than a small audit."""

from bisect import bisect_left
from collections.abc import Sequence
from math import hypot
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


def traces_to_settle(rate: float, required: float) -> int | None:
    """How many traces at this rate put its interval on one side of `required`, if any do."""

    def settles(total: int) -> bool:
        low, high = clopper_pearson(rate * total, (1 - rate) * total)
        return low >= required or high < required

    total = bisect_left(range(_MOST_TRACES), True, 1, key=settles)
    return total if total < _MOST_TRACES else None


def newcombe(before: Count, after: Count) -> Interval:
    """The 95% interval of the second rate minus the first, from the Wilson interval of each."""
    from scipy.stats import binomtest

    old, new = (binomtest(*count).proportion_ci(1 - ALPHA, "wilson") for count in (before, after))
    difference = after.rate - before.rate
    return (
        difference - hypot(after.rate - new.low, old.high - before.rate),
        difference + hypot(new.high - after.rate, before.rate - old.low),
    )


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
