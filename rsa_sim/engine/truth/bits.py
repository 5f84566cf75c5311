"""Truth at every step as one Python integer, with the last step in the lowest bit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]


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


class Bits:
    """The algebra of truth on a whole trace."""

    def __init__(self, length: int, label: Callable[[str], int]) -> None:
        self.ones = (1 << length) - 1
        self._label = label

    def label(self, name: str) -> int:
        return self._label(name)

    def constant(self, value: bool) -> int:
        return self.ones if value else 0

    def negate(self, p: int) -> int:
        return p ^ self.ones

    def both(self, p: int, q: int) -> int:
        return p & q

    def either(self, p: int, q: int) -> int:
        return p | q

    def next(self, p: int, weak: bool) -> int:
        return (p << 1 | weak) & self.ones

    def until(self, hold: int, goal: int, weak: bool) -> int:
        # In this sum a goal starts a carry and a hold passes it on to the step before.
        either = hold | goal
        total = either + goal + 1 if weak else either + goal
        return goal | (either ^ (either & total))


Pair = tuple[int, int]


class Bounds:
    """Kleene's logic on a prefix, as the steps that are surely true and those that may be."""

    def __init__(self, bits: Bits) -> None:
        self._bits = bits

    def label(self, name: str) -> Pair:
        return (value := self._bits.label(name)), value

    def constant(self, value: bool) -> Pair:
        return (bits := self._bits.constant(value)), bits

    def negate(self, p: Pair) -> Pair:
        return self._bits.negate(p[1]), self._bits.negate(p[0])

    def both(self, p: Pair, q: Pair) -> Pair:
        return p[0] & q[0], p[1] & q[1]

    def either(self, p: Pair, q: Pair) -> Pair:
        return p[0] | q[0], p[1] | q[1]

    def next(self, p: Pair, weak: bool) -> Pair:
        return self._bits.next(p[0], False), self._bits.next(p[1], True)

    def until(self, hold: Pair, goal: Pair, weak: bool) -> Pair:
        return self._bits.until(hold[0], goal[0], False), self._bits.until(hold[1], goal[1], True)
