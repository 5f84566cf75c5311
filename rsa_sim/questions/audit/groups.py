"""`by=`: a tally for each file, agent or value of a condition."""

from __future__ import annotations

import pickle
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf
from typing import IO, Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import amended
from rsa_sim.engine.trace_data import is_number
from rsa_sim.errors import RsaError, brief, listed, suggestion, warn
from rsa_sim.questions.audit.batch import Batch, RuleSetCounts, Samples
from rsa_sim.questions.audit.rows import EpisodeRow, named

Key = tuple[Any, ...]

_MOST_NUMBERS = 12
_BANDS = 5
_EPISODES_AT_ONCE = 10_000


class _Values:
    """The values seen for one name of `by`."""

    def __init__(self) -> None:
        self.numbers: set[float] = set()  # No more than it takes to know that there are bands.
        self.others: dict[object, int] = {}  # Each with its rank, in order of appearance.
        self.least, self.greatest = inf, -inf
        self.edges: list[float] = []

    def add(self, value: Any) -> None:
        if is_number(value):
            self.least, self.greatest = min(self.least, value), max(self.greatest, value)
            if len(self.numbers) <= _MOST_NUMBERS:
                self.numbers.add(value)
        elif value is not None:
            self.others.setdefault(value, len(self.others))

    def finish(self) -> None:
        if len(self.numbers) > _MOST_NUMBERS:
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
    """Splits batches by group. Bands are known only at the end, so the rows wait in `file`."""

    def __init__(self, by: Sequence[str], file: IO[bytes]) -> None:
        self._by, self._file, self._chunks = by, file, 0
        self._values = [_Values() for _ in by]
        self._conditions: set[str] = set()
        self._rule_sets: dict[RuleSet, int] = {}
        self._episodes: list[EpisodeRow] = []
        self._results: dict[int, list[Any]] = defaultdict(list)  # By the number of the rule set.
        self._traces = 0
        self._samples = Samples()

    def add(self, batch: Batch) -> None:
        for episode in batch.episodes:
            for values, value in zip(self._values, episode.values(self._by), strict=True):
                values.add(value)
            if len(self._conditions) < limits.GROUPS:
                self._conditions.update(episode.conditions)
        self._check_count(max(len(values.others) for values in self._values))
        for position, (trace, kinds) in batch.samples.traces.items():
            name = str(self._traces + position) if trace.name is None else trace.name
            self._samples.add(self._traces + position, amended(trace, name=name), kinds)
        for share in batch.shares:
            number = self._rule_sets.setdefault(share.rules, len(self._rule_sets))
            positions = np.array(share.positions) + len(self._episodes)
            self._results[number].append((positions, share.results))
        self._episodes += named(batch.episodes, self._traces)
        self._traces += len(batch.episodes)
        if len(self._episodes) >= _EPISODES_AT_ONCE:
            self._store()

    def batches(self) -> Iterator[tuple[Key, Batch]]:
        """Once all are added: each group's share of the episodes, in their order."""
        self._store()
        self._finish_values()
        self._file.seek(0)
        rule_sets, first = list(self._rule_sets), 0
        seen: set[Key] = set()
        for _ in range(self._chunks):
            episodes, results = pickle.load(self._file)
            members = defaultdict(list)
            for position, episode in enumerate(episodes):
                key = tuple(map(_Values.group_of, self._values, episode.values(self._by)))
                members[key].append(position)
            seen.update(members)
            self._check_count(len(seen))
            for key, chosen in members.items():
                samples = {
                    n: sample[0]
                    for n, position in enumerate(chosen)
                    if (sample := self._samples.traces.get(first + position))
                }
                shares = []
                for number, (positions, rows) in results.items():
                    places = np.searchsorted(positions, chosen) % len(positions)
                    if len(found := np.flatnonzero(positions[places] == chosen)):
                        share = RuleSetCounts(rule_sets[number])
                        share.fill(found.tolist(), rows[places[found]], samples)
                        shares.append(share)
                yield key, Batch.of([episodes[n] for n in chosen], shares)
            first += len(episodes)

    def order_of(self, key: Key) -> list[tuple[int, Any]]:
        return list(map(_Values.order_of, self._values, key))

    def _store(self) -> None:
        results = {
            number: tuple(map(np.concatenate, zip(*parts, strict=True)))
            for number, parts in self._results.items()
        }
        pickle.dump((self._episodes, results), self._file)
        self._episodes, self._results, self._chunks = [], defaultdict(list), self._chunks + 1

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
