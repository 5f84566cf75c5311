"""Truth at every step as one Python integer, with the last step in the lowest bit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.truth.operators import V
from rsa_sim.engine.truth.times import Times
from rsa_sim.engine.truth.windows import WholeTrace, doublings
from rsa_sim.logic.formula import Formula, Window

Flags = NDArray[np.bool_]

_MIRRORED_BYTES = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def pack(flags: Flags) -> int:
    return from_packed(np.packbits(flags).tobytes(), len(flags))


def from_packed(packed: bytes, length: int) -> int:
    bits = int.from_bytes(packed)
    return bits >> (-length % 8) if length % 8 else bits


def unpack(bits: int, length: int) -> Flags:
    packed = np.frombuffer(bits.to_bytes((length + 7) // 8), np.uint8)
    return np.unpackbits(packed)[-length % 8 :].view(np.bool_)


def window(bits: int, length: int, first: int, last: int) -> int:
    """The bits of steps `first..last`."""
    if last < length - 1:
        bits >>= length - 1 - last
    return bits & ((1 << (last - first + 1)) - 1) if first else bits


def first_set(bits: int, length: int, first: int) -> int | None:
    """The earliest set step from `first` on."""
    rest = window(bits, length, first, length - 1)
    return length - rest.bit_length() if rest else None


def span(steps: range, length: int) -> int:
    """The bits of some consecutive steps."""
    return ((1 << len(steps)) - 1) << (length - steps.stop)


class Bits(WholeTrace[int]):
    """The algebra of truth on a whole trace."""

    def __init__(
        self, length: int, leaf: Callable[[Formula], int], times: Times | None = None
    ) -> None:
        self.times = times
        self.length = length
        self.ones = (1 << length) - 1
        self._leaf = leaf

    def leaf(self, formula: Formula) -> int:
        return self._leaf(formula)

    def constant(self, value: bool) -> int:
        return self.ones if value else 0

    def negate(self, p: int) -> int:
        return p ^ self.ones

    def both(self, p: int, q: int) -> int:
        return p & q

    def either(self, p: int, q: int) -> int:
        return p | q

    def next(self, p: int, weak: bool, steps: int = 1) -> int:
        return (p << steps | (weak << steps) - weak) & self.ones

    def until(self, hold: int | None, goal: int, weak: bool) -> int:
        if hold is None:
            return self.ones if weak else goal and self.ones ^ (goal ^ goal - 1) >> 1
        # In this sum a goal starts a carry and a hold passes it on to the step before.
        either = hold | goal
        total = either + goal + 1 if weak else either + goal
        return goal | (either ^ (either & total))

    def since(self, hold: int | None, goal: int, window: Window) -> int:
        if hold is not None or window.is_timed:
            return super().since(hold, goal, window)
        # Only a carry needs the mirror, which costs more than all these shifts.
        width = self.length if window.width is None else min(window.width, self.length)
        for steps in doublings(width):
            goal |= goal >> steps
        return goal >> window.low

    def mirrored(self, p: int) -> int:
        packed = p.to_bytes((self.length + 7) // 8, "little").translate(_MIRRORED_BYTES)
        return from_packed(packed, self.length)

    def until_in_time(self, hold: int | None, goal: int, window: Window, times: Times) -> int:
        """Each goal serves a run of starts. Only the ends of runs that do not join are sought."""
        if not goal:
            return 0
        goals = np.flatnonzero(unpack(goal, self.length))
        # A chain is a stretch of steps in which `hold` leads from each step to a goal.
        chains = self.until(hold, goal, False)
        goes_on = (self.ones if hold is None else hold) & self.next(chains, False)
        chain_starts = np.flatnonzero(unpack(chains & ~(goes_on >> 1), self.length))
        ends_chain = ~unpack(goes_on, self.length).take(goals[:-1])
        width = np.inf if window.high is None else window.high - window.low
        breaks = np.flatnonzero(ends_chain | (np.diff(times.microseconds.take(goals)) > width))
        stops = times.before(goals.take(np.append(breaks, -1)), window.low)
        starts = chain_starts.take(np.append(0, ends_chain.take(breaks).cumsum()))
        np.maximum(starts[1:], stops[:-1], out=starts[1:])  # The run before has served those.
        if window.high is not None:
            firsts = goals.take(np.append(0, breaks + 1))
            np.maximum(starts, times.before(firsts, window.high + 1), out=starts)
        lengths = np.diff(np.column_stack([np.minimum(starts, stops), stops]).ravel(), prepend=0)
        served = np.tile([False, True], len(stops)).repeat(lengths)
        return pack(served) << self.length - len(served)


class Bounds(WholeTrace[tuple[V, V]]):
    """Kleene's logic on a prefix: a value if all that is still open fails, and if it holds."""

    def __init__(self, whole: WholeTrace[V]) -> None:
        self._whole = whole
        self.length = whole.length
        self.times = whole.times

    def leaf(self, formula: Formula) -> tuple[V, V]:
        return (value := self._whole.leaf(formula)), value

    def constant(self, value: bool) -> tuple[V, V]:
        return (each := self._whole.constant(value)), each

    def negate(self, p: tuple[V, V]) -> tuple[V, V]:
        return self._whole.negate(p[1]), self._whole.negate(p[0])

    def both(self, p: tuple[V, V], q: tuple[V, V]) -> tuple[V, V]:
        return self._whole.both(p[0], q[0]), self._whole.both(p[1], q[1])

    def either(self, p: tuple[V, V], q: tuple[V, V]) -> tuple[V, V]:
        return self._whole.either(p[0], q[0]), self._whole.either(p[1], q[1])

    def next(self, p: tuple[V, V], weak: bool, steps: int = 1) -> tuple[V, V]:
        return self._whole.next(p[0], False, steps), self._whole.next(p[1], True, steps)

    def until(self, hold: tuple[V, V] | None, goal: tuple[V, V], weak: bool) -> tuple[V, V]:
        surely, maybe = hold or (None, None)
        return self._whole.until(surely, goal[0], False), self._whole.until(maybe, goal[1], True)

    def in_time(self, p: tuple[V, V], window: Window, times: Times, weak: bool) -> tuple[V, V]:
        in_time = self._whole.in_time
        return in_time(p[0], window, times, False), in_time(p[1], window, times, True)

    def after(self, p: tuple[V, V], wait: int, times: Times, weak: bool) -> tuple[V, V]:
        after = self._whole.after
        return after(p[0], wait, times, False), after(p[1], wait, times, True)

    def mirrored(self, p: tuple[V, V]) -> tuple[V, V]:
        raise AssertionError("the past is known in full, so it comes as a leaf")
