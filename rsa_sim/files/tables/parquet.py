"""Reads Parquet as a `RawTable`."""

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from rsa_sim.errors import RsaError, brief
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import tidy


def read_parquet(data: bytes, table: RawTable) -> None:
    """Fill an empty table."""
    try:
        rows = ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        rows.validate(full=True)
        table.row_numbers = np.arange(1, len(rows) + 1)
        indexes = (rows.schema.pandas_metadata or {}).get("index_columns", ())
        while any(map(pa.types.is_struct, rows.schema.types)):
            rows = rows.flatten()  # The fields of structs become columns, such as `info.speed`.
        for name, cells in zip(rows.column_names, rows.columns, strict=True):
            table.add(tidy(name), cells)
        # pandas stores an evenly spaced index, such as `step`, as metadata and not as a column.
        for index in indexes:
            if isinstance(index, dict) and index["name"] is not None:
                values = range(index["start"], index["stop"], index["step"])
                _add_index(table, str(index["name"]), values)
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise RsaError(f"it cannot be read as Parquet: {error}") from None


def _add_index(table: RawTable, name: str, values: range) -> None:
    if len(values[: len(table) + 1]) == len(table):
        table.add_absent(name, list(map(str, values)))
    elif table.roles.of(name) and all(column.name != name for column in table.columns):
        table.withhold(
            f"the pandas index {brief(name)} was saved for another number of rows, so it is "
            "ignored, and missing rows cannot be noticed; save it as a column, with reset_index()"
        )
