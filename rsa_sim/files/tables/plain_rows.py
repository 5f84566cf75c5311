"""The fast path for a block of CSV in which every line is a full row with no quotes.

All numbers are decoded in one call, and cells of up to 8 bytes are compared as integers. Only the
other cells become Python strings.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from rsa_sim.files.tables.columns import Column, Flags, Positions
from rsa_sim.files.tables.numerals import Floats, json_numbers

# A column's cells; or its distinct cells, with each row's index into them.
_Cells = tuple[list[str], Positions | None]

_WORD_BYTES = 8
_MASKS = np.array([256**size - 1 for size in range(_WORD_BYTES + 1)], np.uint64)


class _Grid:
    """A block's cells. `ends` has, by row and column, the offset of the separator after each."""

    def __init__(self, data: bytes, delimiter: str, ends: Positions) -> None:
        self._data, self._delimiter, self._ends = data, delimiter, ends

    def numbers(self, is_chosen: Flags) -> Floats | None:
        characters = np.frombuffer(self._data, np.uint8).copy()
        characters[self._ends[:, -1] if self._delimiter == "," else self._ends] = ord(",")
        count = len(self._ends)
        found = json_numbers(self._only(is_chosen, characters)[:-1], count * int(is_chosen.sum()))
        return None if found is None else found.reshape(count, -1)

    def cells(self, is_chosen: Flags) -> list[_Cells]:
        short = {place: self._short(place) for place in np.flatnonzero(is_chosen).tolist()}
        long = [place for place, cells in short.items() if cells is None]
        is_long = np.isin(np.arange(len(is_chosen)), long)
        text = self._only(is_long, np.frombuffer(self._data, np.uint8)).decode()
        text = text.replace("\n", self._delimiter)
        texts = text.split(self._delimiter)[:-1]
        if text.startswith(" ") or self._delimiter + " " in text:
            texts = [cell.lstrip(" ") for cell in texts]
        return [cells or (texts[long.index(n) :: len(long)], None) for n, cells in short.items()]

    def _short(self, place: int) -> _Cells | None:
        before = self._ends[:, place - 1] if place else np.append(-1, self._ends[:-1, -1])
        sizes = self._ends[:, place] - before - 1
        if sizes.max() > _WORD_BYTES:
            return None
        padded = self._data + bytes(_WORD_BYTES)
        words = np.ndarray(len(self._data), "<u8", padded, strides=(1,))  # One from each byte on.
        distinct, choices = np.unique(words[before + 1] & _MASKS[sizes], return_inverse=True)
        texts = distinct.astype("<u8").view(f"S{_WORD_BYTES}").tolist()
        return [text.decode().lstrip(" ") for text in texts], choices

    def _only(self, is_chosen: Flags, characters: NDArray[np.uint8]) -> bytes:
        """The cells of some columns, each with its separator."""
        if is_chosen.all() or not is_chosen.any():
            return characters.tobytes() if is_chosen.any() else b""
        last_of_runs = np.flatnonzero(np.diff(is_chosen, append=~is_chosen[-1]))
        sizes = np.diff(self._ends[:, last_of_runs].ravel(), prepend=-1)
        is_kept = np.repeat(np.tile(is_chosen[last_of_runs], len(self._ends)), sizes)
        return characters[is_kept].tobytes()


def add_plain_rows(data: bytes, delimiter: str, columns: Sequence[Column]) -> int:
    """The number of rows added, which is 0 if the block needs to be read row by row."""
    if (ends := _cell_ends(data, delimiter, len(columns))) is None:
        return 0
    grid, count = _Grid(data, delimiter, ends), len(ends)
    has_commas = any("," in column.parser.decimal_marks for column in columns)
    is_numeric = np.array([column.keeps_only_numbers and not has_commas for column in columns])
    is_wanted = np.array([column.is_wanted for column in columns])
    if (numbers := grid.numbers(is_numeric)) is None:
        is_numeric[:], numbers = False, np.empty((count, 0))
    is_text = is_wanted & ~is_numeric
    try:
        others = list(zip(compress(columns, is_text), grid.cells(is_text), strict=True))
    except UnicodeDecodeError:
        return 0
    if is_wanted.any() and _may_have_non_step(numbers, others):
        return 0
    for column, (texts, choices) in others:
        if choices is None:
            column.extend(texts)
        else:
            column.extend_indexed(texts, choices)
    for column, values in zip(compress(columns, is_numeric), numbers.T, strict=True):
        column.extend_numbers(values.copy())
    for column in compress(columns, ~is_wanted):
        column.length += count
    return count


def _cell_ends(data: bytes, delimiter: str, width: int) -> Positions | None:
    if b'"' in data or b"\0" in data or not data.endswith(b"\n") or not delimiter.isascii():
        return None
    characters = np.frombuffer(data, np.uint8)
    is_line_end = characters == ord("\n")
    ends = np.flatnonzero(is_line_end | (characters == ord(delimiter)))
    count = np.count_nonzero(is_line_end)
    if len(ends) != count * width or not is_line_end[ends[width - 1 :: width]].all():
        return None
    return ends.reshape(count, width)


def _may_have_non_step(numbers: Floats, others: list[tuple[Column, _Cells]]) -> bool:
    """Whether some row could be empty, or could repeat the header."""
    if numbers.size and not np.isnan(numbers).all(axis=1).any():
        return False
    return not any({"", c.name}.isdisjoint(map(str.strip, texts)) for c, (texts, _) in others)
