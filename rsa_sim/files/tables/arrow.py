"""Converts to and from pyarrow's arrays, whose own conversions load pandas if it is installed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Cells = Any  # A `pyarrow.ChunkedArray`.
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

TEXT = pa.large_string()
LIST_MARK = "\0"  # It ends each item of a cell that is a list of labels. No CSV file has it.
_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def from_texts(texts: Sequence[str]) -> Cells:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.chunked_array([pa.Array.from_buffers(TEXT, len(texts), buffers)])


def from_floats(values: Floats) -> pa.Array:
    return pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values.copy())])


def joined(chunks: list[pa.Array]) -> Cells:
    """One column of these arrays. It is text unless they have one type."""
    if len({chunk.type for chunk in chunks}) == 1:
        return pa.chunked_array(chunks)
    texts = [as_text(pa.chunked_array([chunk])) for chunk in chunks]
    return pa.chunked_array([chunk for text in texts for chunk in text.chunks], TEXT)


def to_numpy(cells: Cells, dtype: str, gap: Any = 0) -> NDArray[Any]:
    """The cells as `dtype`, with `gap` for each null. Raises `ArrowInvalid` for other text."""
    if not len(cells):
        return np.empty(0, dtype)
    array = pa.concat_arrays(cells.cast(dtype, safe=False).chunks)
    values = np.frombuffer(array.buffers()[1], dtype, len(array))
    return np.where(to_flags(cells.is_null()), gap, values) if array.null_count else values


def to_flags(cells: Cells) -> Flags:
    return to_numpy(cells, "uint8").astype(bool)


def matches(cells: Cells, pattern: str) -> Flags:
    """Whether each cell has a match for a regular expression, in any letter case."""
    return to_flags(pc.match_substring_regex(cells, f"(?i){pattern}"))


def is_number(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def is_vector(kind: Any) -> bool:
    kind = getattr(kind, "storage_type", kind)  # A tensor is stored as a flat list.
    inner = kind.value_type if hasattr(kind, "value_field") else None
    return inner is not None and (is_number(inner) or inner == pa.bool_() or is_vector(inner))


def as_text(cells: Cells) -> Cells:
    """Cells of any type as a CSV file would have them. A duration is given in seconds."""
    if is_vector(cells.type):
        return from_texts(["[...]"] * len(cells))
    if pa.types.is_duration(cells.type):
        ticks = cells.cast("int64").cast(pa.decimal128(19))
        seconds = pa.decimal128(19, _DECIMALS[cells.type.unit])
        cells = pa.chunked_array([chunk.view(seconds) for chunk in ticks.chunks], seconds)
    try:
        return cells.cast(TEXT)
    except pa.ArrowException:
        return from_texts([text_of(value) for value in cells.to_pylist()])


def text_of(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "".join(f"{item}{LIST_MARK}" for item in value)
    return "" if value is None else str(value)
