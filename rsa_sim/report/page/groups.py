"""A rule's rates by group: against each condition, and as a heat map for two."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from rsa_sim.engine.tally.summary import Summary
from rsa_sim.engine.tally.tally import Tally, details_of
from rsa_sim.report import wording

_MOST_CELLS, _MOST_COLUMNS = 400, 13


class Rates(NamedTuple):
    """A table with a row for each value. If it `is_pooled`, a row adds up several groups."""

    title: str
    rows: list[tuple[str, Tally]]
    is_pooled: bool


class HeatMap(NamedTuple):
    down: str
    across: str
    columns: list[str]
    rows: list[tuple[str, list[Tally | None]]]


class Groups:
    def __init__(self, summary: Summary, tally: Tally) -> None:
        self.tally, self._groups, by = tally, details_of(tally).groups, details_of(tally).by
        values = [_in_order(key[n] for key in summary.groups) for n in range(len(by))]
        self.heat_map = self._heat_map(by, values) if len(by) == 2 else None
        self.tables = []
        for n, name in enumerate(by if len(by) > 1 else ()):
            rows = [(wording.group_value(value), self._pooled(n, value)) for value in values[n]]
            self.tables.append(Rates(name, rows, is_pooled=True))
        if not self.heat_map:
            rows = [(", ".join(map(wording.group_value, k)), t) for k, t in self._groups.items()]
            self.tables.append(Rates(", ".join(by), rows, is_pooled=False))

    def _pooled(self, n: int, value: object) -> Tally:
        pooled = Tally(self.tally.name, details_of(self.tally).rule)
        for group in (group for key, group in self._groups.items() if key[n] == value):
            for field in ("kept", "untriggered", "broken", "unfinished"):
                setattr(pooled, field, getattr(pooled, field) + getattr(group, field))
        return pooled

    def _heat_map(self, by: tuple[str, ...], values: list[list[Any]]) -> HeatMap | None:
        """The condition with fewer values goes across."""
        order = 1 if len(values[0]) >= len(values[1]) else -1
        (down, across), (rows, columns) = by[::order], values[::order]
        if len(rows) * len(columns) > _MOST_CELLS or len(columns) > _MOST_COLUMNS:
            return None
        cells = [[self._groups.get((row, column)[::order]) for column in columns] for row in rows]
        names = map(wording.group_value, rows)
        return HeatMap(
            down, across, [*map(wording.group_value, columns)], [*zip(names, cells, strict=True)]
        )


def _in_order(values: Iterable[Any]) -> list[Any]:
    """Numbers and bands ascend. Texts follow as they come, and null is last."""

    def rank(value: Any) -> tuple[int, float]:
        if value is None or isinstance(value, str):
            return 1 + (value is None), 0
        return 0, value[0] if isinstance(value, tuple) else value

    return sorted(dict.fromkeys(values), key=rank)
