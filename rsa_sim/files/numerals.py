"""Numbers as people save them: with either decimal mark, grouped digits, and words for a gap."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

GAPS = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat"})
_PLAIN = re.compile(r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?"
)
# A thousand and more, or little more than one.
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_AS_JSON = dict.fromkeys(("", "nan", "NaN", "NA"), "null")
_decode = msgspec.json.Decoder(list[float | None]).decode


def number(cell: str) -> float | None:
    """NaN for a gap, and None for text. A lone comma or point is the decimal mark."""
    text = _normal(cell)
    if text in GAPS:
        return math.nan
    if not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return None
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def _normal(cell: str) -> str:
    return cell.strip().casefold().replace("\u2212", "-").replace("\u221e", "inf")


class Numerals:
    """Reads one column's cells in turn, and notes what they show of its decimal mark."""

    def __init__(self) -> None:
        self.decimal_marks: set[str] = set()
        # By mark, the position and text of the first cell in which it might group thousands.
        self.doubtful: dict[str, tuple[int, str]] = {}

    def read(self, cells: Sequence[str], position: int) -> Floats | None:
        """None if one of them is text."""
        values = _as_json(cells)
        if values is None:
            values = _as_json(list(map(_AS_JSON.get, cells, cells)))
        if values is None:
            found = list(map(number, cells))
            if None in found:
                return None
            values = np.array(found, float)
        text = "".join(cells)
        for mark in ".,":
            if mark in text and mark not in self.decimal_marks:
                self._note(mark, cells, position)
        return values

    def _note(self, mark: str, cells: Sequence[str], first: int) -> None:
        for position, cell in enumerate(cells, first):
            if mark in cell:
                if _TWO_WAYS.fullmatch(text := _normal(cell)):
                    self.doubtful.setdefault(mark, (position, text))
                elif not (grouped := _GROUPED.fullmatch(text)) or grouped[1] != mark:
                    self.decimal_marks.add(mark)
                    self.doubtful.pop(mark, None)
                    return


def _as_json(cells: Sequence[str]) -> Floats | None:
    """Most files spell numbers as JSON does, and its decoder is exact and far quicker."""
    with suppress(msgspec.DecodeError, UnicodeError):
        if len(values := _decode(f"[{','.join(cells)}]")) == len(cells):
            return np.array(values, float)
    return None
