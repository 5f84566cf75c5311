"""Turns a `RawTable` into named traces, with their labels and signals.

A problem with a column is stored as a note, and is reported only if a rule uses the column.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count, pairwise

import numpy as np

from rsa_sim.engine.signals import is_binary
from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.engine.trace import Trace, amended, data_of, trusted_trace
from rsa_sim.engine.trace_data import ANY_OTHER_LABEL
from rsa_sim.errors import RsaError, RsaWarning, brief, listed
from rsa_sim.files.tables import signs
from rsa_sim.files.tables.arrow import LIST_MARK, Flags, Floats, Positions
from rsa_sim.files.tables.clock import TableClock
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.episode_split import EpisodeSplit, episode_numbers, episode_of, pair_ids
from rsa_sim.files.tables.numerals import number
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import UNNAMED, tidy
from rsa_sim.logic.names import name_text

_PRINTED_LIST = re.compile(r"(?s)(frozenset)?[\[({].*[\])}]")


def table_traces(
    table: RawTable, name_of: Callable[[int, tuple[str, ...]], str]
) -> Iterator[Trace | RsaWarning]:
    """Its warnings, then its traces. `name_of` takes a file's number and the episode cells."""

    def name_at(row: int) -> str:
        return name_of(table.files[row], episode_of(table, row))

    if not len(table):
        raise RsaError("the table has a header but no rows")
    try:
        episodes = episode_numbers(table)
        if table.file_sizes:  # Rows of different files are one episode only if they get one name.
            firsts, parts = np.unique(pair_ids(table.files, episodes), return_inverse=True)
            by_name = np.unique(list(map(name_at, firsts)), return_inverse=True)[1]
            episodes = pair_ids(by_name[parts], episodes)
        split = EpisodeSplit(table, episodes)
    except RsaError as error:
        raise RsaError("; ".join(filter(None, [str(error), signs.row_of_totals(table)]))) from None
    yield from table.warnings
    sign = signs.first_sign(split)
    if sign:
        table.withhold(sign)
    contents = _Contents(split)
    names = list(map(name_at, split.order[split.bounds[:-1]].tolist()))
    # Where end columns split an episode into several traces, those are numbered from 0.
    numbers = {name: count() for name, total in Counter(names).items() if total > 1}
    for name, (low, high) in zip(names, pairwise(split.bounds), strict=True):
        rows = split.order[low:high]
        title = f"{name}/{next(numbers[name])}" if name in numbers else name
        start = 0 if split.steps is None else int(split.steps[rows[0]])
        yield amended(contents.trace(rows), name=title, start=start, ended=split.ending(rows[-1]))


class _Contents:
    """The labels and signals of all rows."""

    def __init__(self, split: EpisodeSplit) -> None:
        self._split = split
        table = split.table
        self._table = table
        self._flags: dict[str, Flags] = {}
        self._filled: dict[str, Flags] = {}  # For the flags that have empty cells.
        self._signals: dict[str, Floats] = {}
        self._label_notes: dict[str, RsaError] = {}
        self._number_notes: dict[str, RsaError] = {}
        time = table.first_of("time")
        self._clock = time and TableClock(table, time)
        self._labels = table.first_of("labels")
        cells = self._labels.distinct[0] if self._labels else []
        self._sets = list(map(self._label_set, cells))
        self._has_split_cells = any(re.search("[;|]", cell) for cell in cells)
        labels = frozenset[str]().union(*self._sets)
        names = Counter(column.name for column in table.columns)
        # A column gives way to a label of the labels column, in any letter case.
        taken = {label.casefold() for label in labels}
        self._names = frozenset(name for name in names if name.casefold() not in taken)
        needed = table.needed(labels)
        for column in table.columns:
            if column.name in labels or UNNAMED.fullmatch(column.name):
                continue
            if names[column.name] > 1:
                self._refuse(column.name, f"two columns are named {brief(column.name)}; rename one")
            elif column.role in ("episode", "step", "labels"):
                self._number_notes[column.name] = self._error(
                    f"{brief(column.name)} is the {column.role} column; "
                    f"to compare it, pass --{column.role}-column ''"
                )
            elif column.name in needed or column.flags is not None:
                self._add(column)
        # As for steps in Python, keys in JSON declare no vocabulary, unless they make a table.
        is_declared = not table.is_json or any(column.role for column in table.columns)
        self._vocabulary = frozenset(self._flags) if is_declared and not self._labels else None

    def trace(self, rows: Positions) -> Trace:
        """The trace that consists of these rows."""
        if self._labels:
            cells, codes = self._labels.distinct
            trace = trusted_trace(tuple(map(self._sets.__getitem__, codes[rows].tolist())))
            if self._has_split_cells:
                data_of(trace).cells = tuple(map(cells.__getitem__, codes[rows].tolist()))
        elif self._flags:
            trace = trusted_trace(())
            data_of(trace).length = len(rows)
            packed = {name: np.packbits(on[rows]).tobytes() for name, on in self._flags.items()}
            data_of(trace).packed = packed
        else:
            trace = trusted_trace((frozenset(),) * len(rows))
        is_whole = len(rows) == len(self._table) and (np.diff(rows) == 1).all()
        taken = slice(None) if is_whole else rows  # A slice needs no copy.
        trace.labels = self._vocabulary
        data = data_of(trace)
        data.signals = {name: values[taken] for name, values in self._signals.items()}
        given = {name: np.flatnonzero(filled[rows]) for name, filled in self._filled.items()}
        data.given = dict.fromkeys(self._flags) | given
        data.notes = self._label_notes
        data.number_notes = self._number_notes
        data.causes = self._table.causes
        data.columns = self._names
        if self._clock:
            self._clock.set_times(data, rows)
        return trace

    def _add(self, column: Column) -> None:
        table = self._table
        name = column.name
        vectors = column.as_vectors() if column.numbers is None and not column.role else None
        if isinstance(vectors, tuple):
            self._refuse(name, f"{table.at(column, vectors[0])}: {vectors[1]}")
        elif vectors is not None:
            self._signals[name] = vectors
        elif column.non_number is not None:
            self._refuse_text(column, column.non_number)
        elif column.flags is not None and not self._labels:
            self._add_flags(column, column.flags)
        elif column.numbers is not None:
            self._signals[name] = column.numbers
            if not is_binary(column.numbers):
                position = column.non_flag
                if position is None:  # Beside a labels column, it has flags and an empty cell.
                    position = int(np.isnan(column.numbers).argmax())
                self._label_notes[name] = self._error(
                    f"{table.expected(column, position)} at step {self._split.step_of(position)};"
                    f" if it is a number, compare it, as in `{name_text(name)} > 0`"
                )
        is_clear = column.flags is not None and "1.000" not in column.distinct[0]
        ambiguity = None if column.numbers is None or is_clear else table.ambiguity(column)
        if ambiguity:
            self._number_notes[name] = self._error(ambiguity)
            self._signals.pop(name, None)

    def _add_flags(self, column: Column, flags: Flags) -> None:
        name = column.name
        self._flags[name] = flags
        if "" in column.distinct[0]:
            self._filled[name] = column.mapped(bool)
            if not self._table.is_json and (column.has_false or not flags.any()):
                self._label_notes[name] = self._error(
                    f"{self._table.at(column, int(self._filled[name].argmin()))} is empty, so it "
                    f"is not known whether {brief(name)} was true; fill in such cells, or if empty "
                    f"means false, write `default({name_text(name)}, 0) == 1`"
                )

    def _refuse_text(self, column: Column, position: int) -> None:
        table = self._table
        word = column.text(position)
        hint = ""
        if not (self._labels or column.has_dates or column.role):
            has_numbers = any(np.isfinite(number(cell) or np.nan) for cell in column.head)
            if word[:1].isalpha() and not has_numbers:
                hint = f"; to test for a word, pass --labels-column {brief(column.name)} and write "
                hint += f"it alone, as in `F {name_text(word)}`"
            if all(other.flags is None for other in table.columns):
                self._label_notes[ANY_OTHER_LABEL] = self._error(
                    f"none of the columns {listed(c.name for c in table.columns)} is true or false "
                    "throughout; if one holds labels, name it with --labels-column"
                )
        self._refuse(column.name, table.expected(column, column.non_flag or 0) + hint)
        fault = table.expected(column, position, "a number")
        self._number_notes[column.name] = self._error(fault + hint)

    def _label_set(self, cell: str) -> Labels:
        is_list = LIST_MARK in cell
        parts = cell.split(LIST_MARK) if is_list else re.split("[;|]", cell)
        labels = as_labels(list(filter(None, map(tidy, parts))))
        # "a, b" and "['a', 'b']" are one label each, which a rule about `a` would overlook.
        for label in () if is_list else labels:
            marks = r"""[][(){}'",\n]""" if _PRINTED_LIST.fullmatch(label) else "[,\n]"
            for part in set(map(tidy, re.split(marks, label))) - {label, ""}:
                if self._labels and part not in self._label_notes:
                    values, codes = self._labels.distinct
                    place = self._table.at(self._labels, (codes == values.index(cell)).argmax())
                    text = f"{place}: {brief(label)} is read as one label, not as {brief(part)}"
                    self._refuse(part, f"{text}; separate labels with ';', or take the comma out")
        return labels

    def _error(self, text: str) -> RsaError:
        is_last_row = text.startswith(self._table.row(len(self._table) - 1) + ",")
        totals = signs.row_of_totals(self._table) if is_last_row else None
        return RsaError(f"{self._table.place}: {text}" + (f"; {totals}" if totals else ""))

    def _refuse(self, name: str, text: str) -> None:
        self._label_notes[name] = self._number_notes[name] = self._error(text)
