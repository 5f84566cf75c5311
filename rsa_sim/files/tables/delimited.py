"""Reads CSV and TSV as a `RawTable`, and decides which empty rows are steps.

pyarrow reads each block in which every line is one full step. Python's `csv` reads the others,
because it can say in which line a row starts, and how many cells it has.
"""

import io
from collections import deque
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import csv

from rsa_sim.errors import RsaError, brief, listed
from rsa_sim.files.tables import arrow, layout
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.layout import HEAD_LINES, Row
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import tidy
from rsa_sim.files.tables.vectors import PRINTED_VECTOR
from rsa_sim.files.text import Block, decoded


def read_delimited(blocks: Iterator[Block], table: RawTable, tabs: bool) -> None:
    """Fill an empty table. `tabs` says that the file's name promises tabs."""
    line, data = next(blocks)
    for more in blocks if data.count(b"\n") < HEAD_LINES else ():
        data += more.data
        if data.count(b"\n") >= HEAD_LINES:
            break
    lines = data.split(b"\n", HEAD_LINES)
    head = decoded(b"\n".join(lines[:HEAD_LINES]), line).split("\n")
    if layout.is_spaced(head):
        tabbed = map(_tabbed, chain([Block(line, data)], blocks))
        read_delimited(tabbed, table, tabs=True)
        return
    delimiter, header, units = layout.find_layout(head, table, tabs)
    if units:
        table.warn(f"row {units.number} was taken as units, not a step: {listed(units.filled)}")
    skipped = (units or header).last_line
    body = Block(line + skipped, b"\n".join(lines[skipped:]))
    _Reader(table, delimiter, header).read(chain([body], blocks))


def _tabbed(block: Block) -> Block:
    lines = (b"\t".join(line.removeprefix(b"#").split()) for line in block.data.split(b"\n"))
    return Block(block.line, b"\n".join(lines))


class _Reader:
    """Collects the rows below a header."""

    def __init__(self, table: RawTable, delimiter: str, header: Row) -> None:
        self._table = table
        self._delimiter = delimiter
        self._header = list(map(tidy, header.cells))
        # By the place of each column that is kept: its cells, and the type to read it as.
        self._chunks: dict[int, list[pa.Array]] = {n: [] for n in range(len(self._header))}
        self._types = dict.fromkeys(self._chunks, arrow.TEXT)
        self._numbers = [table.row_numbers]
        self._empty: list[int] = []  # The numbers of rows such as `,,`.
        self._blank: list[int] = []  # The numbers of blank lines.

    def read(self, blocks: Iterator[Block]) -> None:
        for count, block in enumerate(blocks):
            if count == 1:
                self._choose_types()
            if not self._add_regular(block):
                self._add_rows(self._rows_from(block, blocks))
        self._fill_table()
        if (self._empty or self._blank) and len(self._table) and self._are_empty_rows_steps():
            self._add([Row(n, n, [""] * len(self._header)) for n in self._empty])
            self._fill_table()

    def _choose_types(self) -> None:
        """After a first block, save memory on plain decimals: parse them at once, or skip them."""
        self._fill_table()
        needed = self._table.needed()
        for place, column in zip(list(self._chunks), self._table.columns, strict=False):
            is_decimal = len(self._table) and column.is_plain and column.shows_decimal_mark(".")
            if is_decimal and not arrow.matches(column.cells, ",").any():
                self._types[place] = pa.float64()
                self._chunks[place] = [arrow.from_floats(np.asarray(column.numbers))]
                if place and column.name not in needed:
                    del self._chunks[place], self._types[place]
                    self._table.skipped.append(column.name)

    def _add_regular(self, block: Block) -> bool:
        """Add the rows if each line is one full step, and say whether that is so."""
        data = block.data
        ends_in_quote = data[data.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2
        codes = np.frombuffer(data, np.uint8)  # NumPy searches quicker than `bytes` does.
        has_padded_quote = b'"' in data and ord(" ") in codes[np.flatnonzero(codes[1:] == ord('"'))]
        if ends_in_quote or has_padded_quote or b"\0" in data or data.endswith(b"\x1a"):
            return False
        rows = self._parsed(data, self._types)
        if rows is None:  # A column of decimals may have a cell such as `NA`.
            rows = self._parsed(data, dict.fromkeys(self._types, arrow.TEXT))
        names = [self._header[place] for place in self._chunks]
        line_ends = np.count_nonzero(codes[:-1] == ord("\n"))
        if rows is None or len(rows) != line_ends + 1:
            return False
        if all(map(_may_be_no_step, rows.columns, names)):
            return False
        self._numbers.append(np.arange(block.line, block.line + len(rows)))
        for chunks, cells in zip(self._chunks.values(), rows.columns, strict=True):
            chunks += cells.chunks
        return True

    def _parsed(self, data: bytes, types: dict[int, pa.DataType]) -> pa.Table | None:
        names = [str(place) for place in range(len(self._header))]
        reading = csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False)
        converting = csv.ConvertOptions(null_values=[""], strings_can_be_null=True)
        converting.column_types = {str(place): kind for place, kind in types.items()}
        converting.include_columns = list(map(str, types))
        try:
            parsing = csv.ParseOptions(delimiter=self._delimiter)
            return csv.read_csv(pa.py_buffer(data), reading, parsing, converting)
        except ValueError:
            return None

    def _rows_from(self, block: Block, later: Iterator[Block]) -> Iterator[Row]:
        """The block's rows. A quoted cell that is still open goes on in the `later` blocks."""
        waiting = _lines(block)

        def lines() -> Iterator[str]:
            while waiting:
                yield waiting.popleft()
                if not waiting:
                    waiting.extend(_lines(next(later, Block(0, b""))))

        for row in layout.split_rows(lines(), self._delimiter, block.line):
            yield row
            if not waiting:
                return

    def _add_rows(self, rows: Iterator[Row]) -> None:
        width = len(self._header)
        steps = []
        for row in rows:
            if not "".join(row.cells).strip():
                is_empty = len(row.cells) > 1 or (row.cells == [""] and width == 1)
                (self._empty if is_empty else self._blank).append(row.number)
            elif row.cells != ["```"]:  # That ends a table which was pasted from Markdown.
                self._check(row)
                row.cells[width:] = [""] * (width - len(row.cells))
                steps.append(row)
        self._add(steps)

    def _check(self, row: Row) -> None:
        header = self._header
        if len(row.cells) > len(header) and row.width > len(header):
            raise RsaError(
                f"row {row.number} has {len(row.cells)} cells, but the header has {len(header)}: "
                f"{brief(row.cells)}; quote a cell that has the separator in it"
            )
        if tidy(row.cells[0]) == header[0] and row.filled == list(filter(None, header)):
            raise RsaError(f"row {row.number} repeats the header; keep one table in a file")
        if any(header[len(row.cells) :]):
            self._table.withhold(
                f"row {row.number} has fewer cells than the header, so its cells may be in the "
                "wrong columns; write a separator for each empty cell",
                hides_steps=True,
            )
        # Two stray quotes make one cell of all the rows between them.
        for cell in row.cells if row.last_line > row.number else ():
            inner = [line.split(self._delimiter) for line in cell.split("\n")[1:]]
            alike = [cells for cells in inner if len(cells) == len(row.cells)]
            if alike and not (PRINTED_VECTOR.match(cell) and cell[-1] in "])"):
                text = f"row {row.number}: a quoted cell runs on over lines that look like rows"
                if any(layout.is_surely_a_flag(tidy(other)) for other in chain(*alike)):
                    raise RsaError(f'{text}; write a quote inside a cell as ""')
                self._table.withhold(f"{text}; remove its line breaks", hides_steps=True)

    def _add(self, rows: list[Row]) -> None:
        self._numbers.append(np.array([row.number for row in rows], np.intp))
        for place, chunks in self._chunks.items():
            chunks += arrow.from_texts([row.cells[place] for row in rows]).chunks

    def _fill_table(self) -> None:
        table = self._table
        table.row_numbers = np.concatenate(self._numbers)
        table.columns = []
        first, *others = self._header
        # numpy.savetxt writes a # before the header, but it may also be part of a label's name.
        is_marked = first.startswith("# ") or (first[1:] and "#" not in [n[:1] for n in others])
        names = [first.removeprefix("#").lstrip() if is_marked else first, *others]
        for place, chunks in self._chunks.items():
            table.add(names[place], arrow.joined(chunks))
        if first == "#" + names[0] and len(table) and table.columns[0].non_flag is None:
            table.add(first, table.columns[0].cells)

    def _are_empty_rows_steps(self) -> bool:
        """Whether to keep the rows such as `,,`. Notes a cause where the table cannot tell."""
        table = self._table
        first = table.columns[0]
        is_lone = len(self._header) == 1
        # A lone column of numbers has no other way to show a missing value.
        is_series = is_lone and not first.role and first.flags is None and first.non_number is None
        filled = [] if is_series else list(filter(_is_always_filled, table.columns))
        advice = "delete the empty rows, or add a step column"
        if filled and self._empty and all(c.flags is None and not c.role for c in filled):
            text = f"row {self._empty[0]} is empty and was skipped, but may be a step; {advice}"
            table.withhold(text, hides_steps=True)
        if filled:
            return False
        if is_lone and self._blank and self._blank[0] < table.row_numbers[-1]:
            raise RsaError(
                f"row {self._blank[0]} is blank, which in a table of one column may be an empty "
                'step or mere spacing; write "" for such a step, or add a step column'
            )
        if self._empty and not is_lone:
            table.withhold(f"row {self._empty[0]} is empty and counts as a step; {advice}")
        return True


def _lines(block: Block) -> deque[str]:
    return deque(io.StringIO(decoded(block.data.removesuffix(b"\x1a"), block.line), newline="\n"))


def _may_be_no_step(cells: arrow.Cells, name: str) -> bool:
    """Whether some cell could belong to an empty row, a second header or a Markdown fence."""
    if cells.null_count or cells.type != arrow.TEXT:
        return bool(cells.null_count)
    return bool(arrow.matches(cells, rf"^\s*(\Q{name}\E|```)?\s*$").any())


def _is_always_filled(column: Column) -> bool:
    """Whether every step fills this column, so that an empty row cannot be a step."""
    if column.role and column.role != "end":
        return column.role != "labels"
    has_gap = "" in column.distinct[0] if column.numbers is None else np.isnan(column.numbers).any()
    return not has_gap and (column.flags is None or column.has_false)
