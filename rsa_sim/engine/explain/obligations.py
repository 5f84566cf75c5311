"""`Obligations`, the public sequence over a table of obligations."""

from collections.abc import Callable
from itertools import islice

from rsa_sim.engine.explain.obligation_table import Obligation, ObligationTable
from rsa_sim.engine.lazy import LazySequence
from rsa_sim.errors import counted

_MOST_SHOWN = 12


class Obligations(LazySequence[Obligation]):
    """A lazy sequence, in order of opening and then of node. `str` groups them."""

    def __init__(
        self, table: ObligationTable | Callable[[], ObligationTable], count: int | None = None
    ) -> None:
        """Given the `count`, `len` needs no table, so a function can put off making it."""
        self._source = table
        self._count = count

    @property
    def _table(self) -> ObligationTable:
        return self._source if isinstance(self._source, ObligationTable) else self._source()

    def __len__(self) -> int:
        return len(self._table) if self._count is None else self._count

    def _slice(self, positions: slice) -> list[Obligation]:
        return self._table.entries(positions)

    def __repr__(self) -> str:
        shown = "; ".join(map(str, islice(self._table.groups(), 3)))
        return f"<{counted(len(self), 'obligation')}{': ' if shown else ''}{shown}>"

    def __str__(self) -> str:
        groups = list(islice(self._table.groups(), _MOST_SHOWN))
        more = len(self) - sum(len(group.opened) for group in groups)
        lines = [*map(str, groups), *([f"and {more:,} more"] if more else [])]
        return "\n".join(lines) or "no obligations"
