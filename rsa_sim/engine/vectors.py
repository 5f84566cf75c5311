"""Which numbers a name such as `obs[2]`, `obs[14:24]` or `lidar` picks from a source's arrays.

A source has an array whole, or as one column for each element, such as `lidar[0]` to `lidar[9]`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.signals import Values
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.names import Index, Slice, name_text, picks_of, picks_text

Shape = tuple[int, ...]


@dataclass(eq=False)
class Elements:
    """Some elements of an array. `positions` counts in row order, and is 0-d for one number."""

    array: str
    shape: Shape
    positions: Any

    @cached_property
    def indexes(self) -> list[Shape]:
        axes = np.unravel_index(np.ravel(self.positions), self.shape)
        return list(zip(*(axis.tolist() for axis in axes), strict=True))

    @cached_property
    def names(self) -> list[str]:
        return [self.array + picks_text([index]) for index in self.indexes]


@lru_cache(maxsize=256)
def elements_of(array: str, shape: Shape, name: str) -> Elements:
    """What `name` picks from an array that it starts with."""
    if not shape:
        raise RsaError(f"{brief(array)} is one number at each step, so it takes no index")
    positions: Any = np.arange(prod(shape)).reshape(shape)
    for pick in picks_of(name[len(array) :]) or ():
        sizes = np.shape(positions)
        if isinstance(pick, str) or len(pick) > len(sizes) or not all(map(_fits, pick, sizes)):
            first = ",".join("0" for _ in shape)
            last = ",".join(str(size - 1) for size in shape)
            raise RsaError(
                f"there is no `{name_text(name)}`: {brief(array)} has the shape {shape} at each "
                f"step, from {name_text(array)}[{first}] to {name_text(array)}[{last}]"
            )
        positions = positions[tuple(slice(*i) if isinstance(i, Slice) else i for i in pick)]
    if not positions.size:
        raise RsaError(
            f"`{name_text(name)}` is empty; a slice start:stop leaves out its stop, as in Python"
        )
    if positions.size > limits.VECTOR_ELEMENTS:
        raise RsaError(
            f"`{name_text(name)}` has {positions.size:,} elements, and the limit is "
            f"{limits.VECTOR_ELEMENTS:,}; take a slice of it"
        )
    return Elements(array, shape, positions.flatten() if positions.ndim else positions)


def _fits(index: Index, size: int) -> bool:
    if isinstance(index, Slice):
        return all(end is None or -size <= end <= size for end in index)
    return -size <= index < size


@dataclass(eq=False)
class Arrays:
    """The arrays of one source.

    Attributes:
        signals: Its numbers, with the steps on the first axis.
        others: The names of its other columns: labels, and those that cannot be read.
        shapes: For a recording, which has only what was asked for: the shapes that it noted.
            With None, an array has just the elements that there are columns for.
    """

    signals: Mapping[str, Values]
    others: Collection[Iterable[str]]
    shapes: Mapping[str, Shape] | None

    def supplies(self, name: str) -> bool:
        """Whether the name is about one of the arrays. `picked` may still refuse it."""
        if "[" in name and _longest_start(name, self.signals):
            return True
        array = self._array_of(name)
        if array == name or ":" in name[len(array) :]:
            return bool(self._columns(array))
        try:
            return bool(self._columns(array)) and bool(self._column_names(name))
        except RsaError:
            return False  # One element that is not there is reported like any unknown name.

    def picked(self, name: str, read: Callable[[str], Values]) -> Values:
        """One number for each step, or a vector. `read` gives the column of an element."""
        array = name if name in self.signals else _longest_start(name, self.signals)
        if array is None:
            columns = np.array([read(column) for column in self._column_names(name)])
            return columns if self.elements(name).positions.ndim else columns[0]
        column = self.signals[array]
        if array == name and not self._shape(array):
            return column
        if column.ndim == 1 and not self._shape(array) and np.isnan(column).all():
            return column  # It has no value at any step, and so no known shape.
        picked: Values = column.reshape(len(column), -1).T[self.elements(name).positions]
        return picked

    def elements(self, name: str) -> Elements:
        array = name if name in self.signals else _longest_start(name, self.signals)
        if array is not None:
            return elements_of(array, self._shape(array), name)
        array = self._array_of(name)
        shape = self._shape(array)
        if not shape and self.shapes is None:
            shape = self._shape_of_columns(array)
        return elements_of(array, shape or _shape_asked_for(array, name), name)

    def _shape(self, array: str) -> Shape:
        whole = self.signals[array].shape[1:] if array in self.signals else ()
        return whole or (self.shapes or {}).get(array, ())

    def _array_of(self, name: str) -> str:
        if name in (self.shapes or ()):
            return name
        last_indexes = re.compile(r"(?:\][^][]*+\[)*+").match(name[::-1])
        start = name[: len(name) - last_indexes.end()] if last_indexes else name
        return _longest_start(name, self.shapes or ()) or start

    def _columns(self, array: str) -> dict[Shape, str]:
        """The names of an array's elements, by their indexes."""
        columns = {}
        shape = self._shape(array)
        for name in chain(self.signals, *self.others):
            if name.startswith(f"{array}[") and (picks := picks_of(name[len(array) :])):
                index: Any = [part for pick in picks for part in pick]
                if all(type(part) is int for part in index):
                    if len(index) == len(shape):
                        index = [i + size * (i < 0) for i, size in zip(index, shape, strict=True)]
                    columns[tuple(index)] = name
        return {index: name for index, name in columns.items() if min(index) >= 0}

    def _shape_of_columns(self, array: str) -> Shape:
        columns = self._columns(array)
        if len(set(map(len, columns))) > 1:
            raise RsaError(f"the columns of {brief(array)} differ in their number of indexes")
        shape = tuple(max(axis) + 1 for axis in zip(*columns, strict=True))
        if prod(shape) != len(columns):
            small = (min(size, len(columns) + 1) for size in shape)
            lacking = next(index for index in np.ndindex(*small) if index not in columns)
            raise RsaError(
                f"the vector {brief(array)} has a gap: there is no column "
                f"{brief(array + picks_text([lacking]))}; number its columns from 0, with none "
                "left out"
            )
        return shape

    def _column_names(self, name: str) -> list[str]:
        elements = self.elements(name)
        columns = self._columns(elements.array)
        for index, element in zip(elements.indexes, elements.names, strict=True):
            if index not in columns:
                raise RsaError(
                    f"only part of `{name_text(name)}` was recorded: {brief(element)} was not; "
                    "name the vector in a rule or a definition, and run the episodes again"
                )
        return [columns[index] for index in elements.indexes]


def _longest_start(name: str, arrays: Iterable[str]) -> str | None:
    starts = (a for a in arrays if name.startswith(f"{a}[") and picks_of(name[len(a) :]))
    return max(starts, key=len, default=None)


def _shape_asked_for(array: str, name: str) -> Shape:
    """Where a recording lacks the array's shape, a name must spell out all that it picks."""
    picks = picks_of(name[len(array) :]) or []
    ends: Any = [i if isinstance(i, Slice) else (i, i + 1) for p in picks[:1] for i in p]  # type: ignore[operator]
    is_spelled_out = len(picks) == 1 and all(
        e is not None and e >= 0 for pair in ends for e in pair
    )
    if not is_spelled_out or prod(stop for _, stop in ends) > limits.VECTOR_NUMBERS:
        raise RsaError(
            f"the recording does not say how long {brief(array)} is, and may have only part of "
            f"`{name_text(name)}`; give a slice with both ends, such as {name_text(array)}[0:4], "
            "or run the episodes again"
        )
    return tuple(stop for _, stop in ends)
