"""The quick way through a block of CSV in which every line is a full row with no quotes.

Columns of numbers go to the decoder together, and never become strings.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from rsa_sim.files.columns import Column
from rsa_sim.files.numerals import Floats, json_numbers

_NEWLINE = ord("\n")


def add_plain_rows(data: bytes, delimiter: str, columns: Sequence[Column]) -> int:
    """The number of rows added, which is 0 if the block needs to be read row by row."""
    if b'"' in data or b"\0" in data or not data.endswith(b"\n") or not delimiter.isascii():
        return 0
    characters, width = np.frombuffer(data, np.uint8), len(columns)
    is_line_end = characters == _NEWLINE
    ends = np.flatnonzero(is_line_end | (characters == ord(delimiter)))
    count = int(np.count_nonzero(is_line_end))
    if len(ends) != count * width or not is_line_end[ends[width - 1 :: width]].all():
        return 0
    has_commas = any("," in column.numerals.decimal_marks for column in columns)
    is_numeric = np.array([column.keeps_only_numbers and not has_commas for column in columns])
    is_wanted = np.array([column.is_wanted for column in columns])

    def only(is_chosen: NDArray[np.bool_], source: NDArray[np.uint8]) -> bytes:
        """The cells of some columns, each with the separator that follows it."""
        if is_chosen.all() or not is_chosen.any():
            return source.tobytes() if is_chosen.any() else b""
        last_of_runs = np.flatnonzero(np.diff(is_chosen, append=~is_chosen[-1]))
        sizes = np.diff(ends.reshape(count, width)[:, last_of_runs].ravel(), prepend=-1)
        return source[np.repeat(np.tile(is_chosen[last_of_runs], count), sizes)].tobytes()

    with_commas = characters.copy()
    with_commas[ends[width - 1 :: width] if delimiter == "," else ends] = ord(",")
    listing = only(is_numeric, with_commas)[:-1]
    numbers = json_numbers(listing, count * int(is_numeric.sum()))
    if numbers is None:
        is_numeric[:], numbers = False, np.empty(0)
    numbers, is_text = numbers.reshape(count, -1), is_wanted & ~is_numeric
    others = list(compress(columns, is_text))
    texts = _cells_by_column(only(is_text, characters), delimiter, len(others))
    if texts is None or (is_wanted.any() and _may_be_no_step(numbers, texts, others)):
        return 0
    for column, cells in zip(others, texts, strict=True):
        column.extend(cells)
    for column, values in zip(compress(columns, is_numeric), numbers.T, strict=True):
        column.extend_numbers(values.copy())
    for column in compress(columns, ~is_wanted):
        column.length += count
    return count


def _cells_by_column(data: bytes, delimiter: str, width: int) -> list[list[str]] | None:
    try:
        text = data.decode().replace("\n", delimiter)
    except UnicodeDecodeError:
        return None
    cells = text.split(delimiter)[:-1]
    if delimiter + " " in text:
        cells = [cell.lstrip(" ") for cell in cells]
    return [cells[place::width] for place in range(width)]


def _may_be_no_step(numbers: Floats, texts: list[list[str]], columns: list[Column]) -> bool:
    """Whether some row could be empty, or the header again."""
    if numbers.size and not np.isnan(numbers).all(axis=1).any():
        return False
    return all(
        not {"", column.name}.isdisjoint(map(str.strip, cells))
        for column, cells in zip(columns, texts, strict=True)
    )
