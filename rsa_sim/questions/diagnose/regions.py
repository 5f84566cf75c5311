"""Chooses the region of the features that best sets failures apart from the other traces.

A region's score is the log-likelihood that is gained by giving it a failure rate of its own. The
search is greedy and may overfit, so a region must be tested on other traces before it is reported.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from math import log
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsa_sim.engine.signals import Values
from rsa_sim.logic.names import name_text
from rsa_sim.questions.diagnose.features import Feature

_MOST_BOUNDS = 3
_LEAST_INSIDE = 4  # Traces, unless there are fewer failures than that.
_MOST_THRESHOLDS = 256  # No more are tried for one feature.
_ROUNDING_LOSS = 0.5  # The score that a shorter threshold may cost.
_BOUND_COST = 3.0  # The score that a further bound must gain, beyond the log of the choices.

Flags = NDArray[np.bool_]


class Bound(NamedTuple):
    """One part of a region, such as `gravity < -11.2`. A missing value is outside it."""

    name: str
    relation: Literal["<", ">", "=="]
    value: Any

    def __str__(self) -> str:
        value = json.dumps(self.value, ensure_ascii=False).removesuffix(".0")
        return f"{name_text(self.name)} {self.relation} {value}"


def inside(bounds: Sequence[Bound], features: dict[str, Feature]) -> Flags:
    """Which traces are within all of the bounds."""
    within = np.ones(len(next(iter(features.values())).values), bool)
    for name, relation, value in bounds:
        _, values, levels = features[name]
        if relation == "==":
            within &= values == levels.index(value)
        else:
            within &= values < value if relation == "<" else values > value
    return within


def best_region(features: dict[str, Feature], failed: Flags) -> tuple[list[Bound], bool]:
    """The bounds that best set the two outcomes apart, and whether the failures are inside them.

    Where most traces fail, the few others may lie in a box whose outside is no box.
    """
    failing = _RegionSearch(features, failed)
    bounds = failing.best()
    if 2 * failed.sum() > len(failed):
        holding = _RegionSearch(features, ~failed)
        other = holding.best()
        # Rounding alone may set apart two regions of which each is the other's outside.
        if other and (not bounds or holding.merit(other) > failing.merit(bounds) + _ROUNDING_LOSS):
            return other, False
    return bounds, True


class _RegionSearch:
    """For some traces, of which those that are marked `failed` have the outcome that is sought."""

    def __init__(self, features: dict[str, Feature], failed: Flags) -> None:
        self._features = features
        self._failed = failed
        self._failures = int(failed.sum())

    def best(self) -> list[Bound]:
        """One to three bounds, in the order of the features; none if no bound raises the rate."""
        if not self._features or not 0 < self._failures < len(self._failed):
            return []
        bounds: list[Bound] = []
        regions = []
        while len(bounds) < _MOST_BOUNDS:
            added = self._best_bound(bounds)
            if not added:
                break
            bounds = [*bounds, added]
            for _ in bounds if len(bounds) > 1 else ():  # Each is chosen again, given the others.
                bounds = [*bounds[1:], self._best_bound(bounds[1:]) or bounds[0]]
            regions.append(bounds)
        regions += [[other for other in bounds if other != b] for b in bounds if len(bounds) > 1]
        bounds = max(regions, key=self.merit, default=[])
        for _ in bounds:
            bounds = [*bounds[1:], self._rounded(bounds[0], bounds[1:])]
        order = list(self._features)
        return sorted(bounds, key=lambda bound: (order.index(bound.name), bound.relation == "<"))

    def merit(self, bounds: list[Bound]) -> float:
        """A region's score, less the cost of its bounds."""
        return self._score(bounds) - len(bounds) * (_BOUND_COST + log(2 * len(self._features)))

    def _best_bound(self, others: list[Bound]) -> Bound | None:
        rows = np.flatnonzero(inside(others, self._features))
        failed = self._failed[rows]
        most = 0.0
        best = None
        for feature in self._features.values():
            for relation, values, traces, failures in _candidates(feature.at(rows), failed):
                scores = self._scores(traces, failures) * (traces < len(rows))
                if len(scores) and scores.max() > most:
                    n = int(scores.argmax())
                    value = feature.levels[n] if feature.levels else float(values[n])
                    most = scores[n]
                    best = Bound(feature.name, relation, value)
        return best

    def _rounded(self, bound: Bound, others: list[Bound]) -> Bound:
        """With the fewest digits that fit about as well, and on no trace's own value."""
        if bound.relation != "==":
            least = self._score([*others, bound]) - _ROUNDING_LOSS
            for value in (0.0, *(float(f"{bound.value:.{digits}g}") for digits in range(1, 17))):
                short = bound._replace(value=value)
                is_taken = np.isinf(value) or value in self._features[bound.name].values
                if not is_taken and self._score([*others, short]) > max(least, 0):
                    return short
        return bound

    def _score(self, bounds: list[Bound]) -> float:
        within = inside(bounds, self._features)
        return float(self._scores(within.sum(), (within & self._failed).sum()))

    def _scores(self, traces: Any, failures: Any) -> Values:
        """Of regions with these counts; 0 for one that is too small or has a lower rate."""
        total = len(self._failed)
        failing = self._failures
        gain = _likelihood(traces, failures) + _likelihood(total - traces, failing - failures)
        is_higher = (failures * total > failing * traces) & (traces >= min(_LEAST_INSIDE, failing))
        return np.where(is_higher, gain - _likelihood(total, failing), 0.0)


def _likelihood(traces: Any, failures: Any) -> Any:
    """The log-likelihood of the counts under their own rate."""

    def n_log_n(count: ArrayLike) -> Any:
        return count * np.log(np.maximum(count, 1))

    return n_log_n(failures) + n_log_n(traces - failures) - n_log_n(traces)


def _candidates(feature: Feature, failed: Flags) -> Iterator[tuple[Any, Any, Any, Any]]:
    """A relation, values to bound by, and for each value the traces and failures inside."""
    known = ~np.isnan(feature.values)
    values = feature.values[known]
    failing = feature.values[known & failed]
    if feature.levels:
        size = len(feature.levels)
        counts = (np.bincount(part.astype(np.intp), minlength=size) for part in (values, failing))
        yield "==", feature.levels, next(counts), next(counts)
        return
    values = np.sort(values)
    failing = np.sort(failing)
    for relation, sign in (("<", 1), (">", -1)):
        rising = sign * values[::sign]
        rising_failures = sign * failing[::sign]
        # The best bound ends just after a failure. It lies half way from there to the next value.
        last = rising_failures[:: -(len(failing) // _MOST_THRESHOLDS + 1)]
        traces = np.searchsorted(rising, last, "right")
        last = last[traces < len(values)]
        traces = traces[traces < len(values)]
        middle = np.maximum(last / 2 + rising[traces] / 2, np.nextafter(last, np.inf))
        yield relation, sign * middle, traces, np.searchsorted(rising_failures, last, "right")
