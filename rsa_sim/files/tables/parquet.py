"""Reads Parquet as a `RawTable`."""

from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from rsa_sim.errors import RsaError, brief
from rsa_sim.files.tables import arrow
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import tidy

_FIRST_ROWS = 32  # They show which columns hold numbers that no rule reads.


def read_parquet(source: str | bytes, table: RawTable) -> None:
    """Fill an empty table from a file's path, or from its bytes."""
    try:
        with pa.OSFile(source) if isinstance(source, str) else pa.BufferReader(source) as opened:
            file = ParquetFile(opened, buffer_size=1 << 16, pre_buffer=False)
            _fill(table, file.read(_wanted(file, table), use_threads=False))
        # pandas stores an evenly spaced index, such as `step`, as metadata and not as a column.
        for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(index, dict) and index["name"] is not None:
                values = range(index["start"], index["stop"], index["step"])
                _add_index(table, str(index["name"]), values)
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, StopIteration) as error:
        raise RsaError(f"it cannot be read as Parquet: {error}") from None


def _wanted(file: Any, table: RawTable) -> list[str] | None:
    """The columns to read, or None for all. Text is always read, as it may have dates."""
    if table.used is None or file.metadata.num_rows <= _FIRST_ROWS:
        return None
    first = next(file.iter_batches(_FIRST_ROWS, use_threads=False))
    names = _fill(table, pa.Table.from_batches([first]))
    needed = table.needed()
    wanted: list[str] = []
    for name, column in zip(names, table.columns, strict=True):
        is_numeric = arrow.is_number(column.cells.type) or arrow.is_vector(column.cells.type)
        if is_numeric and column.is_plain and column.name not in needed:
            table.skipped.append(column.name)
        else:
            wanted.append(name)
    return wanted if table.skipped else None


def _fill(table: RawTable, rows: pa.Table) -> list[str]:
    """Put these rows in the table, and return the names that the file has for their columns."""
    rows.validate(full=True)
    while any(map(pa.types.is_struct, rows.schema.types)):
        rows = rows.flatten()  # The fields of structs become columns, such as `info.speed`.
    table.row_numbers = np.arange(1, len(rows) + 1)
    table.columns = []
    for name, cells in zip(rows.column_names, rows.columns, strict=True):
        table.add(tidy(name), cells)
    return list(rows.column_names)


def _add_index(table: RawTable, name: str, values: range) -> None:
    if len(values[: len(table) + 1]) == len(table):
        table.add_absent(name, list(map(str, values)))
    elif table.roles.of(name) and all(column.name != name for column in table.columns):
        table.withhold(
            f"the pandas index {brief(name)} was saved for another number of rows, so it is "
            "ignored, and missing rows cannot be noticed; save it as a column, with reset_index()"
        )
