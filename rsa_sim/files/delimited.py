"""CSV and TSV: gathering the columns, and telling blank rows from empty steps."""

import io
from array import array
from collections.abc import Iterator
from itertools import islice

from rsa_sim.errors import RsaError, brief, counted
from rsa_sim.files.columns import Column, RawTable
from rsa_sim.files.layout import Row, header_and_rows
from rsa_sim.files.roles import tidy
from rsa_sim.files.text import Block, decoded, guess_caution, shown

_CELLS_AT_ONCE = 50_000


def read_delimited(path: str, blocks: Iterator[Block], table: RawTable, tabs: bool) -> None:
    cautions: list[str] = []

    def lines() -> Iterator[str]:
        for first, data in blocks:
            text, guessed = decoded(data.removesuffix(b"\x1a"), first)
            if guessed and not cautions:
                cautions.append(guess_caution(path))
            yield from io.StringIO(text, newline="\n")

    header, rows = header_and_rows(lines(), table.roles, tabs, cautions)
    _gather(header, rows, table, cautions)
    place = shown(path)
    table.cautions += [text if text.startswith(place) else f"{place}: {text}" for text in cautions]


def _gather(header: list[str], rows: Iterator[Row], table: RawTable, cautions: list[str]) -> None:
    columns, width = table.begin_file(header), len(header)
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
    witnesses = list(filter(_fills_every_step, columns))
    if hollow and witnesses and all(column.not_a_flag for column in witnesses):
        cautions.append(
            f"row {hollow[0]} is empty and was skipped; if it is a step with no labels, "
            "add a step column"
        )
    if not witnesses:
        inner = [number for number in bare if numbers and number < numbers[-1]]
        if width == 1 and inner:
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
    table.row_numbers += numbers


def _fills_every_step(column: Column) -> bool:
    """Whether the column shows that a row with nothing in it is no step."""
    if column.role and column.role != "end":
        return column.role != "labels"
    return not column.empties and (column.not_a_flag is not None or column.says_false)
