"""Turns a table's columns into the labels and signals of its traces.

A problem with a column is stored as a note, and is reported only if a rule uses the column.
"""

import re
import shlex
from collections import Counter

import numpy as np

from rsa_sim.engine.signals import is_binary
from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.engine.trace import Trace, data_of, trusted_trace
from rsa_sim.engine.trace_data import ANY_OTHER_LABEL
from rsa_sim.errors import RsaError, brief, listed
from rsa_sim.files.tables.columns import Cell, Column, Flags, Positions
from rsa_sim.files.tables.episode_split import EpisodeSplit
from rsa_sim.files.tables.numerals import Floats, number
from rsa_sim.files.tables.roles import UNNAMED, tidy
from rsa_sim.files.tables.signs import row_of_totals
from rsa_sim.logic.names import name_text

_LIST = re.compile(r"(?s)(frozenset)?[\[({].*[\])}]")


class Contents:
    """The labels and signals of all rows. `place` names the table in messages."""

    def __init__(self, split: EpisodeSplit, place: str) -> None:
        self._split, self._table, self._place = split, (table := split.table), place
        self._flags: dict[str, Flags] = {}
        self._filled: dict[str, Flags] = {}  # For the flags that have empty cells.
        self._signals: dict[str, Floats] = {}
        self._label_notes: dict[str, RsaError] = {}
        self._number_notes: dict[str, RsaError] = {}
        self._causes = tuple(table.causes)
        self._labels = table.first_of("labels")
        values = self._labels.values if self._labels else []
        self._sets = [self._label_set(self._labels, cell) for cell in values if self._labels]
        self._has_split_cells = any(isinstance(v, str) and re.search("[;|]", v) for v in values)
        listed_labels = frozenset[str]().union(*self._sets)
        names = Counter(column.name for column in table.columns)
        # A column gives way to a label of the labels column, in any letter case.
        taken = {label.casefold() for label in listed_labels}
        self._names = frozenset(name for name in names if name.casefold() not in taken)
        for column in table.columns:
            if column.name in listed_labels or UNNAMED.fullmatch(column.name):
                continue
            if names[column.name] > 1:
                self._refuse(column.name, f"two columns are named {brief(column.name)}; rename one")
            elif column.role in ("episode", "step", "labels"):
                self._number_notes[column.name] = self._error(
                    f"{brief(column.name)} is the {column.role} column; "
                    f"to compare it, pass --{column.role}-column ''"
                )
            elif not column.vectors:
                self._add(column)
            elif fault := column.vectors.fault:
                self._refuse(column.name, f"{table.at(column, fault[0])}: {fault[1]}")
            elif column.is_wanted:
                self._signals[column.name] = column.vectors.stacked()
        if any(map(_has_text, table.columns)) and not self._flags and not self._labels:
            self._label_notes[ANY_OTHER_LABEL] = self._error(
                f"none of the columns {listed(names)} is true or false throughout; "
                "if one holds labels, name it with --labels-column"
            )
        # As for steps in Python, keys in JSON declare no vocabulary, unless they make a table.
        is_declared = not table.is_sparse or any(column.role for column in table.columns)
        self._vocabulary = frozenset(self._flags) if is_declared and not self._labels else None

    def trace(self, rows: Positions) -> Trace:
        """The trace that consists of these rows."""
        if self._labels:
            codes = self._labels.codes[rows].tolist()
            trace = trusted_trace(tuple(map(self._sets.__getitem__, codes)))
            if self._has_split_cells:
                data_of(trace).cells = tuple(map(self._labels.values.__getitem__, codes))
        elif self._flags:
            trace = Trace.from_columns({name: flags[rows] for name, flags in self._flags.items()})
        else:
            trace = trusted_trace((frozenset(),) * len(rows))
        is_whole = len(rows) == len(self._table) and (np.diff(rows) == 1).all()
        taken = slice(None) if is_whole else rows  # A slice needs no copy.
        trace.labels, held = self._vocabulary, data_of(trace)
        held.signals = {name: values[taken] for name, values in self._signals.items()}
        held.given = dict.fromkeys(self._flags) | {
            name: np.flatnonzero(filled[rows]) for name, filled in self._filled.items()
        }
        held.notes, held.number_notes = self._label_notes, self._number_notes
        held.causes = self._causes
        held.columns = self._names
        return trace

    def _add(self, column: Column) -> None:
        table, name, numbers = self._table, column.name, column.numbers
        if not column.non_flag and not self._labels:
            self._add_flags(column, column.name_with_hash or name)
            if fault := table.number_fault(column):
                self._number_notes[name] = self._error(fault)
            if column.name_with_hash and numbers is not None:
                self._signals[name] = numbers
        elif fault := table.number_fault(column):
            hint = "" if self._labels else _labels_hint(column)
            self._number_notes[name] = self._error(fault + hint)
            self._label_notes[name] = self._error((table.flag_fault(column) or fault) + hint)
        elif numbers is not None:
            self._signals[name] = numbers
            if not is_binary(numbers):
                position, cell = column.non_flag or (column.first(""), "")
                self._label_notes[name] = self._error(
                    f"{table.at(column, position)}: expected true or false (1/0, true/false, "
                    f"yes/no), not {brief(cell)} at step {self._split.step_of(position)}; "
                    f"if it is a number, compare it, as in `{name_text(name)} > 0`"
                )

    def _add_flags(self, column: Column, name: str) -> None:
        self._flags[name] = column.flags
        if "" not in column.values:
            return
        self._filled[name] = np.array([cell != "" for cell in column.values])[column.codes]
        if not self._table.is_sparse and (column.has_false or not column.flags.any()):
            place = self._table.at(column, column.first(""))
            self._label_notes[name] = self._error(
                f"{place} is empty, so it is not known whether {brief(name)} was true; fill in "
                f"such cells, or if empty means false, write `default({name_text(name)}, 0) == 1`"
            )

    def _label_set(self, column: Column, cell: Cell) -> Labels:
        parts = re.split("[;|]", cell) if isinstance(cell, str) else cell
        labels = as_labels(list(filter(None, map(tidy, parts))))
        # "a, b" and "['a', 'b']" are one label each, which a rule about `a` would overlook.
        for label in labels if isinstance(cell, str) else ():
            is_list = _LIST.fullmatch(label)
            inner = re.split(r"""[][(){}'",\n]""" if is_list else "[,\n]", label)
            for part in set(map(tidy, inner)) - {label, ""} - self._label_notes.keys():
                text = (
                    f"{self._table.at(column, column.first(cell))}: {brief(label)} is read as one "
                    f"label, not as {brief(part)}; separate labels with ';', or take the comma out"
                )
                self._refuse(part, text)
        return labels

    def _error(self, text: str) -> RsaError:
        is_last_row = text.startswith(self._table.row(len(self._table) - 1) + ",")
        totals = row_of_totals(self._table) if is_last_row else None
        return RsaError(f"{self._place}: {text}" + (f"; {totals}" if totals else ""))

    def _refuse(self, name: str, text: str) -> None:
        self._label_notes[name] = self._number_notes[name] = self._error(text)


def _has_text(column: Column) -> bool:
    return bool(column.non_number) and not (column.has_dates or column.role or column.vectors)


def _labels_hint(column: Column) -> str:
    """The end of an error, for a column that has words where a rule expects numbers."""
    word = str(column.non_flag.cell) if column.non_flag else ""
    is_word = _has_text(column) and word[:1].isalpha() and column.non_flag == column.non_number
    if not is_word or any(np.isfinite(number(str(cell)) or np.nan) for cell in column.values[:99]):
        return ""
    option = f"--labels-column {shlex.quote(column.name)}"
    return f"; to test for a word, pass {option} and write it alone, as in `F {name_text(word)}`"
