"""One column of a table, which is read as flags, numbers, times, vectors or text on demand."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsa_sim.files.tables import arrow, dates, vectors
from rsa_sim.files.tables.arrow import Cells, Flags, Floats, Positions
from rsa_sim.files.tables.numerals import is_gap, number, truth, usual_numbers
from rsa_sim.files.tables.roles import IDS_AND_CLOCKS, INDEX, Role, tidy

_HEAD_ROWS = 32  # A look at these rows settles most questions about a column.
_LONG_NUMBER = 10**6  # From here on, a float cannot hold nine decimals.
_FIRST_GROUP = r"^\s*[+\-\x{2212}]?[1-9]\d{0,2}"  # The digits before a mark between thousands.


class Column:
    """A table's column. `head` has its first cells as text.

    Args:
        name: Its name in the header.
        role: Its role, if it has one.
        cells: Text, or values of any type from Parquet.
        lists: For vectors from JSON, each row's value.
    """

    def __init__(
        self, name: str, role: Role | None, cells: Cells, lists: Sequence[Any] | None = None
    ) -> None:
        self.name = name
        self.role = role
        self.cells = cells
        self._lists = lists
        self.head = _texts(cells[:_HEAD_ROWS])

    def text(self, position: int) -> str:
        return _texts(self.cells[position : position + 1])[0]

    @cached_property
    def distinct(self) -> tuple[list[str], Positions]:
        """The different cells, in order of first appearance; and each row's index into them."""
        encoded = pc.dictionary_encode(arrow.as_text(self.cells), null_encoding="encode")
        index: dict[str, int] = {}
        texts = _texts(encoded.chunks[-1].dictionary)
        merged = np.array([index.setdefault(text, len(index)) for text in texts])
        codes = pa.chunked_array([chunk.indices for chunk in encoded.chunks])
        return list(index), merged[arrow.to_numpy(codes, "int32")]

    def mapped(self, read: Callable[[str], Any], dtype: type = bool) -> Any:
        """An array of what `read` gives for each row."""
        values, codes = self.distinct
        return np.array(list(map(read, values)), dtype)[codes]

    def first(self, is_wanted: Callable[[str], bool]) -> int | None:
        """The position of the first such cell."""
        for position, cell in enumerate(self.head):
            if is_wanted(cell):
                return position
        found = self.mapped(is_wanted)
        return int(found.argmax()) if found.any() else None

    @cached_property
    def non_flag(self) -> int | None:
        """The position of the first cell that is neither true, false nor empty."""
        return self.first(lambda cell: bool(cell) and truth(cell) is None)

    @cached_property
    def non_number(self) -> int | None:
        return self.first(lambda cell: number(cell) is None) if self.numbers is None else None

    @cached_property
    def flags(self) -> Flags | None:
        """None unless every cell is true, false or empty."""
        return self.mapped(truth) if self.non_flag is None else None

    @property
    def has_false(self) -> bool:
        """Whether some cell says false, unlike in a column that has only trues and blanks."""
        return self.first(lambda cell: truth(cell) is False) is not None

    @cached_property
    def numbers(self) -> Floats | None:
        """With NaN for a gap, and 1 for true. None if some cell is text."""
        if self.non_flag is None:
            return np.asarray(self.mapped(truth, float))
        if None in map(number, self.head):
            return None
        is_typed = arrow.is_number(self.cells.type)
        found = usual_numbers(self.cells if is_typed else arrow.as_text(self.cells))
        if found is None and None not in map(number, self.distinct[0]):
            return np.asarray(self.mapped(number, float))
        return found

    @property
    def is_plain(self) -> bool:
        """Whether it can be no label, id or clock, so that only a rule could need it."""
        is_id = INDEX.fullmatch(self.name) or any(self.name in kind for kind in IDS_AND_CLOCKS)
        return not (self.role or is_id) and self.non_flag is not None

    def grouped(self, rest: str) -> Flags:
        """Which cells have up to three digits and then the pattern `rest`, as `1,234` does."""
        return arrow.matches(self.cells, rf"{_FIRST_GROUP}{rest}\s*$")

    def shows_decimal_mark(self, mark: str) -> bool:
        """Whether it is text of numbers in which some cell leaves no doubt about that mark."""
        is_flags = mark == "," and self.non_flag is None
        if self.cells.type != arrow.TEXT or is_flags or self.numbers is None:
            return False
        if mark == "," and self.grouped(r"(\.\d{3}){2,}").any():
            return True  # Whoever groups thousands with dots writes a decimal comma.
        may_group = self.grouped(rf"([{mark}]\d{{3}})+(\D\d+)?")
        return bool((arrow.matches(self.cells, f"[{mark}]([^#]|$)") & ~may_group).any())

    @cached_property
    def has_dates(self) -> bool:
        return self.non_flag is not None and dates.is_date(self.text(self.non_flag))

    @property
    def has_times_of_day(self) -> bool:
        return self.has_dates and ":" in self.text(self.non_flag or 0)[:3]

    @cached_property
    def clock(self) -> dates.Clock:
        """Its values as times. Long decimals count from the first row, to keep their digits."""
        if self.has_dates:
            return dates.clock_of(arrow.as_text(self.cells))
        if self.numbers is None:
            return dates.Clock([])
        if pa.types.is_duration(self.cells.type):
            ticks = arrow.to_numpy(self.cells, "int64", np.iinfo(np.int64).min)
            return dates.Clock([ticks.view(f"m8[{self.cells.type.unit}]").astype("m8[ns]")])
        if (self.numbers > _LONG_NUMBER).any() and not np.isnan(self.numbers).any():
            text = arrow.as_text(self.cells)
            with suppress(pa.ArrowInvalid):
                return dates.Clock([arrow.to_numpy(text, "int64")])
            with suppress(pa.ArrowInvalid):
                exact = text.cast(pa.decimal128(30, 9))
                since = arrow.as_text(pc.subtract(exact, exact[0]))
                return dates.Clock([arrow.to_numpy(since, "float64", np.nan)])
        return dates.Clock([self.numbers])

    def as_vectors(self) -> vectors.Vectors | None:
        """None unless the first cell that is no gap has a vector."""
        if self._lists is not None:
            return vectors.from_lists(self._lists)
        if arrow.is_vector(self.cells.type):
            return vectors.from_arrow(self.cells)
        first = self.first(lambda cell: not is_gap(cell))
        if first is None or not vectors.PRINTED_VECTOR.match(self.text(first)):
            return None
        return vectors.from_lists(_texts(self.cells))


def _texts(cells: Cells) -> list[str]:
    return [tidy(text or "") for text in arrow.as_text(cells).to_pylist()]
