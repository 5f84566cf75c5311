"""Reads CSV and TSV into a `RawTable`, and decides which empty rows are steps."""

from array import array
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from rsa_sim.errors import Cause, RsaError, brief, counted, listed
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.layout import (
    HEAD_LINES,
    Row,
    find_layout,
    is_spaced,
    lines_of,
    split_rows,
)
from rsa_sim.files.tables.plain_rows import add_plain_rows
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import tidy
from rsa_sim.files.text import Block, decoded, shown

_FIRST_BYTES = 1 << 16


def read_delimited(path: str, blocks: Iterator[Block], table: RawTable, tabs: bool) -> None:
    warnings: list[str] = []
    causes: list[Cause] = []

    def decode(block: Block) -> tuple[int, str]:
        return block.line, decoded(block.data.removesuffix(b"\x1a"), block.line)

    blocks = _with_short_first_block(blocks)
    texts = map(decode, blocks)
    start, head = next(texts, (1, ""))
    while head.count("\n") < HEAD_LINES and (more := next(texts, None)):
        head += more[1]
    if is_spaced(head):
        head, blocks = _tabbed(head), (Block(line, _tabbed(text).encode()) for line, text in texts)
    delimiter, header_line, has_units = find_layout(head, table.roles, tabs, warnings)

    def rows_from(first: int, lines: Iterator[str]) -> Iterator[Row]:
        """The rows of these lines. A quoted cell that is still open pulls in the next block."""
        waiting = deque(lines)

        def feed() -> Iterator[str]:
            while waiting:
                yield waiting.popleft()
                if not waiting:
                    waiting.extend(lines_of(next(texts, (0, ""))[1]))

        for row in split_rows(feed(), delimiter, first, causes):
            yield row
            if not waiting:
                return

    rows = rows_from(start + header_line - 1, islice(lines_of(head), header_line - 1, None))
    collector = _RowCollector(next(rows, Row(0, [""])), table)
    if has_units:
        units = next(row for row in rows if row.filled)
        warnings.append(
            f"row {units.number} was taken as units, not a step: {listed(units.filled)}"
        )
    collector.add_rows(rows)
    table.drop_unused_numbers()
    for block in blocks:
        if not collector.add_plain(block, delimiter):
            first, text = decode(block)
            collector.add_rows(rows_from(first, lines_of(text)))
    collector.finish(causes)
    table.causes += [Cause(f"{shown(path)}: {cause}", cause.applies_to) for cause in causes]
    table.warnings += [f"{shown(path)}: {text}" for text in warnings]


def _tabbed(text: str) -> str:
    return "\n".join("\t".join(line.removeprefix("#").split()) for line in text.split("\n"))


def _with_short_first_block(blocks: Iterator[Block]) -> Iterator[Block]:
    """The first block is always read row by row, to learn what the columns hold."""
    for line, data in islice(blocks, 1):
        cut = data.find(b"\n", _FIRST_BYTES) + 1 or len(data)
        yield Block(line, data[:cut])
        if data[cut:]:
            yield Block(line + data.count(b"\n", 0, cut), data[cut:])
    yield from blocks


class _RowCollector:
    def __init__(self, header: Row, table: RawTable) -> None:
        self._header = list(map(tidy, header.cells))
        first, *others = self._header
        if first.startswith("# ") or (first[1:] and not any(name[:1] == "#" for name in others)):
            self._header[0] = first.removeprefix("#").lstrip()  # As numpy.savetxt writes it.
        self._columns, self._numbers = table.begin_file(self._header), table.row_numbers
        if first == "#" + self._header[0]:
            self._columns[0].name_with_hash = first
        # The numbers of rows such as `,,`, of blank lines, and of rows with too few cells.
        self._empty, self._blank = array("q"), array("q")
        self._short = array("q")

    def add_plain(self, block: Block, delimiter: str) -> bool:
        count = add_plain_rows(block.data, delimiter, self._columns)
        self._numbers.frombytes(np.arange(block.line, block.line + count, dtype=np.int64).tobytes())
        return count > 0

    def add_rows(self, rows: Iterator[Row]) -> None:
        header, width, kept = self._header, len(self._header), []
        for number, row in rows:
            if not "".join(row).strip():
                is_empty = len(row) > 1 or (row == [""] and width == 1)
                (self._empty if is_empty else self._blank).append(number)
                continue
            if row == ["```"]:  # The end of a table that was pasted from Markdown.
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise RsaError(
                        f"row {number} has {len(row)} cells, but the header has {width}: "
                        f"{brief(row)}; quote a cell that has the separator in it"
                    )
                if any(header[len(row) :]):
                    self._short.append(number)
                row = row[:width] + [""] * (width - len(row))
            if row[-1].strip() == header[-1] and list(map(tidy, row)) == header:
                raise RsaError(f"row {number} repeats the header; keep one table in a file")
            kept.append(row)
            self._numbers.append(number)
        for column, cells in zip(self._columns, zip(*kept, strict=True), strict=False):
            column.extend(cells)

    def finish(self, causes: list[Cause]) -> None:
        """Keep or skip the empty rows, now that the columns are known."""
        short, empty, width = self._short, self._empty, len(self._header)
        if short:
            text = (
                f"row {short[0]} has fewer cells than the header "
                f"({counted(len(short), 'such row')}), so its cells may be in the wrong columns; "
                "write a separator for each empty cell"
            )
            causes.append(Cause(text))
        # A lone column of numbers has no other way to show a missing value.
        is_series = width == 1 and self._columns[0].keeps_only_numbers and not self._columns[0].role
        if not is_series and (filled := list(filter(_is_always_filled, self._columns))):
            if empty and all(c.non_flag and not c.role for c in filled):
                text = (
                    f"row {empty[0]} is empty and was skipped, but it may be a step with no "
                    "values; delete the empty rows, or add a step column"
                )
                causes.append(Cause(text))
            return
        inner = [number for number in self._blank if self._numbers and number < self._numbers[-1]]
        if width == 1 and inner:
            raise RsaError(
                f"row {inner[0]} is blank, which in a table of one column may be a step with no "
                f"{'value' if is_series else 'labels'} or mere spacing; "
                'write "" for such a step, or add a step column'
            )
        if empty and width > 1:
            text = (
                f"row {empty[0]} is empty and counts as a step with no labels "
                f"({counted(len(empty), 'such row')}), but may be mere spacing; add a step column"
            )
            causes.append(Cause(text, "ordered"))
        self._numbers += empty
        for column in self._columns:
            column.extend([""] * len(empty))


def _is_always_filled(column: Column) -> bool:
    """Whether every step fills this column, so that an empty row cannot be a step."""
    if column.role and column.role != "end":
        return column.role != "labels"
    return not column.empties and (column.non_flag is not None or column.has_false)
