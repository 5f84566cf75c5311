"""The earlier values and totals behind `prev`, `diff`, `rise`, `latest`, `total` and `count`.

Each exists for a whole trace and for one step at a time, and the two give the same bits. A total
over n steps cuts the trace into blocks of n, and adds the end of one block, summed backwards, to
the start of the next. So a value that has left the last n steps leaves no rounding error behind.
"""

from collections import deque
from itertools import accumulate
from math import isnan, nan
from typing import Any

import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.logic.functions import filled


def earlier(values: Values, steps: int) -> Values:
    """The value `steps` before each step."""
    shifted = np.empty(values.shape)
    shifted[..., :steps], shifted[..., steps:] = nan, values[..., :-steps]
    return shifted


def latest(values: Values) -> Values:
    """At each step, the last value that was not missing."""
    steps = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.take_along_axis(values, np.maximum.accumulate(steps, axis=-1), axis=-1)


def totals(values: Values, steps: int, opening: int) -> Values:
    """Over the last `steps`, or all if that is 0. In the `opening` steps, a missing value is 0."""
    length = len(values)
    steps = min(steps or length, length)
    flat = np.zeros(-(-length // steps) * steps)
    flat[:length] = values
    flat[:opening][np.isnan(flat[:opening])] = 0
    blocks = flat.reshape(-1, steps)
    ends = np.add.accumulate(blocks[:-1, :0:-1], axis=1)[:, ::-1]
    np.add.accumulate(blocks, axis=1, out=blocks)
    blocks[1:, :-1] += ends
    return flat[:length]


class Earlier:
    """`earlier`, live. `value` changes nothing until `advance`, as the step may yet be refused."""

    def __init__(self, steps: int) -> None:
        self._values: deque[Any] = deque(maxlen=steps)
        self._latest: Any = nan

    def value(self, operand: Any) -> Any:
        self._latest = operand
        return self._values[0] if len(self._values) == self._values.maxlen else operand * nan

    def advance(self) -> None:
        self._values.append(self._latest)


class Latest:
    """`latest`, live."""

    def __init__(self) -> None:
        self._before: Any = nan
        self._now: Any = nan

    def value(self, operand: Any) -> Any:
        self._now = filled(operand, self._before)
        return self._now

    def advance(self) -> None:
        self._before = self._now


class Total:
    """`totals`, live. It sums a block backwards once in n steps, which is one addition a step."""

    def __init__(self, steps: int, opening: int) -> None:
        self._steps = steps
        self._opening = opening
        self._block: list[float] = []
        self._ends: list[float] = []  # Those of the block before that are still to be used.
        self._start = self._latest = 0.0

    def value(self, operand: Any) -> float:
        number = operand if type(operand) is float else np.asarray(operand, float).item()
        self._latest = 0.0 if self._opening and isnan(number) else number
        return self._start + self._latest + (self._ends[-1] if self._ends else 0.0)

    def advance(self) -> None:
        self._opening = max(self._opening - 1, 0)
        self._start += self._latest
        if not self._steps:
            return
        self._block.append(self._latest)
        if self._ends:
            self._ends.pop()
        if len(self._block) == self._steps:
            self._ends = list(accumulate(self._block[:0:-1]))
            self._block = []
            self._start = 0.0
