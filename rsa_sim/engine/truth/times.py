"""Which steps a window in seconds covers, on a trace whose steps each have a time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rsa_sim.logic.formula import Window

Steps = NDArray[np.intp]

_MOST_KEPT = 4  # Answers of `after`. Each takes 8 bytes a step.
_BLOCK = 2048  # Steps that are searched for together.


class Times:
    """The `microseconds` of a trace's steps. They never fall, but they may tie."""

    def __init__(self, microseconds: NDArray[np.int64]) -> None:
        self.microseconds = microseconds
        self._kept: dict[int, Steps] = {}

    @cached_property
    def mirrored(self) -> Times:
        """From the last step to the first, which turns the past into the future."""
        return Times(-self.microseconds[::-1])

    def part(self, first: int, stop: int) -> Times:
        is_whole = stop - first == len(self.microseconds)
        return self if is_whole else Times(self.microseconds[first:stop])

    def ahead(self, window: Window, starts: Steps | None = None) -> tuple[Steps, Steps]:
        """The first step of a window, and the step after its last, from some starts or from all.

        The two are equal where the window has no step. The second is the step at which the window
        is known to have passed, or the trace's length if there is none.
        """
        length = len(self.microseconds)
        if window.low:
            first = self.after(window.low - 1, starts)
        else:  # An earlier step with the same time is not ahead.
            first = np.arange(length) if starts is None else starts
        if window.high is None:
            return first, np.full_like(first, length)
        return first, self.after(window.high, starts)

    def after(self, wait: int, starts: Steps | None = None) -> Steps:
        """The first step that is more than `wait` later than each start, or else the length."""
        times = self.microseconds
        if starts is not None:
            return times.searchsorted(times[starts] + wait, "right")
        if wait not in self._kept:
            if len(self._kept) == _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[wait] = _places(times, times, wait)
        return self._kept[wait]

    def before(self, steps: Steps, wait: int) -> Steps:
        """For each of some ascending steps, how many steps are at least `wait` before it."""
        times = self.microseconds
        return _places(times, times.take(steps), -wait) if wait else steps + 1


def _places(times: NDArray[np.int64], wanted: NDArray[np.int64], shift: int) -> Steps:
    """`searchsorted` for `wanted + shift`. They ascend, so a block searches few of the times."""
    places = np.empty(len(wanted), np.intp)
    edges = [*times.searchsorted(wanted[::_BLOCK] + shift, "right").tolist(), len(times)]
    for number, start in enumerate(range(0, len(wanted), _BLOCK)):
        near = times[edges[number] : edges[number + 1]]
        found = near.searchsorted(wanted[start : start + _BLOCK] + shift, "right")
        places[start : start + _BLOCK] = edges[number] + found
    return places
