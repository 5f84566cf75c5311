"""Stores one column of a table, and finds whether it holds flags, numbers, dates or text."""

import re
from array import array
from collections.abc import Sequence
from functools import cached_property
from itertools import count, filterfalse
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from rsa_sim.files.tables import numerals
from rsa_sim.files.tables.dates import is_date
from rsa_sim.files.tables.numerals import LONG_NUMBER, Floats, number, ranks
from rsa_sim.files.tables.roles import CLOCKS, Role, tidy
from rsa_sim.files.tables.vectors import PRINTED_VECTOR, VectorColumn

# Only Parquet and JSON have cells that are lists.
Cell = str | tuple[str, ...]
Positions = NDArray[np.intp]
Flags = NDArray[np.bool_]

_WORDS = {word: word[0] in "ty" for word in ("true", "yes", "t", "y", "false", "no", "f", "n")}
# "1,000" is left out: it may be a thousand.
_ZERO_OR_ONE = re.compile(r"[+-]?([01])(?:\.0*|,00?)?(?:e[+-]?0+)?")
_MOST_TEXTS = 50_000


def truth(cell: Cell) -> bool | None:
    """True or False if the cell spells one of them, and else None."""
    if not isinstance(cell, str):
        return None
    word = cell.casefold()
    if digit := _ZERO_OR_ONE.fullmatch(word):
        return None if word.startswith("-1") else digit[1] == "1"
    return _WORDS.get(word)


class BadCell(NamedTuple):
    position: int
    cell: Cell


class Column:
    """Filled a block of rows at a time, and stored compactly.

    Flags and text are stored as the distinct `values`, with a code for each row; numbers as floats.
    Text that no role needs is no longer stored once it has many distinct values.
    """

    def __init__(self, name: str, role: Role | None, is_wanted: bool = True) -> None:
        self.name, self.role, self.is_wanted = name, role, is_wanted
        self.name_with_hash: str | None = None  # `#a`, as the # may be part of the name.
        self.length = self.empties = 0
        self.values: list[Cell] = []
        # The first cell that is neither true, false nor empty, and the first that is no number.
        self.non_flag: BadCell | None = None
        self.non_number: BadCell | None = None
        self.parser = numerals.NumberParser()
        self.has_dates = False
        self.is_typed = False  # Whether the file stores numbers here, not text to be interpreted.
        self.vectors: VectorColumn | None = None
        self._keeps_text = role in ("episode", "labels")
        self._keeps_digits = role == "time"
        self._digits: list[str] = []  # The cells of each block of numbers, joined by NUL.
        self._code_of: dict[Cell, int] = {}
        self._codes = array("I")
        self._numbers: list[Floats] = []

    def extend(self, cells: Sequence[Cell]) -> None:
        if self.is_wanted and cells:
            if not self.non_flag and not self._add_codes(cells):
                self._find_non_flag(cells)
            if self.non_flag and not self.non_number and self.role != "episode":
                self._add_numbers(cells, self.length)
            if self.vectors:
                self.vectors.extend_printed(list(map(str, cells)))
            is_text = self.non_number and len(self.values) < _MOST_TEXTS
            if self.has_cells and (self._keeps_text or is_text or not self.non_flag):
                self._add_distinct(cells)
                self._add_codes(cells)
            if self._numbers:
                self.empties += int(np.isnan(self._numbers[-1]).sum())
            elif "" in self._code_of or len(self._codes) <= self.length:
                self.empties += cells.count("")
        self.length += len(cells)

    def extend_indexed(self, distinct: Sequence[str], choices: Positions) -> None:
        """Like `extend`, where `choices` has each row's index into `distinct`."""
        is_settled = not self.non_flag and all(map(self._code_of.__contains__, distinct))
        if not (is_settled or (self.role == "episode" and self.non_flag)):
            self.extend(list(map(distinct.__getitem__, choices.tolist())))
            return
        if not is_settled:
            _, firsts = np.unique(choices, return_index=True)
            self._add_distinct([distinct[place] for place in firsts.argsort()])
        codes = np.array([self._code_of[cell] for cell in distinct], np.uint32)
        self._codes.frombytes(codes[choices].tobytes())
        self.empties += int(np.array([not cell for cell in distinct])[choices].sum())
        self.length += len(choices)

    def _add_codes(self, cells: Sequence[Cell]) -> bool:
        """Add the cells if all are among the known values, and say whether they were."""
        try:
            codes = np.fromiter(map(self._code_of.__getitem__, cells), np.uint32, len(cells))
        except KeyError:
            return False
        self._codes.frombytes(codes.tobytes())
        return True

    @property
    def keeps_only_numbers(self) -> bool:
        return self.is_wanted and bool(self._numbers) and not (self._keeps_text or self._digits)

    def extend_numbers(self, numbers: Floats) -> None:
        """A quicker `extend`, allowed once `keeps_only_numbers` is true."""
        self._numbers.append(numbers)
        self.empties += int(np.isnan(numbers).sum())
        self.length += len(numbers)

    def _find_non_flag(self, cells: Sequence[Cell]) -> None:
        for cell in dict.fromkeys(cells):
            value = "" if cell in self._code_of else _tidied(cell)
            if value != "" and truth(value) is None:
                self.non_flag = BadCell(self.length + cells.index(cell), value)
                self.has_dates = isinstance(value, str) and is_date(value)
                is_clock = self.name in CLOCKS
                self._keeps_digits |= is_clock and any(map(LONG_NUMBER.match, map(str, cells)))
                self._keeps_text |= self.has_dates
                if self.length and self.role != "episode":
                    self._add_numbers([self.values[code] for code in self._codes], 0)
                return

    def _add_numbers(self, cells: Sequence[Cell], first: int) -> None:
        try:
            numbers = self.parser.read(cast(Sequence[str], cells), first)
        except TypeError:  # A cell that is a list.
            numbers = None
        if numbers is not None:
            self._numbers.append(numbers)
            self._digits += ["\0".join(cast(Sequence[str], cells))] if self._keeps_digits else []
            return
        place, bad = self.non_number = next(
            BadCell(position, _tidied(cell))
            for position, cell in enumerate(cells, first)
            if not isinstance(cell, str) or number(cell) is None
        )
        before = [*self._numbers, np.array([number(str(c)) for c in cells[: place - first]])]
        if not self.role and PRINTED_VECTOR.match(str(bad)) and np.isnan(np.hstack(before)).all():
            self.as_vectors(first)
        self._numbers.clear()

    def as_vectors(self, first: int) -> VectorColumn:
        """Where to add the rows of a column whose vectors begin at position `first`."""
        if not self.vectors:
            self.vectors = VectorColumn()
            self.vectors.extend_lists([None] * first)
            self.non_flag = self.non_number = BadCell(first, "[...]")
        return self.vectors

    def _add_distinct(self, cells: Sequence[Cell]) -> None:
        new = list(filterfalse(self._code_of.__contains__, dict.fromkeys(cells)))
        self._code_of.update(zip(new, count(len(self.values))))
        self.values += map(_tidied, new)

    @property
    def has_cells(self) -> bool:
        """Whether `values` and `codes` cover every row."""
        return len(self._codes) == self.length

    @property
    def codes(self) -> NDArray[np.uint32]:
        """For each row, the position of its cell in `values`."""
        return np.frombuffer(self._codes, np.uint32)

    @cached_property
    def numbers(self) -> Floats | None:
        """With NaN for a gap, and 1 for true. None if there is text, or it was not wanted."""
        if self.is_wanted and not self.non_flag:
            return np.array(list(map(truth, self.values)), float)[self.codes]
        if len(self._numbers) > 1:
            self._numbers = [np.concatenate(self._numbers)]
        return self._numbers[0] if self._numbers and self.is_wanted else None

    @cached_property
    def sort_keys(self) -> Floats:
        """The numbers, or their ranks if as floats some different times would be equal."""
        numbers = np.asarray(self.numbers)
        if not self._digits or (distinct := len(np.unique(numbers))) == self.length:
            return numbers
        cells = "\0".join(self._digits).split("\0")
        is_exact = len(set(cells)) == distinct
        return numbers if is_exact else ranks(list(map(numerals.exact_number, cells)))

    @cached_property
    def flags(self) -> Flags:
        """For a column of true, false and empty cells."""
        return np.array([bool(truth(value)) for value in self.values])[self.codes]

    @cached_property
    def cell_ids(self) -> Positions | None:
        """For each row, a number that is equal where the cells are. None if it is not stored."""
        if self.has_cells:
            first: dict[Cell, int] = {}
            return np.array([first.setdefault(v, n) for n, v in enumerate(self.values)])[self.codes]
        return None if self.numbers is None else np.unique(self.sort_keys, return_inverse=True)[1]

    @property
    def has_false(self) -> bool:
        """Whether some cell says false, unlike in a column that has only trues and blanks."""
        return any(truth(value) is False for value in self.values)

    def first(self, value: Cell) -> int:
        """The position of the first cell with a value."""
        return int(np.array([known == value for known in self.values])[self.codes].argmax())

    def text(self, position: int) -> str:
        if self.has_cells or self.numbers is None:
            return str(self.values[self.codes[position]])
        if self._digits:
            return "\0".join(self._digits).split("\0")[position].strip()
        return f"{self.numbers[position]:.15g}".replace("nan", "")


def _tidied(cell: Cell) -> Cell:
    return cell if isinstance(cell, tuple) else cell.strip() if cell.isascii() else tidy(cell)
