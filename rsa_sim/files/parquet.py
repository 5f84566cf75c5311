"""Parquet tables, through the optional pyarrow."""

from typing import Any

from rsa_sim.errors import RsaError
from rsa_sim.files.columns import Cell, RawTable
from rsa_sim.files.roles import tidy

MAGIC = b"PAR1"


def read_parquet(source: str | bytes, table: RawTable) -> None:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ModuleNotFoundError:
        raise RsaError("reading Parquet needs pyarrow; run `pip install pyarrow`") from None
    try:
        with ParquetFile(
            pyarrow.BufferReader(source) if isinstance(source, bytes) else source
        ) as file:
            columns = table.begin_file([tidy(name) for name in file.schema_arrow.names])
            count = 0
            for batch in file.iter_batches():
                count += len(batch)
                for column, cells in zip(columns, batch.columns, strict=True):
                    column.extend(_cells(cells) if column.is_wanted else [""] * len(cells))
            table.row_numbers.extend(range(1, count + 1))
            _add_range_indices(file.schema_arrow.pandas_metadata or {}, table, count)
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise RsaError(f"it cannot be read as Parquet: {error}") from None


def _cells(values: Any) -> list[Cell]:
    try:
        return list(values.cast("string").fill_null("").to_pylist())
    except (NotImplementedError, ValueError):
        return [_cell(value) for value in values.to_pylist()]


def _cell(value: Any) -> Cell:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return tuple(value)
    return "" if value is None else str(value)


def _add_range_indices(pandas: dict[str, Any], table: RawTable, count: int) -> None:
    """pandas stores an evenly spaced index, such as `step`, as a note and not as a column."""
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and index["name"] is not None:
            cells = [str(index["start"] + n * index["step"]) for n in range(count)]
            table.extend_column(str(index["name"]), cells)
