"""A ledger of obligations, as users see it."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import overload

from rsa_sim.engine.explain.ledger import Ledger, Obligation
from rsa_sim.errors import counted

_MOST_SHOWN = 12


class Obligations(Sequence[Obligation]):
    """A lazy sequence, in order of opening and then of node. `str` groups them."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def __len__(self) -> int:
        return len(self._ledger)

    @overload
    def __getitem__(self, index: int) -> Obligation: ...
    @overload
    def __getitem__(self, index: slice) -> list[Obligation]: ...
    def __getitem__(self, index: int | slice) -> Obligation | list[Obligation]:
        entries = self._ledger.entries
        return entries(index) if isinstance(index, slice) else entries([index])[0]

    def __iter__(self) -> Iterator[Obligation]:
        for first in range(0, len(self), 4096):
            yield from self[first : first + 4096]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        shown = "; ".join(map(str, islice(self._ledger.groups(), 3)))
        return f"<{counted(len(self), 'obligation')}{': ' if shown else ''}{shown}>"

    def __str__(self) -> str:
        groups = list(islice(self._ledger.groups(), _MOST_SHOWN))
        more = len(self) - sum(len(group.opened) for group in groups)
        lines = [*map(str, groups), *([f"and {more:,} more"] if more else [])]
        return "\n".join(lines) or "no obligations"
