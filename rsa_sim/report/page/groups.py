"""A rule's rates by group: against each condition, and as a heat map for two."""

from collections.abc import Iterable
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

from rsa_sim.questions.audit.examples import GroupExample
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import COUNT_FIELDS, Tally, details_of, worst_group
from rsa_sim.report import wording
from rsa_sim.report.page.drawing import Link, distinct_parts
from rsa_sim.report.page.episodes import Episodes
from rsa_sim.statistics.moments import Moments

_MOST_CELLS = 400
_MOST_COLUMNS = 13


class Row(NamedTuple):
    name: str
    tally: Tally
    mean_return: str
    mean_length: str
    link: Link


class Rates(NamedTuple):
    """A table with a row for each value. If it `is_pooled`, a row adds up several groups."""

    title: str
    rows: list[Row]
    is_pooled: bool


class HeatMap(NamedTuple):
    down: str
    across: str
    columns: list[str]
    rows: list[tuple[str, list[Row | None]]]


class Groups:
    def __init__(self, summary: Summary, tally: Tally) -> None:
        self.tally = tally
        self._groups = details_of(tally).groups
        self._summaries = summary.groups
        by = details_of(tally).by
        self._examples = {
            key: totals_of(summary.groups[key]).examples[tally.name] for key in self._groups
        }
        self.worst = self._examples[worst_group(tally)[0]]
        self.has_returns = totals_of(summary).return_moments.size > 0
        names = [_names(key[n] for key in summary.groups) for n in range(len(by))]
        self.heat_map = self._heat_map(by, names) if len(by) == 2 else None
        self.tables = []
        for n, title in enumerate(by if len(by) > 1 else ()):
            members = {value: [k for k in self._groups if k[n] == value] for value in names[n]}
            rows = [self._row(names[n][value], keys) for value, keys in members.items() if keys]
            self.tables.append(Rates(title, rows, is_pooled=True))
        if not self.heat_map:
            rows = [self._row(", ".join(map(getitem, names, k)), [k]) for k in self._groups]
            self.tables.append(Rates(", ".join(by), rows, is_pooled=False))

    def add_worst(self, episodes: Episodes) -> None:
        """The worst group's failure, which the sentence above the groups names."""
        if self.worst.fails and self.worst.trace:
            episodes.add_row(self.tally, self.worst.position, self.worst.trace)

    def add_others(self, episodes: Episodes) -> None:
        for example in self._examples.values():
            episodes.offer(example.position, example.name, example.trace)
            if example.fails and example.trace:
                episodes.add(example.position, example.trace)

    def _row(self, name: str, keys: list[tuple[Any, ...]]) -> Row:
        """Of some groups together."""
        totals = [totals_of(self._summaries[key]) for key in keys]
        returns = reduce(Moments.merged, [part.return_moments for part in totals], Moments())
        lengths = reduce(Moments.merged, [part.length_moments for part in totals], Moments())
        groups = [self._groups[key] for key in keys]
        tally = groups[0] if len(groups) == 1 else self._pooled(groups)
        example = max((self._examples[key] for key in keys), key=GroupExample.worth)
        link = Link(example.position, details_of(self.tally).rule.name)
        return Row(name, tally, wording.mean(returns), wording.mean(lengths), link)

    def _pooled(self, groups: list[Tally]) -> Tally:
        pooled = Tally(self.tally.name, details_of(self.tally).rule)
        for field in COUNT_FIELDS:
            setattr(pooled, field, sum(getattr(group, field) for group in groups))
        # Each group has all the lines that were cut off.
        pooled.unsure -= (len(groups) - 1) * details_of(self.tally).cut_off
        details_of(pooled).further_agents = sum(details_of(g).further_agents for g in groups)
        details_of(pooled).looks = details_of(self.tally).looks
        return pooled

    def _heat_map(self, by: tuple[str, ...], names: list[dict[Any, str]]) -> HeatMap | None:
        """The condition with fewer values goes across."""
        order = 1 if len(names[0]) >= len(names[1]) else -1
        down, across = by[::order]
        rows, columns = names[::order]
        if len(rows) * len(columns) > _MOST_CELLS or len(columns) > _MOST_COLUMNS:
            return None
        lines = []
        for row, name in rows.items():
            keys = [(row, column)[::order] for column in columns]
            lines.append((name, [self._row("", [k]) if k in self._groups else None for k in keys]))
        return HeatMap(down, across, list(columns.values()), lines)


def _names(values: Iterable[Any]) -> dict[Any, str]:
    """Each value's text. Numbers and bands ascend, texts follow as they come, and null is last."""

    def rank(value: Any) -> tuple[int, float]:
        if value is None or isinstance(value, str):
            return 1 + (value is None), 0
        return 0, value[0] if isinstance(value, tuple) else value

    names = {value: wording.group_value(value) for value in sorted(dict.fromkeys(values), key=rank)}
    texts = distinct_parts(value for value in names if isinstance(value, str))
    return names | texts
