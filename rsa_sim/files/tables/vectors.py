"""Reads a column that has a vector in each row, which rules read as `obs[2]`."""

import json
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsa_sim import limits
from rsa_sim.files.tables.arrow import Cells, Flags, Floats, to_flags, to_numpy
from rsa_sim.files.tables.numerals import number

# The vectors, with NaN in the rows that have none; or the position of a bad row, and its fault.
Vectors = Floats | tuple[int, str]

# How a vector starts when Python, NumPy or PyTorch prints it.
PRINTED_VECTOR = re.compile(r"(array|tensor)?[\[(][\[(\s]*+([+-]?(\.?\d|nan|inf)|True|False|np\.)")
_TYPE_NAMES = re.compile(r"np\.\w+\(([^()]*)\)|^(?:array|tensor)\((\[[^=]*\])[^\[\]]*\)$")
_CUT = "NumPy cut this array short with '...'; save the table as Parquet, or save lists"


def from_arrow(cells: Cells) -> Vectors:
    """From Parquet's lists or tensors."""
    lists = pa.chunked_array([getattr(chunk, "storage", chunk) for chunk in cells.chunks])
    flat = lists.drop_null()
    shape: list[int] = []
    while hasattr(flat.type, "value_field"):  # A list of any kind.
        lengths = pc.list_value_length(flat).unique().to_pylist()
        if len(lengths) != 1 or not lengths[0]:
            return from_lists(lists.to_pylist())
        shape += lengths
        flat = pc.list_flatten(flat)
    vectors = to_numpy(flat, "float64", np.nan).reshape(-1, *getattr(cells.type, "shape", shape))
    axes = getattr(cells.type, "permutation", None) or range(vectors.ndim - 1)
    return _spread(vectors.transpose(0, *(axis + 1 for axis in axes)), to_flags(lists.is_valid()))


def from_lists(rows: Sequence[Any]) -> Vectors:
    """From nested lists, with None for a row that has none."""
    is_given = np.array([row is not None for row in rows])
    vectors = _as_array([row for row in rows if row is not None])
    if vectors is not None:
        return _spread(vectors, is_given)
    first = _as_array([rows[int(is_given.argmax())]])
    for position in np.flatnonzero(is_given).tolist():
        vector = _as_array([rows[position]])
        if vector is None or first is None:
            return position, _CUT if "..." in str(
                rows[position]
            ) else "expected a vector of numbers"
        if vector.shape != first.shape:
            return position, f"expected a vector of the shape {first.shape[1:]}"
    return 0, "expected a vector of numbers"


def parsed(cell: str) -> Any:
    """The numbers of a printed vector, None for a missing one, or the cell if it is neither."""
    if not PRINTED_VECTOR.match(cell):
        return None if np.isnan(number(cell) or 0) else cell
    text = cell.replace("True", "1").replace("False", "0").replace("None", "nan")
    if "(" in text:
        text = _TYPE_NAMES.sub(r"\1\2", text).replace(",)", ")").replace("(", "[").replace(")", "]")
    try:
        if text.count("[") == 1 and text.endswith("]"):
            return list(map(float, text[1:-1].split("," if "," in text else None)))
        text = re.sub(r"[^][\s,]+", r'"\g<0>"', text)
        text = text if "," in text else re.sub(r'(?<=[]"])\s+(?=["\[])', ",", text)
        return np.array(json.loads(text), float)
    except (ValueError, RecursionError):
        return cell


def _spread(vectors: Floats, is_given: Flags) -> Vectors:
    if len(is_given) * vectors[0].size > limits.VECTOR_NUMBERS:
        return 0, f"it has more than the limit of {limits.VECTOR_NUMBERS:,} numbers"
    values = np.full((len(is_given), *vectors.shape[1:]), np.nan)
    values[is_given] = vectors
    return values


def _as_array(vectors: list[Any]) -> Floats | None:
    try:
        found = np.array(vectors)
        if found.dtype.kind not in "biuf":
            found = np.array(vectors, object)
            others = {v for v in found.flat if not isinstance(v, int | float | Decimal)}
            if not others <= {"inf", "-inf", None}:
                return None
        return found.astype(float) if found.ndim > 1 and found.size else None
    except (ValueError, TypeError, OverflowError):  # Rows of different lengths, or a huge integer.
        return None
