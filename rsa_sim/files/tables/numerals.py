"""Reads cells as flags, or as numbers with either decimal mark, grouped digits or a gap."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsa_sim.files.tables.arrow import Cells, Floats, to_numpy

_WORDS = {word: word[0] in "ty" for word in ("true", "yes", "t", "y", "false", "no", "f", "n")}
_ZERO_OR_ONE = re.compile(r"(?:\+?(1)|[+-]?0)(?:\.0*|,00?)?(?:e[+-]?0+)?")  # Not "1,000".
# The last two are how C libraries print NaN, as in `-nan(ind)` and `1.#QNAN`.
_GAP = r"(na|#?n/a|<na>|null|none|nat|[+-]?[qs]?nan(\(\w*\))?|[+-]?1[.,]#([qs]nan|ind)0*)?"
_PLAIN = re.compile(r"[+-]?(([0-9]++([.,][0-9]*+)?|[.,][0-9]++)(e[+-]?[0-9]++)?|inf|infinity)")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?"
)


def truth(cell: str) -> bool | None:
    """True or False if the cell spells one of them, and else None."""
    digit = _ZERO_OR_ONE.fullmatch(cell.casefold())
    return bool(digit[1]) if digit else _WORDS.get(cell.casefold())


def number(cell: str) -> float | None:
    """NaN for a gap, and None for text. A lone comma or point is the decimal mark."""
    text = re.sub(r"∞|1[.,]#inf0*", "inf", cell.strip().casefold().replace("\u2212", "-"))
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        return float(text.replace(grouped[1], "").replace(",", "."))
    return np.nan if is_gap(text) else None


def is_gap(cell: str) -> bool:
    return bool(re.fullmatch(_GAP, cell.casefold()))


def usual_numbers(cells: Cells) -> Floats | None:
    """Like `number` for a whole column. None if some cell has a form that pyarrow cannot parse."""
    with suppress(pa.ArrowInvalid):
        return to_numpy(cells, "float64", np.nan)
    with suppress(pa.ArrowInvalid):
        pointed = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".")
        return to_numpy(pc.replace_substring_regex(pointed, f"(?i)^{_GAP}$", "nan"), "f8", np.nan)
    return None
