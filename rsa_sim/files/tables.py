"""From a table's columns to traces."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.engine.trace import ANY_OTHER_LABEL, Trace, amended, trusted_trace
from rsa_sim.errors import RsaError, RsaWarning, brief, listed
from rsa_sim.files.columns import Cell, Column, Positions, RawTable
from rsa_sim.files.cutting import Cut, episode_numbers, episode_of, paired
from rsa_sim.files.miscuts import signs_of_miscut
from rsa_sim.files.roles import UNNAMED, tidy

# From the number of a file and an episode in it, the name of its trace.
Namer = Callable[[int, tuple[str, ...]], str]

_LIST = re.compile(r"(?s)(frozenset)?[\[({].*[\])}]")


class TableReader:
    """`place` names the table in messages."""

    def __init__(self, table: RawTable, place: str) -> None:
        self._table, self._place = table, place
        self._episode_columns, self._labels = table.with_role("episode"), table.the("labels")
        self._columns = [
            column
            for column in table.columns
            if column.role in (None, "time", "end") and not UNNAMED.fullmatch(column.name)
        ]
        self._notes: dict[str, RsaError | RsaWarning] = {}

    def traces(self, name_of: Namer) -> Iterator[Trace | RsaWarning]:
        """The warnings come first. Parts of an episode are joined if they get the same name."""
        if not len(self._table):
            raise RsaError("the table has a header but no rows")
        cut = Cut(self._table, self._episodes(name_of))
        yield from map(RsaWarning, self._table.cautions)
        yield from (RsaWarning(self._place + sign) for sign in signs_of_miscut(cut))
        build = self._from_labels(self._labels) if self._labels else self._from_flags()
        for name, (low, high) in zip(self._names(cut, name_of), pairwise(cut.edges), strict=True):
            rows = cut.order[low:high]
            start = 0 if cut.steps is None else int(cut.steps[rows[0]])
            ended = cut.ending(rows[-1])
            yield amended(build(rows), name=name, start=start, ended=ended, _notes=self._notes)

    def _name_at(self, position: int, name_of: Namer) -> str:
        return name_of(self._table.file_of(position), episode_of(self._episode_columns, position))

    def _episodes(self, name_of: Namer) -> Positions:
        episodes = episode_numbers(self._table)
        if len(self._table.file_starts) == 1:
            return episodes
        parts = paired(self._table.files(), episodes)
        names = {first: self._name_at(first, name_of) for first in np.unique(parts).tolist()}
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names.values()))}
        joined = np.zeros_like(parts)
        joined[list(names)] = [numbers[name] for name in names.values()]
        return paired(joined[parts], episodes)

    def _names(self, cut: Cut, name_of: Namer) -> Iterator[str]:
        """Where end columns split an episode, its traces are numbered from 0."""
        names = [self._name_at(row, name_of) for row in cut.order[cut.edges[:-1]].tolist()]
        totals, so_far = Counter(names), Counter[str]()
        for name in names:
            yield name if totals[name] == 1 else f"{name}/{so_far[name]}"
            so_far[name] += 1

    def _from_flags(self) -> Callable[[Positions], Trace]:
        flags = {}
        for column in self._columns:
            if column.name in flags or isinstance(self._notes.get(column.name), RsaError):
                self._refuse(column.name, f"two columns are named {brief(column.name)}; rename one")
            elif fault := self._table.flag_fault(column):
                self._refuse(column.name, fault)
            else:
                flags[column.name] = column.flags
                if "" in column.values and (column.says_false or not column.flags.any()):
                    self._doubt(
                        column.name,
                        f"{self._table.at(column, column.first(''))} is empty, "
                        "and an empty cell counts as false",
                    )
        if not flags:
            names = listed(column.name for column in self._table.columns)
            self._refuse(
                ANY_OTHER_LABEL,
                f"none of the columns {names} is true or false throughout; "
                "if one holds labels, name it with --labels-column",
            )
            return lambda rows: trusted_trace((frozenset(),) * len(rows), labels=frozenset())
        return lambda rows: Trace.from_columns(
            {label: column[rows] for label, column in flags.items()}
        )

    def _from_labels(self, column: Column) -> Callable[[Positions], Trace]:
        sets = [self._label_set(column, value) for value in column.values]
        seen = frozenset[str]().union(*sets)
        for other in self._columns:
            if other.name not in seen:
                self._refuse(
                    other.name,
                    f"{brief(other.name)} is a column, "
                    f"but the labels come from the column {brief(column.name)}; keep one form",
                )
        return lambda rows: trusted_trace(tuple(map(sets.__getitem__, column.codes[rows].tolist())))

    def _label_set(self, column: Column, cell: Cell) -> Labels:
        parts = re.split("[;|]", cell) if isinstance(cell, str) else cell
        labels = as_labels(list(filter(None, map(tidy, parts))))
        # "a, b" and "['a', 'b']" are one label each, which a rule about `a` would overlook.
        for label in labels if isinstance(cell, str) else ():
            is_list = _LIST.fullmatch(label)
            inner = re.split(r"""[][(){}'",\n]""" if is_list else "[,\n]", label)
            for part in set(map(tidy, inner)) - {label, ""} - self._notes.keys():
                text = (
                    f"{self._table.at(column, column.first(cell))}: {brief(label)} is read as one "
                    f"label, not as {brief(part)}; separate labels with ';'"
                )
                (self._refuse if is_list else self._doubt)(part, text)
        return labels

    def _refuse(self, label: str, text: str) -> None:
        self._notes[label] = RsaError(f"{self._place}: {text}")

    def _doubt(self, label: str, text: str) -> None:
        self._notes[label] = RsaWarning(f"{self._place}: {text}")
