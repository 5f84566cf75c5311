"""Reading users' columns and keys: those that are only ever 0 or 1 are labels, others signals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from math import isnan
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.steps import Labels, as_labels, checked_label, checked_set
from rsa_sim.engine.table_signs import TableSigns
from rsa_sim.errors import RsaError, brief

Values = NDArray[np.float64]
Given = dict[str, NDArray[np.intp] | None]
_FIRST_LOOK = 64
_IN_CACHE = 32_768
_PLAIN_NUMBERS = frozenset({bool, int, float})
_PLAIN_CELLS = _PLAIN_NUMBERS | {np.bool_}
_GAP_TYPES = ("NAType", "NaTType")  # Those of pandas.
_NUMBERS = (Number, np.bool_)
_COMPLEX = (complex, np.complexfloating)
_LISTS = (list, tuple)
DURATIONS = (timedelta, np.timedelta64)


def as_number(value: Any) -> float | Values:
    """A float, NaN for a missing value, or an array for a vector. It is always a copy.

    A duration is its seconds.
    """
    if value is None or value is np.ma.masked or type(value).__name__ in _GAP_TYPES:
        return np.nan
    if isinstance(value, DURATIONS):
        return float(_seconds(value))
    if isinstance(value, _NUMBERS) and not isinstance(value, _COMPLEX):
        try:
            return float(value)  # type: ignore[arg-type]
        except (OverflowError, TypeError, ValueError):
            raise RsaError(f"{brief(value)} does not fit a 64-bit float") from None
    if isinstance(value, _LISTS) or hasattr(value, "__array__"):
        vector = _floats(value)
        if vector is not None and vector.size:
            return vector if vector.ndim else float(vector)
    raise RsaError(f"expected true, false or a number, not {brief(value)}")


def read_column(name: str, column: Any, start: int) -> NDArray[Any]:
    """Flags for a label, and else numbers with a row for each step. They may be the user's own."""
    values = _array(column)
    if values is None or not values.ndim:
        raise RsaError(f"column {brief(name)} must be an array with one entry for each step")
    if values.dtype.kind == "m" and not isinstance(column, _LISTS):
        values = _seconds(values)
    elif values.dtype.kind not in "biuf":
        cells = {}
        for index, cell in enumerate(column if isinstance(column, _LISTS) else values):
            is_plain = type(cell) in _PLAIN_CELLS
            cells[index] = cell if is_plain else _number(cell, name, start + index, "column ")
        values = _stacked(name, cells, len(cells), start, "column ")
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


def read_keyed(
    steps: Iterable[Any], start: int
) -> tuple[tuple[Labels, ...], dict[str, Values], Given, dict[str, Any]]:
    """Steps of which some are mappings. In the others, a label is 1 if present and else 0.

    Each is read before the next is drawn, since a generator may fill one object again.

    Returns the `steps`, the `signals` and the `given` of a trace's data, and the columns of the
    keys that may give a table's signs.
    """
    cells: dict[Any, dict[int, Any]] = {}
    listed: dict[int, Labels] = {}
    for index, step in enumerate(steps):
        try:
            if not hasattr(step, "items"):  # A pandas row is no mapping, and iterates as values.
                listed[index] = as_labels(step)
                continue
            is_flat = type(step) is dict and _PLAIN_CELLS.issuperset(map(type, step.values()))
            items = step.items() if is_flat else list(flattened(step))
        except RsaError as error:
            raise RsaError(f"step {start + index}: {error}") from None
        for key, value in items:
            if not is_flat and type(value) not in _PLAIN_CELLS:
                value = _number(value, key, start + index)
            cells.setdefault(key, {})[index] = value
    length = index + 1
    keys = list(cells)
    for index, labels in listed.items():
        for label in labels:
            cells.setdefault(label, {})[index] = True
    signals = {}
    given: Given = {}
    present: list[list[str]] = [[] for _ in range(length)]
    named = _by_name(cells, start)
    for name, column in named.items():
        if not _are_flags(column):
            values = _stacked(name, column, length, start)
            if values.ndim > 1 or not is_binary(values[list(column)]):
                signals[name] = values
                continue
        for index, value in column.items():
            if value:
                present[index].append(name)
        known = column.keys() | listed.keys()
        given[name] = None if len(known) == length else np.fromiter(known, np.intp)
    telling: dict[str, Any] = {}
    for key in TableSigns.telling(tuple(filter(named.__contains__, keys)), not signals):
        telling[key] = signals[key] if key in signals else _filled(named[key], length)
    return tuple(map(checked_set, map(frozenset, present))), signals, given, telling


def _filled(cells: dict[int, Any], length: int) -> list[Any]:
    """An absent key is false among true and false, and missing among numbers."""
    absent = False if {bool, np.bool_}.issuperset(map(type, cells.values())) else np.nan
    return [cells.get(index, absent) for index in range(length)]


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


def _number(cell: Any, name: object, step: int, kind: str = "") -> float | Values:
    try:
        return as_number(cell)
    except RsaError as error:
        raise RsaError(f"{kind}{brief(name)}, step {step}: {error}") from None


def _stacked(name: str, cells: dict[int, Any], length: int, start: int, kind: str = "") -> Values:
    """One row for each step, with NaN where `cells` has none. A cell is a number or a vector."""
    is_plain = _PLAIN_CELLS.issuperset(map(type, cells.values()))
    if is_plain and (plain := _floats(list(cells.values()))) is not None:
        values = np.full(length, np.nan)
        values[list(cells)] = plain
        return values
    numbers = {}
    for index, cell in cells.items():
        is_vector = type(cell) is np.ndarray
        numbers[index] = cell if is_vector else _number(cell, name, start + index, kind)
    shape = next((np.shape(n) for n in numbers.values() if not isinstance(n, float)), ())
    values = np.full((length, *shape), np.nan)
    for index, number in numbers.items():
        if np.shape(number) != shape and not (isinstance(number, float) and number != number):
            raise RsaError(
                f"{kind}{brief(name)}, step {start + index}: it has the shape {np.shape(number)} "
                f"here, and {shape} at other steps"
            )
        values[index] = number
    return values


def _unmasked(values: Any) -> Any:
    """With NaN for each masked value, where `np.asarray` would give the one under the mask."""
    if isinstance(values, list | tuple):
        is_plain = _PLAIN_NUMBERS.issuperset(map(type, values))
        return values if is_plain else list(map(_unmasked, values))
    if np.ma.is_masked(values):
        if values.dtype.kind in "mM":
            return values.filled(np.array("NaT", values.dtype))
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
    if array is None or array.dtype.kind not in "biufmO":
        return None
    try:
        if array.dtype.kind in "biuf":
            return array.astype(np.float64)
        if array.dtype.kind == "m" and not isinstance(values, _LISTS):
            return _seconds(array)
        # NumPy would give a plain number the unit of a duration beside it.
        items = values if isinstance(values, _LISTS) else array.flat
        return np.array([as_number(item) for item in items]).reshape(array.shape)
    except (RsaError, ValueError, RecursionError):
        return None


def _seconds(durations: Any) -> Values:
    if isinstance(durations, timedelta):
        return np.asarray(durations / timedelta(seconds=1))
    try:
        return np.asarray(durations / np.timedelta64(1, "s"))
    except (TypeError, OverflowError):
        raise RsaError(
            f"{durations.dtype} cannot be turned into seconds; give days, or a unit down to ns"
        ) from None
