"""A table's columns, gathered a block of rows at a time, and what their cells mean."""

import re
import unicodedata
from array import array
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Only Parquet has cells that are lists.
Cell = str | tuple[str, ...]

_WORDS = dict.fromkeys(("true", "yes", "t", "y"), True) | dict.fromkeys(
    ("false", "no", "f", "n"), False
)
# "1,000" is left out: it may be a thousand.
_NUMBER = re.compile(r"[+-]?([01])(?:\.0*|,00?)?(?:e[+-]?0+)?")
INDEX = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_CLOCK = re.compile(f"(?i){INDEX.pattern}|t|time|time_?step|tick|frame|index")


class ColumnRoles(NamedTuple):
    """The columns with a special role. None means the usual name, and "" means none."""

    episode: str | None = None
    step: str | None = None
    labels: str | None = None

    def role(self, column: str) -> str | None:
        """Names match in any letter case: a missed `Episode` would join all episodes."""
        wanted = [(tidy(name), role) for role, name in self._asdict().items() if name]
        wanted += [(role, role) for role, name in self._asdict().items() if name is None]
        return next((role for name, role in wanted if name.casefold() == column.casefold()), None)


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff").strip())


def truth(cell: Cell) -> bool | None:
    if not isinstance(cell, str):
        return None
    word = cell.casefold()
    if number := _NUMBER.fullmatch(word):
        return None if word.startswith("-1") else number[1] == "1"
    return _WORDS.get(word)


class Column:
    """Holds each distinct cell once. One with no role is dropped at its first misfit."""

    def __init__(self, name: str, role: str | None) -> None:
        self.name, self.role = name, role
        self.values: list[Cell] = []
        # The position and the text of the first cell that is neither true, false nor empty.
        self.misfit: tuple[int, Cell] | None = None
        self.empties = 0
        # Whether it is an index or a clock that goes back to its first value.
        self.restarts = False
        self._ticks: list[Cell] | None = [] if _CLOCK.fullmatch(name) else None
        self._numbers: dict[Cell, int] = {}
        self._codes = array("I")

    def extend(self, cells: Sequence[Cell]) -> None:
        self.empties += cells.count("")
        if self._ticks is not None and not self.restarts:
            self._ticks = [*self._ticks[:1], *self._ticks[-1:], *cells]
            self.restarts = [cell for cell, _ in groupby(self._ticks)].count(self._ticks[0]) > 1
        if self.misfit:
            return
        for cell in dict.fromkeys(cells):
            if cell not in self._numbers:
                value = tidy(cell) if isinstance(cell, str) else cell
                if not self.role and value != "" and truth(value) is None:
                    self.misfit = len(self._codes) + cells.index(cell), value
                    return
                self._numbers[cell] = len(self.values)
                self.values.append(value)
        self._codes.extend(map(self._numbers.__getitem__, cells))

    @property
    def needs_more(self) -> bool:
        return not self.misfit or self._ticks is not None

    @property
    def codes(self) -> NDArray[np.uint32]:
        """For each row, the position of its cell in `values`."""
        return np.frombuffer(self._codes, np.uint32)

    @property
    def says_false(self) -> bool:
        """Whether it writes false out, unlike a column of ticks and blanks."""
        return any(truth(value) is False for value in self.values)

    def first(self, value: Cell) -> int:
        """The position of the first cell with a value."""
        return int(np.array([known == value for known in self.values])[self.codes].argmax())


class RawTable(NamedTuple):
    """`rows` has the number that the user sees beside each row."""

    columns: list[Column]
    rows: NDArray[np.int64]
    cautions: list[str]
