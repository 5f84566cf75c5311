"""A value for each trace of an audit, kept in a fixed number of bins for drawing curves."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

BINS = 256
LATEST = 100  # A report gives the rate on this many of the latest traces.

Floats = NDArray[np.float64]

# For each field of Bins: how two values merge, and the value of an empty bin.
_MERGES = ((np.add, 0.0), (np.add, 0.0), (np.minimum, np.inf), (np.maximum, -np.inf))


class Bins(NamedTuple):
    """Of the values in each bin: their number, their sum and their extremes."""

    size: Floats
    total: Floats
    least: Floats
    greatest: Floats

    def merged(self, firsts: NDArray[np.intp]) -> "Bins":
        """Wider bins, each of which starts at one of the `firsts`."""
        fields = zip(_MERGES, self, strict=True)
        with np.errstate(over="ignore", invalid="ignore"):
            return Bins(*(merge.reduceat(field, firsts) for (merge, _), field in fields))


class History:
    """Bin i starts at the trace at position i * `width`."""

    def __init__(self) -> None:
        self.width = 1
        self._bins = Bins(*(np.full(BINS, empty) for _, empty in _MERGES))

    def add(self, positions: NDArray[np.intp], values: ArrayLike) -> None:
        """Take a value for each of some ascending positions, which follow all earlier ones."""
        if len(positions):
            self.widen(int(positions[-1]) + 1)
            values = np.asarray(values, float)
            places = positions // self.width
            added = (np.ones_like(values), values, values, values)
            with np.errstate(over="ignore"):
                for (merge, _), field, new in zip(_MERGES, self._bins, added, strict=True):
                    merge.at(field, places, new)

    def widen(self, traces: int) -> None:
        """Make room for this many traces."""
        while traces > BINS * self.width:
            paired = self._bins.merged(np.arange(0, BINS, 2))
            for (_, empty), field, half in zip(_MERGES, self._bins, paired, strict=True):
                field[: BINS // 2] = half
                field[BINS // 2 :] = empty
            self.width *= 2

    def mean(self) -> float | None:
        whole = self._bins.merged(np.arange(1))
        return float(whole.total[0] / whole.size[0]) if whole.size[0] else None

    def bins(self, traces: int, width: int) -> Bins:
        """Bins of `width` traces, which is a multiple of this history's width."""
        self.widen(traces)
        return self._bins.merged(np.arange(0, traces, width) // self.width)


class Latest:
    """A rule's verdicts on the traces that `--last 100` takes, by how many had finished by then."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[int, bool]] = Counter()

    def add(self, finished: NDArray[np.intp], held: NDArray[np.bool_]) -> None:
        if len(finished):
            oldest = finished[-1] - LATEST
            self._counts = Counter({key: n for key, n in self._counts.items() if key[0] > oldest})
            recent = finished > oldest
            self._counts.update(zip(finished[recent].tolist(), held[recent].tolist(), strict=True))

    def rate(self, finished: int) -> float | None:
        recent = [(held, n) for (at, held), n in self._counts.items() if at > finished - LATEST]
        return sum(held * n for held, n in recent) / sum(n for _, n in recent) if recent else None
