"""Collects what `diagnose` needs of each trace: its features, and which rules fail on it."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from math import isnan
from sys import float_info
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim import limits
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import data_of
from rsa_sim.errors import RsaError
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import Code
from rsa_sim.questions.audit.rows import Positions

WIDEST_VECTOR = 1000


class Feature(NamedTuple):
    """A value for each trace, or NaN. If it is no number, the values are positions in `levels`."""

    name: str
    values: Values
    levels: Sequence[Any] = ()

    def at(self, rows: Positions) -> Feature:
        return self._replace(values=self.values[rows])

    def cells(self) -> list[Any]:
        """The values as the traces had them. None is missing."""
        levels = self.levels
        return [None if isnan(v) else levels[int(v)] if levels else v for v in self.values.tolist()]


class FeatureTable:
    """Takes an audit's batches, whose records must be their traces. It keeps no trace."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.too_wide: set[str] = set()  # Vectors, such as images, that give no features.
        self._first_in_group: dict[int | str, int] = {}
        self._groups: list[int] = []
        self._has_seed: list[bool] = []
        self._source_numbers: dict[tuple[str | None, str | None], int] = {}  # By file and agent.
        self._sources: list[int] = []
        self.returns: list[float | None] = []
        self.lengths: list[int] = []
        # Columns in parts, each with the rows that it is for.
        self._conditions: dict[str, list[tuple[Positions, Any]]] = defaultdict(list)
        self._signals: dict[str, list[tuple[Positions, Any]]] = defaultdict(list)
        self._codes: dict[object, list[tuple[Positions, Any]]] = defaultdict(list)

    def add(self, batch: Batch) -> None:
        start = len(self.names)
        held = list(map(data_of, batch.records))
        for row, (trace, data) in enumerate(zip(batch.records, held, strict=True), start):
            self.names.append(str(row) if trace.name is None else trace.name)
            key = None if data.is_searched else data.joint_episode or data.seed
            self._groups.append(row if key is None else self._first_in_group.setdefault(key, row))
            self._has_seed.append(isinstance(key, int))
        numbers = self._source_numbers
        self._sources += [numbers.setdefault((d.file, d.agent), len(numbers)) for d in held]
        self.returns += [episode.total_reward for episode in batch.episodes]
        self.lengths += [episode.steps for episode in batch.episodes]
        for name, rows, values in _columns([data.conditions for data in held], start):
            self._conditions[name].append((rows, _numbers_if_all_are(values)))
        for name, rows, signals in _columns([data.signals for data in held], start):
            self._add_first_steps(name, rows, [signal[0] for signal in signals])
        for rules, positions, results in batch.tables:
            rows = positions + start
            for rule, codes in zip(rules, results["code"].T, strict=True):
                self._codes[rule.name, rule.identity].append((rows, codes.copy()))
        width = len(self._conditions) + len(self._signals)
        if len(self.names) * width > limits.FEATURE_VALUES:
            raise RsaError(
                f"{len(self.names):,} traces with {width:,} features pass the limit of "
                f"{limits.FEATURE_VALUES:,} values; diagnose fewer traces"
            )

    def features(self) -> list[Feature]:
        """Those that differ between traces. A condition hides a signal of the same name."""
        columns = (*self._signals.items(), *self._conditions.items())
        found = {name: self._feature(name, parts) for name, parts in columns}
        in_order = (found[name] for name in self._conditions | self._signals)
        return [f for f in in_order if np.fmin.reduce(f.values) < np.fmax.reduce(f.values)]

    def codes(self, rule: Rule) -> NDArray[np.uint8]:
        """What each trace counts as. One that lacks the rule does not count."""
        codes = np.full(len(self.names), Code.INTERRUPTED, np.uint8)
        for rows, part in self._codes[rule.name, rule.identity]:
            codes[rows] = part
        return codes

    def groups(self) -> Positions:
        """For each trace, the first that shares its luck: its reset seed, or its joint episode."""
        return np.array(self._groups, np.intp)

    def draws(self) -> Positions:
        """For each trace, the first of its episode. Only a PettingZoo env's agents share one."""
        return np.where(self._has_seed, np.arange(len(self.names)), self.groups())

    def divisions(self) -> list[Positions]:
        """A number for each trace's file, one for its agent, and one for the two together."""
        sources = np.array(self._sources, np.intp)
        found = []
        for names in zip(*self._source_numbers, strict=True):
            numbers = {name: number for number, name in enumerate(names)}
            found.append(np.array([numbers[name] for name in names], np.intp)[sources])
        return [*found, sources]

    def repeats(self) -> Positions:
        """The traces that have the reset seed and the conditions of an earlier one."""
        groups = self.groups()
        shared = np.flatnonzero((np.bincount(groups)[groups] > 1) & self._has_seed)
        if not len(shared):
            return shared
        columns = [self._feature(*item).values[shared] for item in self._conditions.items()]
        keys = np.nan_to_num(np.column_stack([groups[shared], *columns]), nan=np.inf)
        return np.delete(shared, np.unique(keys, axis=0, return_index=True)[1])

    def _add_first_steps(self, name: str, rows: Positions, firsts: list[Any]) -> None:
        if np.size(firsts[0]) > WIDEST_VECTOR:
            self.too_wide.add(name)
            return
        try:
            block = np.array(firsts)
        except ValueError:  # The traces' vectors differ in shape.
            for n, first in enumerate(firsts):
                self._add_first_steps(name, rows[n : n + 1], [first])
            return
        for index in np.ndindex(block.shape[1:]):
            element = f"{name}[{','.join(map(str, index))}]" if index else name
            self._signals[element].append((rows, block[:, *index]))

    def _feature(self, name: str, parts: list[tuple[Positions, Any]]) -> Feature:
        values = np.full(len(self.names), np.nan)
        levels = dict[Any, int]()
        is_number = all(isinstance(part, np.ndarray) for _, part in parts)
        for rows, part in parts:
            if is_number:
                values[rows] = part
            else:
                cells = part.tolist() if isinstance(part, np.ndarray) else part
                values[rows] = [levels.setdefault(cell, len(levels)) for cell in cells]
        # A threshold beside an infinity must still be a number.
        return Feature(name, values.clip(-float_info.max, float_info.max), list(levels))


def _columns(mappings: list[Mapping[str, Any]], start: int) -> Iterator[tuple[str, Positions, Any]]:
    """Each name, some rows that have it, and their values."""
    by_names: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for n, mapping in enumerate(mappings):
        by_names[tuple(mapping)].append(n)
    for names, positions in by_names.items():
        rows = np.array(positions) + start
        cells = list(chain.from_iterable(mappings[n].values() for n in positions))
        for column, name in enumerate(names):
            yield name, rows, cells[column :: len(names)]


def _numbers_if_all_are(values: list[Any]) -> Any:
    try:
        numbers = np.frombuffer(array("d", values))
    except TypeError:  # One is text.
        return values
    may_have_bool = ((numbers == 0) | (numbers == 1)).any()
    return values if may_have_bool and bool in map(type, values) else numbers
