"""Stores a column that has a vector in each row, which rules read as `obs[2]`."""

import json
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.files.tables.numerals import Floats, number

_JSON_NUMBERS = ("inf", "-inf", None)
# How a vector starts when Python, NumPy or PyTorch prints it.
PRINTED_VECTOR = re.compile(r"(array|tensor)?[\[(][\[(\s]*+([+-]?(\.?\d|nan|inf)|True|False|np\.)")
_TYPE_NAMES = re.compile(r"np\.\w+\(([^()]*)\)|^(?:array|tensor)\((\[[^=]*\])[^\[\]]*\)$")


class VectorColumn:
    """Filled a block of rows at a time. `fault` has the first bad row's position and its cause."""

    def __init__(self) -> None:
        self.fault: tuple[int, str] | None = None
        self._length = 0
        self._shape: tuple[int, ...] | None = None
        self._blocks: list[tuple[Any, Floats]] = []

    def extend(self, is_given: Any, vectors: Floats) -> None:
        """`vectors` has an entry for each row of the block at which `is_given` is true."""
        positions = self._length + np.flatnonzero(is_given)
        self._length += len(is_given)
        if self.fault or not len(positions):
            return
        self._shape = self._shape or vectors.shape[1:]
        if vectors.shape[1:] != self._shape:
            self._fail(positions[0], f"expected a vector of the shape {self._shape}")
        elif self._length * vectors[0].size > limits.VECTOR_NUMBERS:
            self._fail(
                positions[0], f"it has more than the limit of {limits.VECTOR_NUMBERS:,} numbers"
            )
        else:
            self._blocks.append((positions, vectors))

    def extend_lists(self, cells: Sequence[Any]) -> None:
        """From nested lists, with None for a row that has none."""
        if (vectors := _as_array([cell for cell in cells if cell is not None])) is not None:
            self.extend([cell is not None for cell in cells], vectors)
            return
        for cell in cells:  # One by one, to find the row that is at fault.
            if self.fault:
                return
            if (vectors := _as_array([] if cell is None else [cell])) is None:
                self._fail(self._length, "expected a vector of numbers")
            else:
                self.extend([cell is not None], vectors)

    def extend_printed(self, cells: Sequence[str]) -> None:
        """From text such as `[0.1 0.2]`, which is how pandas writes an array to CSV."""
        cut = next((n for n, cell in enumerate(cells) if "..." in cell), None)
        if cut is not None and not self.fault:
            advice = "save the table as Parquet, or turn each array into a list first"
            self._fail(self._length + cut, f"NumPy cut this array short with '...'; {advice}")
        if not self.fault:
            self.extend_lists(list(map(_parsed, cells)))

    def stacked(self) -> Floats:
        """With NaN in the rows that have no vector."""
        values = np.full((self._length, *(self._shape or ())), np.nan)
        for positions, vectors in self._blocks:
            values[positions] = vectors
        return values

    def _fail(self, position: int, cause: str) -> None:
        self.fault, self._blocks = (int(position), cause), []


def _parsed(cell: str) -> Any:
    """The numbers of a printed vector, None for a missing one, or the cell if it is neither."""
    text = cell.strip()
    if not PRINTED_VECTOR.match(text):
        return None if (value := number(text)) is not None and value != value else cell
    if "(" in text:
        text = _TYPE_NAMES.sub(r"\1\2", text).replace(",)", ")").replace("(", "[").replace(")", "]")
    text = text.replace("True", "1").replace("False", "0").replace("None", "nan")
    try:
        if text.count("[") == 1 and text.endswith("]"):
            return list(map(float, text[1:-1].split("," if "," in text else None)))
        text = re.sub(r"[^][\s,]+", r'"\g<0>"', text)
        text = text if "," in text else re.sub(r'(?<=[]"])\s+(?=["\[])', ",", text)
        return np.array(json.loads(text), float)
    except (ValueError, RecursionError):
        return cell


def _as_array(vectors: list[Any]) -> Floats | None:
    try:
        found = np.array(vectors)
        if found.dtype.kind not in "biuf":
            found = np.array(vectors, object)
            if not all(
                isinstance(v, int | float | Decimal) or v in _JSON_NUMBERS for v in found.flat
            ):
                return None
        return found.astype(float) if not vectors or (found.ndim > 1 and found.size) else None
    except (ValueError, OverflowError):  # Rows of different lengths, or a huge integer.
        return None
