"""Reading numbers from a `Step`: by a path such as `obs[2]`, or with a user's function."""

from collections.abc import Callable, Mapping
from itertools import takewhile
from math import isnan, nan, prod
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rsa_sim.engine.advice import absent_key
from rsa_sim.engine.signals import Values, as_number
from rsa_sim.engine.trace_data import Miss
from rsa_sim.engine.vectors import Elements, Shape, elements_of
from rsa_sim.envs.recording.field_reads import FieldReads
from rsa_sim.envs.recording.shared_state import watched
from rsa_sim.errors import PlacedError, RsaError, RsaWarning, brief
from rsa_sim.logic.names import Pick, Slice, has_slice, name_text, picks_text
from rsa_sim.models.labelling import Step, raised

_PLAIN_NUMBERS = frozenset({float, int, bool, np.float32, np.float64, np.int64, np.bool_})
_LONGEST_COPIED = 32  # Up to this size, copying a whole observation is quicker than picking.


class Vector(NamedTuple):
    """What a reader found in an array at one step."""

    elements: Elements
    values: Values


class FunctionReader:
    """Calls a function of `define`. `gives_flags` says whether its first value was a bool."""

    miss = None

    def __init__(self, name: str, function: Callable[[Step], Any], reads: FieldReads) -> None:
        self.name = name
        self.watched = watched(function)
        self._reads = reads
        self.gives_flags: bool | None = None
        self.is_single = True  # Whether a rule needs one number of it.
        self.shapes: dict[str, Shape] = {}

    def read(self, step: Step) -> float | Vector:
        own = self.watched
        if self._reads.watched:
            step = self._reads.view(step, self.name)
        try:
            if own.is_checked:
                with own.checked(f"definition {brief(self.name)}"):
                    value = own.function(step)
            else:
                value = own.function(step)
        except RsaWarning:  # The user has turned warnings into errors.
            raise
        except Exception as error:
            raise PlacedError(f"definition {brief(self.name)} {raised(error)}") from error
        number = _numbers(value, self.name, self)
        if number is None:
            raise PlacedError(
                f"definition {brief(self.name)} must give one number, a bool or None, "
                f"not {_described(value)}"
            )
        if self.gives_flags is None and not (isinstance(number, float) and isnan(number)):
            self.gives_flags = isinstance(value, bool | np.bool_)
        return number

    def advice(self) -> str:
        """What to check if it never has a value."""
        return "its function gave only None or NaN; is a return missing?"


class PathReader:
    """Follows a path, such as `obs.arm[2]`, into a step.

    A key or an index that is not there gives a missing value. If the field's `space` has the same
    shape at every step, that is an error. `shapes` has the shape of the array that the path picks
    one number from, unless that has ever changed.
    """

    def __init__(self, name: str, field: str, picks: list[Pick], space: Any) -> None:
        self.name = name
        self.field = field
        self._is_rigid = field != "info" and _is_rigid(space)
        self._space = space
        whole = list(takewhile(lambda pick: Slice not in map(type, pick), picks))
        self._array = field + picks_text(whole)  # A slice, if it has one, picks from this.
        self.keys: list[Any] = [k for p in whole for k in ([p] if isinstance(p, str) else p)]
        self.is_single = True  # Whether a rule needs one number of it.
        self.shapes: dict[str, Shape] = {}
        ends_in_index = self._array == name and picks and not isinstance(picks[-1], str)
        self._holder_depth = len(self.keys) - len(picks[-1]) if ends_in_index else -1
        self._holder = field + picks_text(picks[:-1])
        self.miss: Miss | None = None  # The latest key that a dict lacked, and those that it had.

    def read(self, step: Step) -> float | Vector:
        value = getattr(step, self.field)
        if value is None and (not self.is_single or getattr(self._space, "shape", 0) == (1,)):
            value = _all_missing(self._space)  # Reset has no action.
        for depth, key in enumerate(self.keys):
            if depth == self._holder_depth and value is not None:
                self._note_shape(value)
            if type(value) is dict and key in value:
                value = value[key]
                continue
            if value is None or value is np.ma.masked:
                return nan
            found = _pick(value, key)
            if found is not _ABSENT:
                value = found
                continue
            # A key may have a dot in it, as "TimeLimit.truncated" has.
            found = _pick(value, ".".join(map(str, self.keys[depth:])))
            if found is not _ABSENT:
                value = found
                break
            if self.field == "reward" and step.action is None and type(value) is float:
                return value  # At reset the reward is 0.0, even if there are several.
            return self._missing(value, depth)
        number = _numbers(value, self._array, self)
        if number is None:
            raise RsaError(
                f"`{name_text(self.name)}` is {_described(value)}, but a path must end in one "
                f"number{self._example(value)}"
            )
        return number

    def advice(self) -> str:
        """What to check if it never has a value."""
        return absent_key(*self.miss) if self.miss else "check its source"

    def _note_shape(self, holder: Any) -> None:
        shape = (len(holder),) if type(holder) in (list, tuple) else getattr(holder, "shape", ())
        if self.shapes.setdefault(self._holder, shape) != shape:
            self.shapes = {}
            self._holder_depth = -1

    def _missing(self, holder: Any, depth: int) -> float:
        key = self.keys[depth]
        if isinstance(holder, Mapping) and (holder or not self.miss):
            self.miss = key, list(holder)
        if not self._is_rigid:
            return nan
        above = self.field + picks_text(
            [k if isinstance(k, str) else (k,) for k in self.keys[:depth]]
        )
        cause = (
            f"has no key {brief(key)}; {self.advice()}"
            if isinstance(holder, Mapping)
            else f"is {_described(holder)}"
        )
        raise RsaError(f"there is no `{name_text(self.name)}`: {above} {cause}")

    def _example(self, value: Any) -> str:
        if isinstance(value, Mapping) and value:
            return f", as {self.name}.{next(iter(value))} might"
        if isinstance(value, np.ndarray | list | tuple) and len(value):
            first = self._array + picks_text([(0,) * getattr(value, "ndim", 1)])
            return f", as {first} might, or be in a function of vectors, such as norm({self.name})"
        return "; a function in define= can make one of it"


Reader = PathReader | FunctionReader


class Readings:
    """The numbers of one episode, copied from each step as it comes."""

    def __init__(self, readers: Mapping[str, Reader], obs: Any) -> None:
        """`obs` is the first observation. A small vector is copied whole, and indexed later."""
        is_small = type(obs) is np.ndarray and obs.ndim == 1 and obs.size <= _LONGEST_COPIED
        self._copied = {
            name: int(reader.keys[0])
            for name, reader in readers.items()
            if is_small
            and obs.dtype.kind in "biuf"
            and isinstance(reader, PathReader)
            and reader.field == "obs"
            and len(reader.keys) == 1
            and not has_slice(name)
            and reader.keys[0] in range(-obs.size, obs.size)
        }
        self._shape = obs.shape if self._copied else None
        self._dtype = obs.dtype if self._copied else None
        self._readers = readers
        self._others = {name: r.read for name, r in readers.items() if name not in self._copied}
        # Whether `take_plain` will do: all else that is read is the whole action or reward.
        self.is_plain = bool(self._copied) and all(
            name in ("action", "reward") and isinstance(readers[name], PathReader)
            for name in self._others
        )
        self._observed: list[bytes] = []
        self._read: list[Any] = []  # Each is a float or a `Vector`.

    def clear(self) -> None:
        self._observed.clear()
        self._read.clear()

    def take(self, step: Step) -> None:
        if self._shape:
            obs = step.obs
            if (
                type(obs) is not np.ndarray
                or obs.dtype is not self._dtype
                or obs.shape != self._shape
            ):
                obs = self._widened(obs)
            self._observed.append(obs.tobytes())
        for read in self._others.values():
            self._read.append(read(step))

    def take_plain(self, obs: Any, action: Any, reward: Any) -> None:
        if type(obs) is not np.ndarray or obs.dtype is not self._dtype or obs.shape != self._shape:
            obs = self._widened(obs)
        self._observed.append(obs.tobytes())
        for name in self._others:
            value = reward if name == "reward" else action
            if isinstance(value, float):
                self._read.append(float(value))
            else:
                self._read.append(self._others[name](Step(obs, {}, action, reward)))

    def pop(self) -> dict[str, Any]:
        """The numbers of the only step that it holds, which it then forgets."""
        obs = np.frombuffer(b"".join(self._observed), self._dtype).tolist()
        found: dict[str, Any] = {name: float(obs[index]) for name, index in self._copied.items()}
        for name, read in zip(self._others, self._read, strict=True):
            found[name] = read if type(read) is float else read.values.reshape(-1, 1)
        self.clear()
        return found

    def signals(self, length: int) -> tuple[dict[str, Values], dict[str, Shape]]:
        """A signal for each number, and the shapes of the arrays that some are elements of.

        They are of the first `length` steps. A reader's error can leave part of one more.
        """
        found = {}
        shapes = {}
        width = len(self._others)
        if self._shape:
            rows = np.ndarray((length, *self._shape), self._dtype, b"".join(self._observed))
            table = rows.T.astype(np.float64, "C")
            found = {name: table[index] for name, index in self._copied.items()}
            shapes["obs"] = self._shape
        for place, name in enumerate(self._others):
            column = self._read[place : length * width : width]
            shapes |= {array: shape for array, shape in self._readers[name].shapes.items() if shape}
            if Vector in map(type, column):
                found |= _element_signals(name, column, shapes)
            else:
                found[name] = np.array(column, np.float64)
        return found, shapes

    def _widened(self, obs: Any) -> Any:
        """Convert an observation of a new type, and those before it, to 64-bit floats."""
        try:
            array = as_floats(obs)
        except (TypeError, ValueError):
            array = np.empty(())
        if array.shape != self._shape:
            raise RsaError(
                f"obs had the shape {self._shape} at the first reset, and is now {brief(obs)}"
            )
        if self._dtype != array.dtype:
            earlier = np.frombuffer(b"".join(self._observed), self._dtype)
            self._observed = [earlier.astype(np.float64).tobytes()]
        self._dtype = array.dtype
        return array


def _element_signals(name: str, column: list[Any], shapes: dict[str, Shape]) -> dict[str, Values]:
    """Also adds the array's shape to `shapes`, if it had the same one at every step."""
    kinds = list({read.elements: None for read in column if type(read) is Vector})
    first = kinds[0]
    is_one = all(prod(elements.shape) == 1 for elements in kinds)  # It then keeps its own name.
    names = [first.array] if is_one else first.names
    rows = np.full((len(names), len(column)), nan)
    for step, read in enumerate(column):
        if type(read) is Vector and (is_one or read.elements.names == names):
            rows[:, step] = read.values
        elif type(read) is not Vector and (isnan(read) or len(rows) == 1):
            rows[:, step] = read
        else:
            raise RsaError(
                f"`{name_text(name)}` has {len(rows):,} elements at first, and others at step "
                f"{step}; a vector keeps its length, so take a slice with both ends, or pad it"
            )
    if len({elements.shape for elements in kinds}) == 1:
        shapes[first.array] = first.shape
    return dict(zip(names, rows, strict=True))


def as_floats(values: Any) -> Values:
    """An array of 64-bit floats, with NaN for each masked value."""
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(np.float64), nan))
    return np.asarray(values, np.float64)


def plain_reward(reward: Any) -> float | Values:
    """A reward of any type as a Python float, or as an array if there are several."""
    if isinstance(reward, tuple | list | np.ndarray):
        rewards = as_floats(reward)
        return rewards.item() if rewards.size == 1 else rewards
    return float(reward.item() if hasattr(reward, "item") else reward)


def _is_rigid(space: Any) -> bool:
    """Whether all values of a space have the same indexes and keys."""
    if isinstance(space, spaces.Dict):
        return all(map(_is_rigid, space.values()))
    if isinstance(space, spaces.Tuple):
        return all(map(_is_rigid, space))
    return not isinstance(space, spaces.Sequence | spaces.Graph | spaces.OneOf)


def _all_missing(space: Any) -> Any:
    """A value of a space with every number missing, so that its vectors have their lengths."""
    if isinstance(space, spaces.Dict):
        return {key: _all_missing(part) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(map(_all_missing, space))
    shape = getattr(space, "shape", None)
    return np.full(shape, nan) if shape else None


_ABSENT = object()


def _pick(holder: Any, key: str | int) -> Any:
    if isinstance(holder, Mapping):
        return holder.get(key, _ABSENT)
    if isinstance(key, str):
        return getattr(holder, key) if key in getattr(holder, "_fields", ()) else _ABSENT
    try:
        return _ABSENT if isinstance(holder, str | bytes) else holder[key]
    except (LookupError, TypeError):
        return _ABSENT


def _numbers(value: Any, array: str, reader: Reader) -> float | Vector | None:
    """NaN for a missing value, and None for what the rules cannot use."""
    if type(value) in _PLAIN_NUMBERS and type(value) is not int:  # An int may overflow a float.
        number: float | Values = float(value)
    else:
        try:
            number = as_number(value)
        except RsaError:
            return None
    if isinstance(number, float):
        return number if array == reader.name or isnan(number) else None
    if reader.is_single and array == reader.name and number.size > 1:
        return None
    elements = elements_of(array, number.shape, reader.name)
    return Vector(elements, number.ravel()[elements.positions])


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim:
        return f"an array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return f"a sequence of length {len(value)}"
    return f"the single number {value}" if type(value) in _PLAIN_NUMBERS else brief(value)
