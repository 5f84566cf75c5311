"""Reads Parquet into a `RawTable`, through the optional pyarrow."""

from typing import Any

import numpy as np

from rsa_sim.errors import Cause, RsaError, brief
from rsa_sim.files.tables.columns import Cell, Column
from rsa_sim.files.tables.numerals import Floats
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import tidy
from rsa_sim.files.tables.vectors import VectorColumn
from rsa_sim.files.text import shown

MAGIC = b"PAR1"
_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def read_parquet(path: str, data: bytes | None, table: RawTable) -> None:
    """`data` has the bytes, if pyarrow cannot open the path itself."""
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ModuleNotFoundError:
        raise RsaError("reading Parquet needs pyarrow; run `pip install pyarrow`") from None
    try:
        with ParquetFile(path if data is None else pyarrow.BufferReader(data)) as file:
            schema = _flattened(pyarrow.Table.from_batches([], file.schema_arrow)).schema
            columns, count = table.begin_file(list(map(tidy, schema.names))), 0
            for batch in file.iter_batches():
                count += len(batch)
                arrays = _flattened(pyarrow.Table.from_batches([batch])).columns
                for column, values in zip(columns, arrays, strict=True):
                    _extend(column, values.combine_chunks())
            table.row_numbers.extend(range(1, count + 1))
            _add_range_indices(file.schema_arrow.pandas_metadata or {}, table, count, path)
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


def _is_vector(kind: Any) -> bool:
    kind = getattr(kind, "storage_type", kind)  # A tensor is stored as a flat list.
    inner = kind.value_type if hasattr(kind, "value_field") else None
    return inner is not None and (_is_number(inner) or str(inner) == "bool" or _is_vector(inner))


def _floats(values: Any) -> Floats:
    return np.asarray(values.to_numpy(zero_copy_only=False), float)


def _extend(column: Column, values: Any) -> None:
    import pyarrow

    if pyarrow.types.is_duration(values.type):  # As seconds, in a type that rounds nothing.
        ticks = values.cast("int64").cast(pyarrow.decimal128(19))
        values = ticks.view(pyarrow.decimal128(19, _DECIMALS[values.type.unit]))
    column.is_typed = _is_number(values.type) or pyarrow.types.is_decimal(values.type)
    has_stopped = column.non_number and not column.has_cells and not column.vectors
    if has_stopped or not column.is_wanted:
        column.length += len(values)
    elif _is_vector(values.type) and not column.role:
        if not (vectors := column.as_vectors(column.length)).fault:
            _extend_vectors(vectors, values)
        column.length += len(values)
    elif column.keeps_only_numbers and _is_number(values.type):
        column.extend_numbers(_floats(values))
    elif str(values.type) in ("halffloat", "float") and not column.role:
        # The shortest text of a narrow float stands for another 64-bit one.
        column.extend(["" if value is None else repr(float(value)) for value in values.to_pylist()])
    else:
        column.extend(_cells(values))


def _extend_vectors(column: VectorColumn, values: Any) -> None:
    kind, values = values.type, getattr(values, "storage", values)
    flat = values.drop_null()
    shape = [len(flat)]
    while hasattr(flat.type, "value_field"):  # A list of any kind.
        lengths = flat.value_lengths().unique().to_pylist()
        if len(lengths) != 1 or not lengths[0]:
            column.extend_lists(values.to_pylist())
            return
        shape, flat = [*shape, *lengths], flat.flatten()
    vectors = _floats(flat).reshape(shape[0], *getattr(kind, "shape", shape[1:]))
    if axes := getattr(kind, "permutation", None):
        vectors = vectors.transpose(0, *(axis + 1 for axis in axes))
    column.extend(values.is_valid().to_numpy(zero_copy_only=False), vectors)


def _cells(values: Any) -> list[Cell]:
    try:
        return list(values.cast("string").fill_null("").to_pylist())
    except (NotImplementedError, ValueError):
        return [_cell(value) for value in values.to_pylist()]


def _cell(value: Any) -> Cell:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return tuple(value)
    return "" if value is None else str(value)


def _add_range_indices(pandas: dict[str, Any], table: RawTable, count: int, path: str) -> None:
    """pandas stores an evenly spaced index, such as `step`, as metadata and not as a column."""
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and index["name"] is not None:
            name, values = str(index["name"]), range(index["start"], index["stop"], index["step"])
            if len(values[: count + 1]) == count:
                table.extend_column(name, list(map(str, values)))
            elif table.roles.of(name) and all(column.name != name for column in table.columns):
                text = (
                    f"{shown(path)}: the pandas index {brief(name)} was saved for another number "
                    "of rows, so it is ignored, and missing rows cannot be noticed; save it as a "
                    "column, with reset_index()"
                )
                table.causes.append(Cause(text, "ordered"))
