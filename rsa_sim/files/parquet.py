"""Parquet tables, through the optional pyarrow."""

from itertools import compress
from operator import not_
from typing import Any

import numpy as np

from rsa_sim.errors import RsaError
from rsa_sim.files.columns import Cell, Column
from rsa_sim.files.numerals import Floats
from rsa_sim.files.raw_table import RawTable
from rsa_sim.files.roles import tidy
from rsa_sim.files.vectors import VectorColumn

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
            schema = _flattened(file.schema_arrow.empty_table()).schema
            is_vector = [_is_vector(f.type) and not table.roles.of(f.name) for f in schema]
            names = list(map(tidy, schema.names))
            columns = table.begin_file(list(compress(names, map(not_, is_vector))))
            count = 0
            for batch in file.iter_batches():
                count += len(batch)
                arrays = _flattened(pyarrow.Table.from_batches([batch])).columns
                arrays = [array.combine_chunks() for array in arrays]
                for column, values in zip(
                    columns, compress(arrays, map(not_, is_vector)), strict=True
                ):
                    _extend(column, values)
                for name, values in compress(zip(names, arrays, strict=True), is_vector):
                    if table.wants(name) and not table.vectors[name].fault:
                        _extend_vectors(table.vectors[name], values)
            table.row_numbers.extend(range(1, count + 1))
            _add_range_indices(file.schema_arrow.pandas_metadata or {}, table, count)
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise RsaError(f"it cannot be read as Parquet: {error}") from None


def _flattened(rows: Any) -> Any:
    """The fields of structs as columns, such as `info.speed`."""
    while (flatter := rows.flatten()).column_names != rows.column_names:
        rows = flatter
    return rows


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_floating(kind) or types.is_integer(kind))


def _is_list(kind: Any) -> bool:
    return hasattr(kind, "value_field")


def _is_vector(kind: Any) -> bool:
    if not _is_list(kind):
        return False
    return _is_number(inner := kind.value_type) or str(inner) == "bool" or _is_vector(inner)


def _floats(values: Any) -> Floats:
    return np.asarray(values.to_numpy(zero_copy_only=False), float)


def _extend(column: Column, values: Any) -> None:
    has_stopped = column.not_a_number and not column.has_cells
    if has_stopped or not column.is_wanted:
        column.length += len(values)
    elif column.keeps_only_numbers and _is_number(values.type):
        column.extend_numbers(_floats(values))
    elif str(values.type) in ("halffloat", "float") and not column.role:
        # The shortest text of a narrow float stands for another 64-bit one.
        column.extend(["" if value is None else repr(float(value)) for value in values.to_pylist()])
    else:
        column.extend(_cells(values))


def _extend_vectors(column: VectorColumn, values: Any) -> None:
    flat = values.drop_null()
    shape = [len(flat)]
    while _is_list(flat.type):
        lengths = flat.value_lengths().unique().to_pylist()
        if len(lengths) != 1 or not lengths[0]:
            column.extend_lists(values.to_pylist())
            return
        shape, flat = [*shape, *lengths], flat.flatten()
    column.extend(values.is_valid().to_numpy(zero_copy_only=False), _floats(flat).reshape(shape))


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
