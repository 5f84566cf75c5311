"""Reads a column that has a vector in each row, which rules read as `obs[2]`."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsa_sim import limits
from rsa_sim.files.tables.arrow import Cells, Flags, Floats, to_flags, to_numpy
from rsa_sim.files.tables.numerals import is_gap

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


def from_lists(rows: Iterable[Any]) -> Vectors:
    """From nested lists or their printed form, with None or a gap for a row that has none."""
    vectors: list[Floats] = []
    is_given = []
    for position, row in enumerate(rows):
        is_given.append(not is_gap(row) if isinstance(row, str) else row is not None)
        if not is_given[-1]:
            continue
        try:
            vectors.append(_vector(row))
        except (ValueError, TypeError, OverflowError, RecursionError):
            return position, _CUT if "..." in str(row) else "expected a vector of numbers"
        if vectors[-1].shape != vectors[0].shape:
            return position, f"expected a vector of the shape {vectors[0].shape}"
    return _spread(np.array(vectors), np.array(is_given))


def _vector(row: Any) -> Floats:
    vector = np.array(_parsed(row) if isinstance(row, str) else row)
    if vector.dtype.kind not in "biuf":
        vector = np.array(row, object)
        if not {item for item in vector.flat if isinstance(item, str)} <= {"inf", "-inf"}:
            raise ValueError
    if not vector.ndim or not vector.size:
        raise ValueError
    return vector.astype(float, copy=False)


def _parsed(cell: str) -> Any:
    text = cell.replace("True", "1").replace("False", "0").replace("None", "nan")
    if "(" in text:
        text = _TYPE_NAMES.sub(r"\1\2", text).replace(",)", ")").replace("(", "[").replace(")", "]")
    if text.count("[") == 1 and text[0] + text[-1] == "[]":
        return list(map(float, text[1:-1].split("," if "," in text else None)))
    text = re.sub(r"[^][\s,]+", r'"\g<0>"', text)
    text = text if "," in text else re.sub(r'(?<=[]"])\s+(?=["\[])', ",", text)
    return np.array(json.loads(text), float)


def _spread(vectors: Floats, is_given: Flags) -> Vectors:
    if len(is_given) * vectors[:1].size > limits.VECTOR_NUMBERS:
        return 0, f"it has more than the limit of {limits.VECTOR_NUMBERS:,} numbers"
    values = np.full((len(is_given), *vectors.shape[1:]), np.nan)
    values[is_given] = vectors
    return values
