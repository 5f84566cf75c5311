"""Finds the delimiter, the header and the row of units of a CSV file, below any title."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from statistics import mode
from typing import NamedTuple

from rsa_sim import limits
from rsa_sim.errors import RsaError
from rsa_sim.files.tables.dates import is_date
from rsa_sim.files.tables.numerals import number, truth
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import ColumnRoles, Role, tidy
from rsa_sim.files.tables.vectors import PRINTED_VECTOR

HEAD_LINES = 60
_END = "\0"  # No text file has this.
_DELIMITER = re.compile("[,;\t|]")
_PLAIN_NAME = re.compile(r"(# ?)?[^\W\d][\w.:-]*(?<!:)")
_BASE_UNIT = (
    r"(?:[nuµμmcdhkMG]?(?:s|m|g|l|L|N|Nm|Pa|bar|V|A|Ah|W|Wh|J|Hz|K|rad)|°[CF]?|deg ?[CF]?|[CF%]"
    r"|(?i:[mun]?secs?|(?:second|degree|met(?:er|re)|volt|radian)s?|min|h|rpm|mph|kph|psi|ft|dBm?))"
    r"(?:\^?-?[23]|[²³])?"
)
_UNIT = re.compile(rf"(?:1/)?{_BASE_UNIT}(?:[/*·. ]{_BASE_UNIT}){{0,4}}|\[\D[^][]*\]|\(\D[^()]*\)")


class Row(NamedTuple):
    """A row's cells, with the numbers of the lines on which it starts and ends."""

    number: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in map(tidy, self.cells) if cell]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((n for n, cell in enumerate(self.cells, 1) if cell.strip()), default=0)


def find_layout(head: list[str], table: RawTable, tabs: bool) -> tuple[str, Row, Row | None]:
    """The delimiter, the header, and the row of units if there is one.

    Args:
        head: The file's first lines.
        table: It has the columns' roles, and takes any warning.
        tabs: Whether to prefer tabs, where several delimiters fit.
    """
    delimiters = "\t,;|" if tabs else ",;\t|"
    declared = re.fullmatch(r'"?sep=(.)"?', head[0], re.I)
    if declared:
        delimiters = declared[1]
        head = ["", *head[1:]]
    best = max((_Head(head, mark, table.roles) for mark in delimiters), key=_Head.fit)
    header = best.header
    if not header.filled or best.is_all_values():
        advice = "add a first row that names the columns"
        header = best.rows[0]
        # pandas numbers the columns that have no names.
        if header.filled != [str(n) for n in range(len(header.filled) or 1)]:
            raise RsaError(f"the table has no header row, only values; {advice}")
        table.warn(f"its first row is taken as the header; if it is a step, {advice}")
    place = best.rows.index(header)
    # What stands above the header is dropped as a title, so it must not be an earlier table.
    for row in best.rows[:place][:-1]:
        if len(set(header.filled).intersection(row.filled)) >= min(2, len(row.filled)):
            raise RsaError(f"row {header.number} repeats the header; keep one table in a file")
    below = best.rows[place + 1 :]
    has_units = len(below) > 1 and _is_units(header, below, table.roles)
    return best.delimiter, header, below[0] if has_units else None


class _Head:
    """The filled rows among a file's first lines, as one delimiter splits them."""

    def __init__(self, lines: list[str], delimiter: str, roles: ColumnRoles) -> None:
        self.delimiter = delimiter
        self._roles = roles
        rows: list[Row] = []
        with suppress(RsaError):  # The lines can end inside a quote.
            rows.extend(split_rows((line + "\n" for line in lines), delimiter, 1))
        self.rows = [row for row in rows if row.filled] or [Row(1, 1, [])]
        body = self.rows[len(self.rows) // 2 :]
        self._width = max(row.width for row in body)
        self._length = mode(len(row.cells) for row in body)
        # The places of columns with flags such as Y and N. Elsewhere `y` or `t` is a name.
        last = enumerate(map(tidy, body[-1].cells))
        self._lettered = {n for n, cell in last if cell.isalpha() and truth(cell) is not None}
        self.header = max(self.rows, key=self._likeliness)

    def fit(self) -> tuple[int, ...]:
        """Signs that the delimiter is right, with the strongest first."""
        header = self.header
        found = self._roles_in(header)
        cells = chain(*(row.filled for row in self.rows[self.rows.index(header) + 1 :] or [header]))
        has_values = "labels" in found or any(truth(c) is not None or _is_number(c) for c in cells)
        is_regular = self._length == len(header.cells) > 1
        has_names = not any(map(_is_number, header.filled))
        return len(found), has_values, is_regular, has_names, len(header.cells)

    def is_all_values(self) -> bool:
        """Whether the likeliest header has only values, and words that recur in their columns."""
        header = self.header
        others = {cell for row in self.rows if row is not header for cell in enumerate(row.cells)}
        words = [(n, cell) for n, cell in enumerate(header.cells) if not _is_value(tidy(cell))]
        has_value = any(_is_value(cell) and not cell.isalpha() for cell in header.filled)
        has_value |= not words and not others.isdisjoint(enumerate(header.cells))
        return has_value and others.issuperset(words) and not self._roles_in(header)

    def _likeliness(self, row: Row) -> tuple[int, ...]:
        """Signs that a row is the header, with the strongest first."""
        found = self._roles_in(row)
        if "labels" in found:  # Such a table may have no values to tell its other rows by.
            return 2, len(found), -row.number
        names = [
            cell
            for place, cell in enumerate(map(tidy, row.cells))
            if not (_is_value(cell) or (place in self._lettered and truth(cell) is not None))
        ]
        has_only_names = len(names) == len(row.filled)
        is_plain = all(map(_PLAIN_NAME.fullmatch, row.filled))
        return (
            # An index of one or two levels may have no name.
            has_only_names and row.width >= self._width and len(names) >= self._width - 2,
            bool(names),
            len(row.cells) == self._length,
            len(found),
            min(len(names) + (row.cells[:1] == [""]), self._width),
            len(row.filled) < 2 or not all(map(_UNIT.fullmatch, row.filled)),
            is_plain,
            any(other.number == row.number + 1 for other in self.rows),  # A gap follows a title.
            # Of rows of plain names take the first, as later ones may be data. Of others, the last.
            row.number if has_only_names and not is_plain else -row.number,
        )

    def _roles_in(self, row: Row) -> set[Role | None]:
        return {self._roles.of(c) or self._roles.of(c.lstrip("# ")) for c in row.filled} - {None}


def _is_units(header: Row, rows: list[Row], roles: ColumnRoles) -> bool:
    """Whether the first row has no value, and either a known unit or no episode or step."""
    row, *below = rows
    pairs = zip(map(tidy, header.cells), map(tidy, row.cells), strict=False)
    found = any(roles.of(name) in ("episode", "step") and cell in ("", "-") for name, cell in pairs)
    for place, cell in enumerate(map(tidy, row.cells)):
        column = [tidy(other.cells[place]) for other in below if place < len(other.cells)]
        if cell in ("", "-"):
            continue
        is_unit = _UNIT.fullmatch(cell)
        is_above_values = all(map(_is_value, column))
        if _is_value(cell) or PRINTED_VECTOR.match(cell) or not (is_unit or is_above_values):
            return False
        is_flag = truth(cell) is not None and all(truth(c) is not None for c in column if c)
        found |= bool(is_unit) and is_above_values and any(column) and not is_flag
    return found


def _is_value(cell: str) -> bool:
    """A number, a gap, a date, true or false. Numbers between spaces count too."""
    is_numeric = number(cell) is not None or all(map(_is_number, cell.split()))
    return is_numeric or is_surely_a_flag(cell) or is_date(cell)


def is_spaced(head: list[str]) -> bool:
    """Whether these are numbers between spaces, under a header, as numpy.savetxt writes them."""
    lines = [line for line in head if line.strip()]
    rows = [line.removeprefix("#").split() for line in lines]
    is_row = [
        not _DELIMITER.search(line) and len(row) == len(rows[-1]) > 1
        for line, row in zip(lines, rows, strict=True)
    ]
    first = next((n for n, row in enumerate(rows) if row and all(map(_is_number, row))), 0)
    return first > 0 and all(is_row[first - 1 :])


def split_rows(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    """`first` is the number of the first line."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    # A last line of our own shows an open quote. The strict mode would also refuse padding.
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = first
    for cells in reader:
        if cells and cells[-1].endswith(_END):
            if cells != [_END]:
                raise RsaError(f"row {line}: a quote is never closed")
            return
        yield Row(line, first + reader.line_num - 1, cells)
        line = first + reader.line_num


def _is_number(cell: str) -> bool:
    value = number(cell)
    return not cell.isalpha() and value is not None and value == value


def is_surely_a_flag(cell: str) -> bool:
    """Whether it is true or false, and not a letter such as `t`, which may name a column."""
    return truth(cell) is not None and not (cell.isalpha() and len(cell) == 1)
