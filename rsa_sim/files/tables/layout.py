"""Finds the delimiter, header and row of units of a CSV file, and splits its lines into rows."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from statistics import mode
from typing import NamedTuple

from rsa_sim import limits
from rsa_sim.errors import Cause, RsaError
from rsa_sim.files.tables.columns import truth
from rsa_sim.files.tables.dates import is_date
from rsa_sim.files.tables.numerals import number
from rsa_sim.files.tables.roles import ColumnRoles, Role, tidy
from rsa_sim.files.tables.vectors import PRINTED_VECTOR

HEAD_LINES = 60
_DELIMITER = re.compile("[,;\t|]")
_PLAIN_NAME = re.compile(r"(# ?)?[^\W\d][\w.:-]*(?<!:)")
_BASE_UNIT = (
    r"(?:[nuµμmcdhkMG]?(?:s|m|g|l|L|N|Nm|Pa|bar|V|A|Ah|W|Wh|J|Hz|K|rad)|°[CF]?|deg ?[CF]?|[CF%]"
    r"|(?i:[mun]?secs?|(?:second|degree|met(?:er|re)|volt|radian)s?|min|h|rpm|mph|kph|psi|ft|dBm?))"
    r"(?:\^?-?[23]|[²³])?"
)
_UNIT = re.compile(rf"(?:1/)?{_BASE_UNIT}(?:[/*·. ]{_BASE_UNIT}){{0,4}}|\[\D[^][]*\]|\(\D[^()]*\)")


class Row(NamedTuple):
    """A row's cells, with the number of the line on which it starts."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in map(tidy, self.cells) if cell]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((n for n, cell in enumerate(self.cells, 1) if cell.strip()), default=0)


def find_layout(
    text: str, roles: ColumnRoles, tabs: bool, warnings: list[str]
) -> tuple[str, int, bool]:
    """From the start of a file: its delimiter, the header's line, and whether units follow."""
    head = list(islice(lines_of(text), HEAD_LINES))
    delimiters = "\t,;|" if tabs else ",;\t|"
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n?', head[0], re.I)):
        delimiters, head[0] = declared[1], "\n"
    heads = {delimiter: _head_rows(head, delimiter) for delimiter in delimiters}
    headers = {delimiter: _header(rows, roles) for delimiter, rows in heads.items()}
    delimiter = max(delimiters, key=lambda d: _delimiter_score(headers[d], heads[d], roles))
    header, rows = headers[delimiter], heads[delimiter]
    if not header.filled:
        raise RsaError("the table has no header row")
    if not _roles(header, roles) and _is_data(header, rows):
        header, advice = rows[0], "add a first row that names the columns"
        if header.filled != [str(n) for n in range(len(header.filled))]:
            raise RsaError(f"the table has no header row, only values; {advice}")
        warnings.append(  # pandas numbers the columns that have no names.
            f"its first row is taken as the header; if it is a step, there is no header: {advice}"
        )
    _refuse_table_above(header, rows)
    below = [row for row in rows if row.number > header.number]
    return delimiter, header.number, len(below) > 1 and _is_units(header, below, roles)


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
        is_unit, is_above_values = _UNIT.fullmatch(cell), all(map(_is_value, column))
        if _is_value(cell) or PRINTED_VECTOR.match(cell) or not (is_unit or is_above_values):
            return False
        is_flag = truth(cell) is not None and all(truth(c) is not None for c in column if c)
        found |= bool(is_unit) and is_above_values and any(column) and not is_flag
    return found


def _is_value(cell: str) -> bool:
    """A number, a gap, a date, true or false. Numbers between spaces count too."""
    is_numeric = number(cell) is not None or all(map(_is_number, cell.split()))
    return is_numeric or _is_surely_a_value(cell) or is_date(cell)


def is_spaced(head: str) -> bool:
    """Whether these are numbers between spaces, under a header, as numpy.savetxt writes them."""
    lines = [line for line in islice(lines_of(head), HEAD_LINES) if line.strip()]
    rows = [line.removeprefix("#").split() for line in lines]
    is_row = [
        not _DELIMITER.search(line) and len(row) == len(rows[-1]) > 1
        for line, row in zip(lines, rows, strict=True)
    ]
    first = next((n for n, row in enumerate(rows) if row and all(map(_is_number, row))), 0)
    return first > 0 and all(is_row[first - 1 :])


def lines_of(text: str) -> Iterator[str]:
    return io.StringIO(text, newline="\n")


def split_rows(
    lines: Iterator[str], delimiter: str, first: int, causes: list[Cause] | None = None
) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    ended = False

    def to_the_end() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader, line = csv.reader(to_the_end(), delimiter=delimiter, skipinitialspace=True), first
    try:
        for cells in reader:
            if ended:  # The reader's strict mode would also refuse padding after a quote.
                raise csv.Error("a quote is never closed")
            row, line = Row(line, cells), first + reader.line_num
            if line > row.number + 1 and causes is not None:
                _check_stray_quotes(row, delimiter, causes)
            yield row
    except csv.Error as error:
        raise RsaError(f"row {line}: {error}") from None


def _check_stray_quotes(row: Row, delimiter: str, causes: list[Cause]) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    texts = [cell for cell in row.cells if not PRINTED_VECTOR.match(cell) or cell[-1] not in "])"]
    inner = [line.split(delimiter) for cell in texts for line in cell.split("\n")[1:]]
    if alike := [cells for cells in inner if len(cells) == len(row.cells)]:
        text = f"row {row.number}: a quoted cell runs on over lines that look like rows"
        if any(_is_surely_a_value(tidy(cell)) for cells in alike for cell in cells):
            raise RsaError(f'{text}; write a quote inside a cell as ""')
        if not causes:
            causes.append(Cause(f"{text}; remove the stray quote, or the line breaks in the cell"))


def _head_rows(head: list[str], delimiter: str) -> list[Row]:
    rows = []
    with suppress(RsaError):  # The head can end inside a quote.
        for row in split_rows(iter(head), delimiter, 1):
            rows += [row] * bool(row.filled)
    return rows


def _header(rows: list[Row], roles: ColumnRoles) -> Row:
    """The row that names the labels column, or else the likeliest row above the first values."""
    if naming_labels := [row for row in rows if "labels" in _roles(row, roles)]:
        return max(naming_labels, key=lambda row: len(_roles(row, roles)))
    if len(rows) < 2:
        return rows[0] if rows else Row(1, [])
    body = rows[len(rows) // 2 :]
    width, length = max(row.width for row in body), mode(len(row.cells) for row in body)
    numbers = {row.number for row in rows}

    def is_wide_enough(row: Row) -> bool:
        # An index of one or two levels may have no name.
        return row.width >= width and len(row.filled) >= max(width - 2, min(width - 1, 2))

    def likeliness(row: Row) -> tuple[int, ...]:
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
            row.number + 1 in numbers,
            row.number > 1 and row.number - 1 not in numbers,
            # Of rows of plain names take the first, as later ones may be data. Of others, the last.
            -row.number if is_plain else row.number,
        )

    candidates: list[Row] = []
    for row in rows:
        if not any(map(_is_surely_a_value, row.filled)):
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
    return not cell.isalpha() and (value := number(cell)) is not None and value == value


def _delimiter_score(header: Row, rows: list[Row], roles: ColumnRoles) -> tuple[int, ...]:
    """How well the delimiter that gave these rows suits the file."""
    found = _roles(header, roles)
    below = [row for row in rows if row.number > header.number] or [header]
    has_values = any(truth(c) is not None or _is_number(c) for row in below for c in row.filled)
    is_regular = mode(len(row.cells) for row in below) == len(header.cells) > 1
    has_names = not any(map(_is_number, header.filled))
    return len(found), has_values or "labels" in found, is_regular, has_names, len(header.cells)


def _refuse_table_above(header: Row, rows: list[Row]) -> None:
    """What stands above the header is dropped as a title, so it must not be an earlier table."""
    named = set(header.filled)
    for row in [row for row in rows if row.number < header.number][:-1]:
        if len(named.intersection(row.filled)) >= min(2, len(row.filled)):
            raise RsaError(f"row {header.number} repeats the header; keep one table in a file")


def _roles(row: Row, roles: ColumnRoles) -> set[Role | None]:
    return {roles.of(cell) or roles.of(cell.lstrip("# ")) for cell in row.filled} - {None}


def _is_surely_a_value(cell: str) -> bool:
    """Whether it is true or false, and not a letter such as `t`, which may name a column."""
    return truth(cell) is not None and not (cell.isalpha() and len(cell) == 1)
