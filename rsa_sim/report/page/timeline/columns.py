"""Grouping a trace's steps into timeline columns, so that any length fits the page.

An anchor is a step of interest, such as a breach. Steps near one get a column each.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.earliness import Steps


def around(anchors: Sequence[int], steps: range, most: int) -> list[int]:
    """Up to `most` steps: all if they fit, else equal stretches around the first few anchors."""
    if len(steps) <= most:
        return list(steps)
    anchors = list(dict.fromkeys(anchors))[: max(1, most // 8)]
    width = most // len(anchors)
    firsts = (min(max(at - width // 2, steps.start), steps.stop - width) for at in anchors)
    return sorted({step for first in firsts for step in range(first, first + width)})


def starts(flags: Flags, steps: range) -> Steps:
    """The first step of each run of flagged steps."""
    return np.flatnonzero(np.diff(flags, prepend=False) & flags) + steps.start


def lapse_steps(flags: Flags, steps: range, start: int, most: int) -> Steps:
    """The ends of up to `most` lapses from just before `start`, and the steps between if few."""
    if np.count_nonzero(flags) <= most:
        return np.flatnonzero(flags) + steps.start
    firsts = starts(flags, steps)
    lasts = np.flatnonzero(np.diff(flags, append=False) & flags) + steps.start
    kept = stretch(firsts, start, most)
    chosen = slice(kept["before"], len(firsts) - kept["after"])
    return np.concatenate([firsts[chosen], lasts[chosen]])


def stretch(steps: Steps, start: int, most: int) -> dict[str, Any]:
    """Up to `most` of some ascending steps, from just before `start`, and how many are cut off."""
    first = max(0, min(int(steps.searchsorted(start)) - most // 10, len(steps) - most))
    kept = steps[first : first + most].tolist()
    return {"steps": kept, "before": first, "after": len(steps) - first - len(kept)}


class Columns:
    """A column is one step if there is room, near an anchor, and at the steps of `also`.

    A column of several steps keeps their extremes, so no breach or spike is averaged away.
    """

    def __init__(
        self, steps: range, anchors: Sequence[int], also: Sequence[int], most: int
    ) -> None:
        self.widest = 1 if len(steps) <= most else -(-len(steps) // (most // 2))
        singles = np.array([*around(anchors, steps, most // 2), *also]) - steps.start
        firsts = np.union1d(np.arange(0, len(steps), self.widest), [singles, singles + 1])
        self._firsts = firsts[firsts < len(steps)]
        self.first_steps: list[int] = (self._firsts + steps.start).tolist()

    def track(self, flags: Flags) -> str:
        """A digit per column: 0 if none of its steps is flagged, 1 if all are, 2 if some are."""
        some = np.logical_or.reduceat(flags, self._firsts)
        mixed = some & ~np.logical_and.reduceat(flags, self._firsts)
        return (some.astype(np.uint8) + mixed + np.uint8(ord("0"))).tobytes().decode()

    def extremes(self, values: Values) -> tuple[Values, Values]:
        """The least and the greatest of each column, missing only if all its values are."""
        return np.fmin.reduceat(values, self._firsts), np.fmax.reduceat(values, self._firsts)
