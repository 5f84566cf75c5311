"""Parses numbers with a decimal point or comma, grouped digits, or a word for a missing value."""

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_GAPS = frozenset({"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat"})
# As C libraries print NaN and infinity, such as `-nan(ind)`, `1.#QNAN` and `1.#INF`.
_C_NAN = re.compile(r"[+-]?([qs]?nan(\(\w*\))?|1[.,]#([qs]nan|ind)0*)")
_C_INFINITY = re.compile(r"([+-]?)1[.,]#inf0*")
_PLAIN = re.compile(r"[+-]?(([0-9]++([.,][0-9]*+)?|[.,][0-9]++)(e[+-]?[0-9]++)?|inf|infinity)")
# A time with more digits than a float holds: nanoseconds since 1970, or seconds to nine places.
LONG_NUMBER = re.compile(r"\s*[+-]?([0-9]{17}|[0-9]{7,}+[.,][0-9]{8})")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?"
)
# `1,234` may mean 1234 or 1.234.
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_COMMON_GAP = re.compile(rb"(?<=[\[,])(?:nan|NaN|NA|)(?=[,\]])")
_COMMA_TO_POINT = str.maketrans(",;", ".,")
_decode = msgspec.json.Decoder(list[float]).decode
_decode_with_gaps = msgspec.json.Decoder(list[float | None]).decode


def number(cell: str) -> float | None:
    """NaN for a gap, and None for text. A lone comma or point is the decimal mark."""
    text = _in_python_syntax(cell)
    return None if text is None else float(text)


def exact_number(cell: str) -> Decimal | float | None:
    """Like `number`, with every digit kept, and None for a gap."""
    if (value := number(cell)) and math.isfinite(value):
        return Decimal(str(_in_python_syntax(cell)))
    return value if value == value else None


def ranks(values: Sequence[Any]) -> Floats:
    """Each value's place in order, with NaN for None."""
    place = {value: n for n, value in enumerate(sorted(set(values) - {None}))}
    return np.array(list(map(place.get, values)), float)


def _in_python_syntax(cell: str) -> str | None:
    text = _normal(cell)
    if _PLAIN.fullmatch(text):
        return text.replace(",", ".")
    if text in _GAPS or _C_NAN.fullmatch(text):
        return "nan"
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "").replace(",", ".")
    return infinity[1] + "inf" if (infinity := _C_INFINITY.fullmatch(text)) else None


def _normal(cell: str) -> str:
    return cell.strip().casefold().replace("\u2212", "-").replace("\u221e", "inf")


class NumberParser:
    """Parses one column's cells, and records whether they use a decimal point or a comma."""

    def __init__(self) -> None:
        self.decimal_marks: set[str] = set()
        # By mark, the position and text of the first cell in which it might group thousands.
        self.ambiguous: dict[str, tuple[int, str]] = {}

    def read(self, cells: Sequence[str], position: int) -> Floats | None:
        """The numbers, or None if a cell is text. `position` is that of the first cell."""
        text = ",".join(cells)
        values = json_numbers(text.encode(errors="replace"), len(cells))
        if values is None and text.count(",") >= len(cells):
            pointed = ";".join(cells).translate(_COMMA_TO_POINT)
            values = json_numbers(pointed.encode(errors="replace"), len(cells))
        if values is None:
            found = list(map(number, cells))
            if None in found:
                return None
            values = np.array(found, float)
        for mark, is_used in ((".", "." in text), (",", text.count(",") >= len(cells))):
            if is_used and mark not in self.decimal_marks:
                self._note(mark, cells, position)
        return values

    def _note(self, mark: str, cells: Sequence[str], first: int) -> None:
        for position, cell in enumerate(cells, first):
            if mark in cell:
                if _AMBIGUOUS.fullmatch(text := _normal(cell)):
                    self.ambiguous.setdefault(mark, (position, text))
                elif (grouped := _GROUPED.fullmatch(text)) and grouped[1] == mark:
                    if mark == ".":  # Whoever groups thousands with dots writes a decimal comma.
                        self.decimal_marks.add(",")
                elif "#" not in text:
                    self.decimal_marks.add(mark)
                    self.ambiguous.pop(mark, None)
                    return


def json_numbers(listing: bytes, count: int) -> Floats | None:
    """The numbers between the commas, if there are so many and all are spelled as in JSON.

    Most files spell them so, and the decoder is exact and several times quicker than `float`.
    """
    document = b"[%b]" % listing
    with suppress(msgspec.DecodeError, struct.error):
        return np.frombuffer(struct.pack(f"{count}d", *_decode(document)))
    with suppress(msgspec.DecodeError):
        if len(values := _decode_with_gaps(_COMMON_GAP.sub(b"null", document))) == count:
            return np.array(values, float)
    return None
