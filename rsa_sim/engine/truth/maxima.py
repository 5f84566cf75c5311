"""Running and sliding maxima, computed in few passes through memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.truth.times import Steps
from rsa_sim.engine.truth.windows import doublings

Ranked = NDArray[Any]

_IN_CACHE = 16_384  # Steps that are worked on together.
_NARROW = 255  # Up to this width, doubling in the cache is the quicker way.
_SHORT = 11  # Ranges with up to so many binary digits in their lengths are worked on by blocks.
_STRIDE = 16
_BLOCK = 1024
_SCANNED = 8192  # Up to this length, one scan is quicker than blocks.


def within(p: Ranked, width: int, beyond: float) -> Ranked:
    """At each step the greatest of it and the next `width`, with `beyond` after the last step."""
    width = min(width, len(p))
    if width <= _NARROW:
        return _by_doubling(p, width, beyond)
    # A wide window is its two ends, and a middle that all the steps of one stride share.
    ends = _by_doubling(p, 2 * _STRIDE - 1, beyond)
    shift = width - 2 * _STRIDE + 1
    middles = within(np.append(ends[_STRIDE::_STRIDE], ends[-1]), shift // _STRIDE - 1, beyond)
    for start in range(0, len(p), _IN_CACHE):
        part = ends[start : start + _IN_CACHE]
        far = ends[start + shift : start + shift + _IN_CACHE]
        shared = middles[start // _STRIDE : (start + _IN_CACHE) // _STRIDE].repeat(_STRIDE)
        np.maximum(shared[: len(far)], far, out=shared[: len(far)])
        np.maximum(part, shared[: len(part)], out=part)
    return ends


def between(p: Ranked, first: Steps, stop: Steps, result: Ranked) -> Ranked:
    """Raise each value of `result` to the greatest of `p` from its `first` to before its `stop`.

    A range is covered by two runs whose length is a power of two, one from each of its ends.
    Long runs are made for one length at a time, so the memory is that of a few arrays.
    """
    blocks = [slice(start, start + _IN_CACHE) for start in range(0, len(p), _IN_CACHE)]
    levels = np.empty(len(p), np.int8)  # A range's length has so many binary digits.
    waiting = []
    for block in blocks:
        levels[block] = np.frexp(stop[block] - first[block])[1]
        highest = int(levels[block].max())
        if highest <= _SHORT:
            _raise_by_table(p, first[block], stop[block], levels[block], result[block])
        else:
            waiting.append((block, int(levels[block].min()), highest))
    runs = p.copy() if waiting else p
    for level in range(1, max((highest for *_, highest in waiting), default=0) + 1):
        size = 1 << level - 1
        for block in blocks if size > 1 else ():
            later = runs[block.start + size // 2 : block.stop + size // 2]
            own = runs[block][: len(later)]
            own[:] = np.maximum(own, later)
        for block, lowest, highest in waiting:
            if lowest <= level <= highest:
                rows: Any = block
                if lowest < highest:
                    rows = np.flatnonzero(levels[block] == level) + block.start
                greatest = np.maximum(runs.take(first[rows]), runs.take(stop[rows] - size))
                result[rows] = np.maximum(greatest, result[rows])
    return result


def _raise_by_table(p: Ranked, first: Steps, stop: Steps, levels: Ranked, result: Ranked) -> None:
    """`between` for one block of short ranges, with a row of runs for each level."""
    near = p[first[0] : stop[-1]]
    table = np.empty((max(2, levels.max() + 1), len(near) + 1), p.dtype)
    table[0] = result.min()  # For an empty range, a value that raises nothing.
    table[1, :-1] = near
    for level in range(2, len(table)):
        half = 1 << level - 2
        count = len(near) + 1 - 2 * half
        shorter = table[level - 1]
        np.maximum(shorter[:count], shorter[half : half + count], out=table[level, :count])
    rows = np.arange(len(table)) * table.shape[1] - first[0]
    sizes = 1 << np.arange(len(table)) >> 1
    levels = levels.astype(np.intp)
    np.maximum(result, table.take(first + rows.take(levels)), out=result)
    np.maximum(result, table.take(stop + (rows - sizes).take(levels)), out=result)


def from_here_on(p: Ranked, beyond: float, extreme: np.ufunc = np.maximum) -> Ranked:
    """At each step the greatest of it, all later ones, and `beyond`; or another `extreme`."""
    if len(p) <= _SCANNED:
        scanned: Ranked = extreme(extreme.accumulate(p[::-1])[::-1], beyond)
        return scanned
    peaks = np.append(extreme.reduceat(p, np.arange(0, len(p), _BLOCK)), p.dtype.type(beyond))
    onwards = extreme.accumulate(peaks[::-1])[::-1]
    result: Ranked = onwards[1:].repeat(_BLOCK)[: len(p)]
    # Most blocks do not pass what comes after them, and filling is far quicker than scanning.
    for start in np.flatnonzero(onwards[:-1] != onwards[1:]) * _BLOCK:
        block = slice(start, start + _BLOCK)
        extreme(extreme.accumulate(p[block][::-1])[::-1], result[block], out=result[block])
    return result


def _by_doubling(p: Ranked, width: int, beyond: float) -> Ranked:
    result = np.empty_like(p)
    shifts = doublings(width)
    for start in range(0, len(p), _IN_CACHE):
        part = p[start : start + _IN_CACHE + width]
        out = result[start : start + _IN_CACHE]
        if lacking := len(out) + width - len(part):
            part = np.concatenate([part, np.full(lacking, beyond, p.dtype)])
        for steps in shifts:
            part = np.maximum(part[:-steps], part[steps:])
        out[:] = part
    return result
