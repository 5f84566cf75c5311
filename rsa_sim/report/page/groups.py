"""A rule's rates by group: against each condition, and as a heat map for two."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import COUNT_FIELDS, Tally, details_of
from rsa_sim.report import wording
from rsa_sim.statistics.moments import Moments

_MOST_CELLS, _MOST_COLUMNS = 400, 13


class Row(NamedTuple):
    name: str
    tally: Tally
    mean_return: str
    mean_length: str


class Rates(NamedTuple):
    """A table with a row for each value. If it `is_pooled`, a row adds up several groups."""

    title: str
    rows: list[Row]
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
        self.length_notes = wording.unequal_groups(summary)
        self.has_returns = totals_of(summary).return_moments.size > 0
        self._summaries = summary.groups
        self.tables = []
        for n, name in enumerate(by if len(by) > 1 else ()):
            rows = [
                self._row(wording.group_value(value), [k for k in self._groups if k[n] == value])
                for value in values[n]
            ]
            self.tables.append(Rates(name, rows, is_pooled=True))
        if not self.heat_map:
            rows = [self._row(", ".join(map(wording.group_value, k)), [k]) for k in self._groups]
            self.tables.append(Rates(", ".join(by), rows, is_pooled=False))

    def _row(self, name: str, keys: list[tuple[Any, ...]]) -> Row:
        """Of some groups together."""
        totals = [totals_of(self._summaries[key]) for key in keys]
        returns = reduce(Moments.merged, [part.return_moments for part in totals], Moments())
        lengths = reduce(Moments.merged, [part.length_moments for part in totals], Moments())
        groups = [self._groups[key] for key in keys]
        tally = groups[0] if len(groups) == 1 else self._pooled(groups)
        return Row(name, tally, wording.mean(returns), wording.mean(lengths))

    def _pooled(self, groups: list[Tally]) -> Tally:
        pooled = Tally(self.tally.name, details_of(self.tally).rule)
        for field in COUNT_FIELDS:
            setattr(pooled, field, sum(getattr(group, field) for group in groups))
        # Each group has all the lines that were cut off.
        pooled.unsure -= (len(groups) - 1) * details_of(self.tally).cut_off
        details_of(pooled).further_agents = sum(details_of(g).further_agents for g in groups)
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
