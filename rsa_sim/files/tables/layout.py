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
    roles = table.roles
    delimiters = "\t,;|" if tabs else ",;\t|"
    declared = re.fullmatch(r'"?sep=(.)"?', head[0], re.I)
    if declared:
        delimiters = declared[1]
        head = ["", *head[1:]]
    heads = {delimiter: _head_rows(head, delimiter) for delimiter in delimiters}
    headers = {delimiter: _header(rows, roles) for delimiter, rows in heads.items()}
    delimiter = max(delimiters, key=lambda d: _delimiter_score(headers[d], heads[d], roles))
    header = headers[delimiter]
    rows = heads[delimiter]
    if not header.filled:
        raise RsaError("the table has no header row")
    if not _roles(header, roles) and _is_data(header, rows):
        header = rows[0]
        advice = "add a first row that names the columns"
        # pandas numbers the columns that have no names.
        if header.filled != [str(n) for n in range(len(header.filled))]:
            raise RsaError(f"the table has no header row, only values; {advice}")
        table.warn(f"its first row is taken as the header; if it is a step, {advice}")
    # What stands above the header is dropped as a title, so it must not be an earlier table.
    for row in rows[: rows.index(header)][:-1]:
        if len(set(header.filled).intersection(row.filled)) >= min(2, len(row.filled)):
            raise RsaError(f"row {header.number} repeats the header; keep one table in a file")
    below = rows[rows.index(header) + 1 :]
    has_units = len(below) > 1 and _is_units(header, below, roles)
    return delimiter, header, below[0] if has_units else None


def _is_data(header: Row, rows: list[Row]) -> bool:
    """Whether the likeliest header has only values, and words that recur in their columns."""
    others = {cell for row in rows if row is not header for cell in enumerate(row.cells)}
    words = [(n, cell) for n, cell in enumerate(header.cells) if not _is_value(tidy(cell))]
    has_number = any(map(_is_number, " ".join(header.filled).split()))
    return (has_number or _has_a_value(header, rows)) and others.issuperset(words)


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


def _head_rows(head: list[str], delimiter: str) -> list[Row]:
    rows = []
    with suppress(RsaError):  # The head can end inside a quote.
        for row in split_rows((line + "\n" for line in head), delimiter, 1):
            rows += [row] if row.filled else []
    return rows


def _header(rows: list[Row], roles: ColumnRoles) -> Row:
    """The row that names the labels column, or else the likeliest row above the first values."""
    naming_labels = [row for row in rows if "labels" in _roles(row, roles)]
    if naming_labels:
        return max(naming_labels, key=lambda row: len(_roles(row, roles)))
    if len(rows) < 2:
        return rows[0] if rows else Row(1, 1, [])
    body = rows[len(rows) // 2 :]
    width = max(row.width for row in body)
    length = mode(len(row.cells) for row in body)
    numbers = {row.number for row in rows}

    def is_wide_enough(row: Row) -> bool:
        # An index of one or two levels may have no name.
        return row.width >= width and len(row.filled) >= max(width - 2, min(width - 1, 2))

    def likeliness(row: Row) -> tuple[int, ...]:
        """Signs of a header, with the strongest first."""
        is_plain = all(map(_PLAIN_NAME.fullmatch, row.filled))
        return (
            not all(map(_is_number, row.filled)),
            is_wide_enough(row),
            len(row.cells) == length,
            len(_roles(row, roles)),
            len(row.filled) >= width - 1,
            not _has_a_value(row, rows),
            len(row.filled) >= width or not row.cells[0].strip(),
            len(row.filled) < 2 or not all(map(_UNIT.fullmatch, row.filled)),
            is_plain,
            row.number + 1 in numbers,  # A blank line follows a title, and precedes a header.
            row.number > 1 and row.number - 1 not in numbers,
            # Of rows of plain names take the first, as later ones may be data. Of others, the last.
            -row.number if is_plain else row.number,
        )

    candidates: list[Row] = []
    for row in rows:
        if not any(map(is_surely_a_flag, row.filled)):
            candidates.append(row)
        elif row.number + 1 in numbers and any(map(is_wide_enough, candidates)):
            break
    return max(candidates, key=likeliness, default=rows[0])


def _has_a_value(row: Row, rows: list[Row]) -> bool:
    """Whether it has a number, a date, or a flag such as `y` above other such words."""
    for place, cell in enumerate(map(tidy, row.cells)):
        if truth(cell) is not None:
            below = [r.cells[place : place + 1] for r in rows if r.number > row.number]
            words = [word for word in map(tidy, chain(*below)) if word]
            if all(word.isalpha() and truth(word) is not None for word in words):
                return True
        elif _is_number(cell) or is_date(cell):
            return True
    return False


def _is_number(cell: str) -> bool:
    value = number(cell)
    return not cell.isalpha() and value is not None and value == value


def _delimiter_score(header: Row, rows: list[Row], roles: ColumnRoles) -> tuple[int, ...]:
    """How well the delimiter that gave these rows suits the file."""
    found = _roles(header, roles)
    below = [row for row in rows if row.number > header.number] or [header]
    has_values = any(truth(c) is not None or _is_number(c) for row in below for c in row.filled)
    is_regular = mode(len(row.cells) for row in below) == len(header.cells) > 1
    has_names = not any(map(_is_number, header.filled))
    return len(found), has_values or "labels" in found, is_regular, has_names, len(header.cells)


def _roles(row: Row, roles: ColumnRoles) -> set[Role | None]:
    return {roles.of(cell) or roles.of(cell.lstrip("# ")) for cell in row.filled} - {None}


def is_surely_a_flag(cell: str) -> bool:
    """Whether it is true or false, and not a letter such as `t`, which may name a column."""
    return truth(cell) is not None and not (cell.isalpha() and len(cell) == 1)
