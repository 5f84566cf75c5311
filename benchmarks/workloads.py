"""The rules, in our words and the peers', and traces to run them on."""

import re
from itertools import compress

import numpy as np
from numpy.typing import NDArray

LABELS = ("muddy", "inside", "wiped", "washed")
# Ours, and the same in signal temporal logic, where W is expanded.
RULES = {
    "G(muddy -> !inside W wiped)": (
        "always(muddy implies (((not inside) until wiped) or (always(not inside))))"
    ),
    "F inside -> F washed": "(eventually inside) implies (eventually washed)",
    "G(muddy -> F wiped)": "always(muddy implies (eventually wiped))",
    "muddy U wiped": "muddy until wiped",
}
Columns = dict[str, NDArray[np.bool_]]


def atoms(text: str, pattern: str = r"(\1 > 0)") -> str:
    return re.sub(f"({'|'.join(LABELS)})", pattern, text)


def columns(steps: int, holding: bool, draw: np.random.Generator) -> Columns:
    """Random, or such that all four rules hold and none is decided before the last step."""
    found = {label: draw.random(steps) < 0.3 for label in LABELS}
    if holding:
        last = np.arange(steps) == steps - 1
        found = {"muddy": ~last, "inside": last, "wiped": last, "washed": last}
    return found


def busy_columns(steps: int, draw: np.random.Generator) -> Columns:
    """Random, but mended so that all four rules hold."""
    found = columns(steps, False, draw)
    found["inside"] &= found["wiped"]
    found["muddy"][0] = found["wiped"][1] = found["wiped"][-1] = True
    found["washed"] = np.arange(steps) == steps - 1
    return found


def kinds(steps: int, draw: np.random.Generator) -> dict[str, Columns]:
    return {
        "random": columns(steps, False, draw),
        "holding": busy_columns(steps, draw),
        "open to the end": columns(steps, True, draw),
    }


def label_sets(found: Columns) -> list[frozenset[str]]:
    return [frozenset(compress(found, row)) for row in np.array(list(found.values())).T.tolist()]


def signals(found: Columns) -> dict[str, NDArray[np.float64]]:
    return {label: np.where(column, 1.0, -1.0) for label, column in found.items()}
