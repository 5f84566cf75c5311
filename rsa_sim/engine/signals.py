"""Reading users' columns and keys: those that are only ever 0 or 1 are labels, others signals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import isnan
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.steps import Labels, as_labels, checked_label, checked_set
from rsa_sim.errors import RsaError, brief

Values = NDArray[np.float64]
Given = dict[str, NDArray[np.intp] | None]
_FIRST_LOOK = 64
_IN_CACHE = 32_768
_PLAIN_NUMBERS = frozenset({bool, int, float})


def as_number(value: Any) -> float | Values:
    """A float, NaN for a missing value, or an array for a vector. It is always a copy."""
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, Number | np.bool_) and not isinstance(value, complex | np.complexfloating):
        try:
            return float(value)  # type: ignore[arg-type]
        except (OverflowError, TypeError, ValueError):
            raise RsaError(f"{brief(value)} does not fit a 64-bit float") from None
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        vector = _floats(value)
        if vector is not None and vector.size:
            return vector if vector.ndim else float(vector)
    raise RsaError(f"expected true, false or a number, not {brief(value)}")


def read_column(name: str, column: Any, start: int) -> NDArray[Any]:
    """Flags for a label, and else numbers with a row for each step. They may be the user's own."""
    values = _array(column)
    if values is None or not values.ndim:
        raise RsaError(f"column {brief(name)} must be an array with one entry for each step")
    if values.dtype.kind not in "biuf":
        cells = list(column if isinstance(column, list | tuple) else values)
        values = _stacked(f"column {brief(name)}", dict(enumerate(cells)), len(cells), start)
    if values.ndim == 1 and is_binary(values):
        return values.astype(bool, copy=False)
    return values


def copied(values: NDArray[Any]) -> tuple[Values, bool]:
    """A copy in 64-bit floats, and whether none is missing, seen while each part is in cache."""
    copy = np.empty(values.shape)
    is_gapless = True
    for start in range(0, len(values), _IN_CACHE):
        part = copy[start : start + _IN_CACHE]
        part[:] = values[start : start + _IN_CACHE]
        is_gapless = is_gapless and not isnan(part.min(initial=0))
    return copy, is_gapless


def is_binary(values: NDArray[Any]) -> bool:
    parts = () if values.dtype == np.bool_ else (values[:_FIRST_LOOK], values)
    return all(((part == 0) | (part == 1)).all() for part in parts)


def read_keyed(steps: list[Any], start: int) -> tuple[tuple[Labels, ...], dict[str, Values], Given]:
    """Steps of which some are mappings. In the others, a label is 1 if present and else 0.

    Returns the `steps`, the `signals` and the `given` of a trace's data.
    """
    cells: dict[Any, dict[int, Any]] = {}
    listed: dict[int, Labels] = {}
    for index, step in enumerate(steps):
        try:
            if hasattr(step, "items"):  # Not only mappings: iterating a pandas row gives values.
                for key, value in flattened(step):
                    cells.setdefault(key, {})[index] = value
            else:
                listed[index] = as_labels(step)
        except RsaError as error:
            raise RsaError(f"step {start + index}: {error}") from None
    for index, labels in listed.items():
        for label in labels:
            cells.setdefault(label, {})[index] = True
    signals = {}
    given: Given = {}
    present: list[list[str]] = [[] for _ in steps]
    for name, column in _by_name(cells, start).items():
        if not _are_flags(column):
            values = _stacked(brief(name), column, len(steps), start)
            if values.ndim > 1 or not is_binary(values[list(column)]):
                signals[name] = values
                continue
        for index, value in column.items():
            if value:
                present[index].append(name)
        known = column.keys() | listed.keys()
        given[name] = None if len(known) == len(steps) else np.fromiter(known, np.intp)
    return tuple(map(checked_set, map(frozenset, present))), signals, given


def flattened(step: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[Any, Any]]:
    """A nested mapping's keys as paths, such as `info.speed`."""
    for key, value in step.items():
        if type(value) not in _PLAIN_NUMBERS and isinstance(value, Mapping) and depth < 32:
            yield from flattened(value, f"{prefix}{checked_label(key)}.", depth + 1)
        else:
            yield f"{prefix}{key}" if prefix else key, value


def _by_name(cells: dict[Any, dict[int, Any]], start: int) -> dict[str, dict[int, Any]]:
    named: dict[str, dict[int, Any]] = {}
    for key, column in cells.items():
        try:
            name = checked_label(key)
        except RsaError as error:
            if _are_flags(column) and not any(column.values()):
                continue  # A key that is never true is no label, so its spelling does no harm.
            raise RsaError(f"step {start + min(column)}: {error}") from None
        named[name] = named[name] | column if name in named else column
    return named


def _are_flags(column: dict[int, Any]) -> bool:
    are_whole = {bool, int, np.bool_}.issuperset(map(type, column.values()))
    return are_whole and {0, 1}.issuperset(column.values())


def _stacked(place: str, cells: dict[int, Any], length: int, start: int) -> Values:
    """One row for each step, with NaN where `cells` has none."""
    is_plain = {float, int, bool, type(None)}.issuperset(map(type, cells.values()))
    if is_plain and (plain := _floats(list(cells.values()))) is not None:
        values = np.full(length, np.nan)
        values[list(cells)] = plain
        return values
    numbers = {}
    for index, cell in cells.items():
        try:
            numbers[index] = as_number(cell)
        except RsaError as error:
            raise RsaError(f"{place}, step {start + index}: {error}") from None
    shape = next((np.shape(n) for n in numbers.values() if not isinstance(n, float)), ())
    values = np.full((length, *shape), np.nan)
    for index, number in numbers.items():
        if np.shape(number) != shape and not (isinstance(number, float) and number != number):
            raise RsaError(
                f"{place}, step {start + index}: it has the shape {np.shape(number)} here, "
                f"and {shape} at other steps"
            )
        values[index] = number
    return values


def _unmasked(values: Any) -> Any:
    """With NaN for each masked value, where `np.asarray` would give the one under the mask."""
    if isinstance(values, list | tuple):
        is_plain = _PLAIN_NUMBERS.issuperset(map(type, values))
        return values if is_plain else list(map(_unmasked, values))
    if np.ma.is_masked(values):
        missing: Any = np.nan if values.dtype.kind in "biuf" else None
        return np.where(np.ma.getmaskarray(values), missing, values.data)
    return values


def _array(values: Any) -> NDArray[Any] | None:
    try:
        return np.asarray(_unmasked(values))
    except (ValueError, TypeError, OverflowError, RecursionError):  # Rows of different lengths.
        return np.fromiter(values, object) if isinstance(values, list | tuple) else None


def _floats(values: Any) -> Values | None:
    array = _array(values)
    if array is None or array.dtype.kind not in "biufO":
        return None
    if array.dtype.kind == "O" and not all(v is None or isinstance(v, Number) for v in array.flat):
        return None
    try:
        return array.astype(np.float64)
    except (ValueError, TypeError, OverflowError):
        return None
