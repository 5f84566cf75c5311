"""CSV and TSV: finding the delimiter and the header, and telling blank rows from empty steps."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief, counted
from rsa_sim.files.columns import Column, Names, Table, tidy, truth
from rsa_sim.files.text import Block, decoded, guess_caution

_HEAD_LINES = 60
_CELLS_AT_ONCE = 50_000

Row = tuple[int, list[str]]


def read_delimited(path: str, blocks: Iterator[Block], names: Names, tabs: bool) -> Table:
    cautions: list[str] = []

    def lines() -> Iterator[str]:
        for first, data in blocks:
            text, guessed = decoded(data.removesuffix(b"\x1a"), first)
            if guessed and not cautions:
                cautions.append(guess_caution(path))
            yield from io.StringIO(text, newline="\n")

    rest = lines()
    head = list(islice(rest, _HEAD_LINES))
    delimiters = "\t,;|" if tabs else ",;\t|"
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n?', head[0], re.I)):
        delimiters, head[0] = declared[1], "\n"
    layouts = [(*_find_header(head, delimiter, names), delimiter) for delimiter in delimiters]
    _, skipped, delimiter = max(layouts, key=lambda layout: layout[0])
    rows = _rows(chain(head[skipped:], rest), delimiter, skipped)
    header = [tidy(cell) for cell in next(rows, (0, []))[1]]
    if not any(header):
        raise RsaError("the table has no header row")
    header[0] = header[0].removeprefix("# ")  # As numpy.savetxt writes it.
    return _gather(header, rows, names, cautions)


def _rows(lines: Iterator[str], delimiter: str, skipped: int) -> Iterator[Row]:
    """Each row with the number of the line that it starts on."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    ended = False

    def to_the_end() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader, number = (
        csv.reader(to_the_end(), delimiter=delimiter, skipinitialspace=True),
        skipped + 1,
    )
    try:
        for row in reader:
            if ended:  # The reader's strict mode would also refuse padding after a quote.
                raise csv.Error("a quote is never closed")
            yield number, row
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise RsaError(f"row {number}: {error}") from None


def _find_header(head: list[str], delimiter: str, names: Names) -> tuple[tuple[int, ...], int]:
    """How well a delimiter fits, and the number of lines above the header, which are a title.

    The header is the row that looks most like one. It stands above all true and false cells,
    unless it names the column of labels.
    """
    best, skipped, has_data = (0, 0, 0), 0, False
    with suppress(RsaError):  # The head can end inside a quote.
        for number, row in _rows(iter(head), delimiter, 0):
            cells = [cell for cell in map(tidy, row) if cell]
            roles = {names.role(cell) for cell in cells} - {None}
            has_data = has_data or (any(best) and any(map(_is_surely_a_value, cells)))
            words = sum(cell[0].isalpha() and " " not in cell for cell in cells)
            fit = (len(roles), len(cells), words)
            if fit > best and (not has_data or ("labels" in roles and not best[0])):
                best, skipped = fit, number - 1
    return (best[0], has_data, *best[1:]), skipped


def _is_surely_a_value(cell: str) -> bool:
    """Not `t` or `y`, which are also common names of columns."""
    return truth(cell) is not None and not (cell.isalpha() and len(cell) == 1)


def _gather(header: list[str], rows: Iterator[Row], names: Names, cautions: list[str]) -> Table:
    columns, width = [Column(name, names.role(name)) for name in header], len(header)
    numbers = array("q")
    # Rows with nothing in them: those that have their separators, and bare lines.
    hollow, bare, short = array("q"), array("q"), array("q")
    while block := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        kept = []
        for number, row in block:
            if not "".join(row).strip():
                (hollow if len(row) > 1 or (row == [""] and width == 1) else bare).append(number)
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise RsaError(
                        f"row {number} has {len(row)} cells, but the header has {width}: "
                        f"{brief(row)}; quote a cell that has the separator in it"
                    )
                if any(header[len(row) :]):
                    short.append(number)
                row = row[:width] + [""] * (width - len(row))
            if row[-1].strip() == header[-1] and list(map(tidy, row)) == header:
                raise RsaError(f"row {number} repeats the header; keep one table in a file")
            kept.append(row)
            numbers.append(number)
        for column, cells in zip(columns, zip(*kept, strict=True), strict=False):
            column.extend(cells)
    if short:
        cautions.append(
            f"row {short[0]} has fewer cells than the header ({counted(len(short), 'such row')}); "
            "the missing ones count as empty"
        )
    if not any(map(_fills_every_step, columns)):
        if width == 1 and (
            inner := [number for number in bare if numbers and number < numbers[-1]]
        ):
            raise RsaError(
                f"row {inner[0]} is blank, which in a table of one column may be a step with no "
                'labels or mere spacing; write "" for such a step, or add a step column'
            )
        if hollow:
            if width > 1:
                cautions.append(
                    f"row {hollow[0]} is empty and counts as a step with no labels "
                    f"({counted(len(hollow), 'such row')}); with a step column it would be skipped"
                )
            numbers += hollow
            for column in columns:
                column.extend([""] * len(hollow))
    return Table(columns, np.frombuffer(numbers, np.int64), cautions)


def _fills_every_step(column: Column) -> bool:
    """Whether the column shows that a row with nothing in it is no step."""
    if column.role:
        return column.role != "labels"
    return not column.empties and (column.misfit is not None or column.says_false)
