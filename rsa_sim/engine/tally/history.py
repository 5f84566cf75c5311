"""Sums over the course of an audit, in a fixed number of ever wider bins."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

BINS = 256


class History:
    """The mean of a value over consecutive traces. Bin i starts at position i * `width`."""

    def __init__(self) -> None:
        self.width = 1
        self._sums = np.zeros((2, BINS))

    def add(self, positions: NDArray[np.intp], values: ArrayLike) -> None:
        if len(positions):
            self.widen(int(positions[-1]) + 1)
            bins = positions // self.width
            self._sums += [
                np.bincount(bins, np.asarray(values), BINS),
                np.bincount(bins, None, BINS),
            ]

    def widen(self, traces: int) -> None:
        while traces > BINS * self.width:
            paired = self._sums[:, ::2] + self._sums[:, 1::2]
            self._sums = np.pad(paired, ((0, 0), (0, BINS // 2)))
            self.width *= 2

    def mean(self) -> float | None:
        total, count = self._sums.sum(axis=1).tolist()
        return total / count if count else None

    def means(self, traces: int, width: int) -> list[float | None]:
        """Means over bins of `width` traces, which is a multiple of this history's width."""
        self.widen(traces)
        edges = np.arange(0, traces, width) // self.width
        totals, counts = np.add.reduceat(self._sums, edges, axis=1).tolist()
        return [total / n if n else None for total, n in zip(totals, counts, strict=True)]
