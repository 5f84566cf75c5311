"""A column of Parquet or JSON that has a vector in each row, which rules read as `obs[2]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.files.numerals import Floats

_JSON_NUMBERS = ("inf", "-inf", None)


class VectorColumn:
    """Gathered a block of rows at a time. `fault` has a row's position, and what is wrong there."""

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
            self._give_up(positions[0], f"expected a vector of the shape {self._shape}")
        elif self._length * vectors[0].size > limits.VECTOR_NUMBERS:
            self._give_up(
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
                self._give_up(self._length, "expected a vector of numbers")
            else:
                self.extend([cell is not None], vectors)

    def stacked(self) -> Floats:
        """With NaN in the rows that have no vector."""
        values = np.full((self._length, *(self._shape or ())), np.nan)
        for positions, vectors in self._blocks:
            values[positions] = vectors
        return values

    def _give_up(self, position: int, cause: str) -> None:
        self.fault, self._blocks = (int(position), cause), []


def _as_array(vectors: list[Any]) -> Floats | None:
    try:
        found = np.array(vectors)
        if found.dtype.kind not in "biuf":
            found = np.array(vectors, object)
            if not all(isinstance(v, int | float) or v in _JSON_NUMBERS for v in found.flat):
                return None
        return found.astype(float) if not vectors or (found.ndim > 1 and found.size) else None
    except (ValueError, OverflowError):  # Rows of different lengths, or a huge integer.
        return None
