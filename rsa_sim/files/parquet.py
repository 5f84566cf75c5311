"""Parquet tables, through the optional pyarrow."""

from typing import Any

import numpy as np

from rsa_sim.errors import RsaError
from rsa_sim.files.columns import Cell, Column, ColumnRoles, RawTable, tidy

MAGIC = b"PAR1"


def read_parquet(source: str | bytes, names: ColumnRoles) -> RawTable:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ModuleNotFoundError:
        raise RsaError("reading Parquet needs pyarrow; run `pip install pyarrow`") from None
    try:
        with ParquetFile(
            pyarrow.BufferReader(source) if isinstance(source, bytes) else source
        ) as file:
            header = [tidy(name) for name in file.schema_arrow.names]
            columns, count = [Column(name, names.role(name)) for name in header], 0
            for batch in file.iter_batches():
                count += len(batch)
                for column, cells in zip(columns, batch.columns, strict=True):
                    if column.needs_more and len(cells):
                        column.extend(_cells(cells))
            columns += _range_indices(file.schema_arrow.pandas_metadata or {}, names, count)
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise RsaError(f"it cannot be read as Parquet: {error}") from None
    return RawTable(columns, np.arange(1, count + 1), [])


def _cells(values: Any) -> list[Cell]:
    try:
        return list(values.cast("string").fill_null("").to_pylist())
    except (NotImplementedError, ValueError):
        return [_cell(value) for value in values.to_pylist()]


def _cell(value: Any) -> Cell:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return tuple(value)
    return "" if value is None else str(value)


def _range_indices(pandas: dict[str, Any], names: ColumnRoles, count: int) -> list[Column]:
    """pandas stores an evenly spaced index, such as `step`, as a note and not as a column."""
    columns = []
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and (role := names.role(str(index["name"]))):
            columns.append(Column(str(index["name"]), role))
            columns[-1].extend([str(index["start"] + n * index["step"]) for n in range(count)])
    return columns
