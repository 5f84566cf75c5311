"""The mean length and the mean return that stand beside rates, and whether two means differ."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# More than for a 95% test, since a report picks the shortest and the longest of many groups.
_STANDARD_ERRORS = 3
_LEAST_SHARE = 0.1  # Of the greater mean. A smaller difference does not explain a rate.


class Moments(NamedTuple):
    """Of some numbers: how many there are, their mean, and their squared distances from it."""

    size: int = 0
    centre: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: ArrayLike) -> Moments:
        """Of those values that are finite. None is not."""
        numbers = np.asarray(values, float)
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers):
            return cls()
        with np.errstate(over="ignore", invalid="ignore"):
            centre = float(numbers.mean())
            return cls(len(numbers), centre, float(np.square(numbers - centre).sum()))

    @property
    def mean(self) -> float | None:
        return self.centre if self.size else None

    def merged(self, other: Moments) -> Moments:
        """Of the numbers of both."""
        if not self.size or not other.size:
            return self if self.size else other
        size = self.size + other.size
        share = other.size / size
        gap = other.centre - self.centre
        centre = self.centre + gap * share
        return Moments(size, centre, self.squares + other.squares + gap * gap * self.size * share)


def clearly_differ(first: Moments, second: Moments) -> bool:
    """Whether two mean lengths differ by a tenth or more, and by more than chance explains."""
    if min(first.size, second.size) < 2:
        return False
    gap = abs(first.centre - second.centre)
    error = sqrt(sum(side.squares / (side.size - 1) / side.size for side in (first, second)))
    return gap > _STANDARD_ERRORS * error and gap >= _LEAST_SHARE * max(first.centre, second.centre)
