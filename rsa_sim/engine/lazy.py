"""A sequence whose items are made only when they are read."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")


class LazySequence(Sequence[_Item]):
    """It is read a slice at a time, and equals any sequence with the same items."""

    def __iter__(self) -> Iterator[_Item]:
        for first in range(0, len(self), 4096):
            yield from self[first : first + 4096]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    __hash__ = None  # type: ignore[assignment]
