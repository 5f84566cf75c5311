"""`by=`: a tally for each file, agent or value of a condition."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace_data import is_number
from rsa_sim.errors import RsaError, brief, listed, suggestion, warn
from rsa_sim.files.spool import Spool
from rsa_sim.questions.audit.batch import Batch, ResultTable
from rsa_sim.questions.audit.examples import GroupSamples
from rsa_sim.questions.audit.rows import EpisodeRow, Positions, Results

Key = tuple[Any, ...]

MOST_NUMBERS = 12  # A condition with more values than this is grouped in bands.
_BANDS = 5
_EPISODES_AT_ONCE = 10_000


class _Values:
    """The values seen for one name of `by`."""

    def __init__(self) -> None:
        self.numbers: set[float] = set()  # No more than it takes to know that there are bands.
        self.others: dict[object, int] = {}  # Each with its rank, in order of appearance.
        self.least = inf
        self.greatest = -inf
        self.edges: list[float] = []

    def add(self, value: Any) -> None:
        if is_number(value):
            self.least = min(self.least, value)
            self.greatest = max(self.greatest, value)
            if len(self.numbers) <= MOST_NUMBERS:
                self.numbers.add(value)
        elif value is not None:
            self.others.setdefault(value, len(self.others))

    def finish(self) -> None:
        if len(self.numbers) > MOST_NUMBERS:
            # In halves, since the width of the whole range may be too large for a float.
            halves = np.linspace(self.least / 2, self.greatest / 2, _BANDS + 1)
            self.edges = (2 * halves).tolist()

    def group_of(self, value: Any) -> object:
        if not self.edges or not is_number(value):
            return value
        end = bisect_right(self.edges, value, 1, _BANDS)
        return self.edges[end - 1], self.edges[end]

    def order_of(self, group: Any) -> tuple[int, Any]:
        """Numbers and bands ascend, then come false and true, then texts, and null is last."""
        if isinstance(group, str):
            return 2, self.others[group]
        return (3, 0) if group is None else (isinstance(group, bool), group)


class Grouping:
    """Splits batches by the names in `by`. Bands are known only at the end, so the rows wait."""

    def __init__(self, by: Sequence[str]) -> None:
        self._by = by
        self._values = [_Values() for _ in by]
        self._conditions: set[str] = set()
        self._samples = GroupSamples(by)
        self._traces = 0
        # Batches are joined into large ones, since each costs some time for every group in it.
        self._episodes: list[EpisodeRow] = []
        self._tables: dict[RuleSet, list[tuple[Positions, Results]]] = defaultdict(list)
        self.waiting = Spool[Batch]()  # The joined batches.

    def add(self, batch: Batch) -> None:
        for episode in batch.episodes:
            for values, value in zip(self._values, episode.values(self._by), strict=True):
                values.add(value)
            if len(self._conditions) < limits.GROUPS:
                self._conditions.update(episode.conditions)
        self._check_count(max(len(values.others) for values in self._values))
        for rules, positions, results in batch.tables:
            self._tables[rules].append((positions + len(self._episodes), results))
            for row in np.flatnonzero(np.isin(positions, list(batch.traces))):
                position = int(positions[row])
                example = self._traces + position, batch.traces[position]
                codes = results["code"][row].tolist()
                self._samples.add(example, batch.episodes[position], rules.names, codes)
        self._episodes += batch.episodes
        self._traces += len(batch.episodes)
        if len(self._episodes) >= _EPISODES_AT_ONCE:
            self._store()

    def batches(self) -> Iterator[tuple[Key, Batch]]:
        """Once all are added: each group's share of the episodes, in their order."""
        self._store()
        self._finish_values()
        first = 0
        seen: set[Key] = set()
        for batch in self.waiting.emptied():
            batch.traces = {n - first: trace for n, trace in self._samples.traces.items()}
            members = defaultdict(list)
            for position, episode in enumerate(batch.episodes):
                key = tuple(map(_Values.group_of, self._values, episode.values(self._by)))
                members[key].append(position)
            seen.update(members)
            self._check_count(len(seen))
            for key, chosen in members.items():
                yield key, batch.only(chosen)
            first += len(batch.episodes)

    def order_of(self, key: Key) -> list[tuple[int, Any]]:
        return list(map(_Values.order_of, self._values, key))

    def _store(self) -> None:
        tables = []
        for rules, parts in self._tables.items():
            if parts:
                tables.append(ResultTable(rules, *map(np.concatenate, zip(*parts, strict=True))))
                parts.clear()
        self.waiting.add(Batch(self._episodes, tables))
        self._episodes = []

    def _finish_values(self) -> None:
        for name, values in zip(self._by, self._values, strict=True):
            values.finish()
            if values.numbers or values.others:
                continue
            if name not in ("file", "agent"):
                raise no_such_condition(name, sorted(self._conditions))
            warn(f"no trace names its {name}, so grouping by {name} tells none apart")

    def _check_count(self, groups: int) -> None:
        if groups > limits.GROUPS:
            raise RsaError(
                f"grouping by {listed(self._by)} gives more than {limits.GROUPS:,} groups; "
                "group by less, or take the table that has a row for each episode"
            )


def checked_by(by: object) -> tuple[str, ...]:
    names = () if by is None else by if isinstance(by, list | tuple) else (by,)
    if not all(isinstance(name, str) and name for name in names):
        raise RsaError(f"by is 'file', 'agent', a condition's name or a list, not {brief(by)}")
    return tuple(dict.fromkeys(names))


def no_such_condition(name: str, conditions: Sequence[str]) -> RsaError:
    return RsaError(
        f"cannot group by {brief(name)}: no episode has a condition of that name; "
        + suggestion(name, ["file", "agent", *conditions])
    )
