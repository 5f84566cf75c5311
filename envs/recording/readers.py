"""Reading numbers from a `Step`: by a path such as `obs[2]`, or with a user's function."""

from collections.abc import Callable, Mapping
from math import isnan, nan
from typing import Any

import numpy as np
from gymnasium import spaces

from rsa_sim.engine.signals import Values, as_number
from rsa_sim.envs.recording.shared_state import watched
from rsa_sim.errors import RsaError, RsaWarning, brief, suggestion
from rsa_sim.logic.names import Pick, name_text, picks_text
from rsa_sim.models.labelling import Step, raised

_PLAIN_NUMBERS = frozenset({float, int, bool, np.float32, np.float64, np.int64, np.bool_})
_LONGEST_COPIED = 32  # Up to this size, copying a whole observation is quicker than picking.


class FunctionReader:
    """Calls a function of `define`. `gives_flags` says whether its first value was a bool."""

    def __init__(self, name: str, function: Callable[[Step], Any]) -> None:
        self.name, self.watched = name, watched(function)
        self.gives_flags: bool | None = None

    def read(self, step: Step) -> float:
        own = self.watched
        try:
            value = own.checked_call(step, self.name) if own.is_checked else own.function(step)
        except RsaWarning:  # The user has turned warnings into errors.
            raise
        except Exception as error:
            raise RsaError(f"definition {brief(self.name)} {raised(error)}") from error
        if (number := _one_number(value)) is None:
            raise RsaError(
                f"definition {brief(self.name)} must give one number, a bool or None, "
                f"not {_described(value)}"
            )
        if self.gives_flags is None and not isnan(number):
            self.gives_flags = isinstance(value, bool | np.bool_)
        return number

    def advice(self) -> str:
        """What to check if it never has a value."""
        return "its function gave only None or NaN; is a return missing?"


class PathReader:
    """Follows a path, such as `obs.arm[2]`, into a step.

    A key or an index that is not there gives a missing value. With `is_rigid`, the field has the
    same shape at every step, so that is an error.
    """

    def __init__(self, name: str, field: str, picks: list[Pick], is_rigid: bool) -> None:
        self.name, self.field, self._is_rigid = name, field, is_rigid
        self.keys = [key for pick in picks for key in ([pick] if isinstance(pick, str) else pick)]
        self._last_miss: tuple[Any, list[Any]] | None = None

    def read(self, step: Step) -> float:
        value = getattr(step, self.field)
        for depth, key in enumerate(self.keys):
            if type(value) is dict and key in value:
                value = value[key]
            elif value is None or value is np.ma.masked:
                return nan
            elif (found := _pick(value, key)) is not _ABSENT:
                value = found
            elif (found := _pick(value, ".".join(map(str, self.keys[depth:])))) is not _ABSENT:
                value = found  # A key with a dot in it, such as "TimeLimit.truncated".
                break
            elif self.field == "reward" and step.action is None and type(value) is float:
                return value  # At reset the reward is 0.0, even if there are several.
            else:
                return self._missing(value, depth)
        if (number := _one_number(value)) is None:
            raise RsaError(
                f"`{name_text(self.name)}` is {_described(value)}, but a path must end in one "
                f"number{self._example(value)}"
            )
        return number

    def advice(self) -> str:
        """What to check if it never has a value."""
        return suggestion(*self._last_miss) if self._last_miss else "check its source"

    def _missing(self, holder: Any, depth: int) -> float:
        key = self.keys[depth]
        if isinstance(holder, Mapping) and holder:
            self._last_miss = key, list(holder)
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
            return f", as {self.name}{picks_text([(0,) * getattr(value, 'ndim', 1)])} might"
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
            and reader.keys[0] in range(-obs.size, obs.size)
        }
        self._shape = obs.shape if self._copied else None
        self._dtype = obs.dtype if self._copied else None
        self._others = {name: r.read for name, r in readers.items() if name not in self._copied}
        self.needs_obs_alone = not self._others
        self._observed: list[bytes] = []
        self._read: list[float] = []

    def clear(self) -> None:
        self._observed.clear()
        self._read.clear()

    def take(self, step: Step) -> None:
        if self._shape:
            self.take_obs(step.obs)
        for read in self._others.values():
            self._read.append(read(step))

    def take_obs(self, obs: Any) -> None:
        if type(obs) is not np.ndarray or obs.dtype is not self._dtype or obs.shape != self._shape:
            obs = self._widened(obs)
        self._observed.append(obs.tobytes())

    def pop(self) -> dict[str, float]:
        """The numbers of the only step that it holds, which it then forgets."""
        obs = np.frombuffer(b"".join(self._observed), self._dtype).tolist()
        found = {name: float(obs[index]) for name, index in self._copied.items()}
        found.update(zip(self._others, self._read, strict=True))
        self.clear()
        return found

    def signals(self, length: int) -> dict[str, Values]:
        """Each name's values at the first `length` steps. An error can leave part of one more."""
        found = {}
        if self._shape:
            rows = np.ndarray((length, *self._shape), self._dtype, b"".join(self._observed))
            table = rows.T.astype(np.float64, "C")
            found = {name: table[index] for name, index in self._copied.items()}
        if self._others:
            width = len(self._others)
            table = np.fromiter(self._read, np.float64, length * width).reshape(length, width).T
            found.update(zip(self._others, table, strict=True))
        return found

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


def is_rigid(space: Any) -> bool:
    """Whether all values of a space have the same indexes and keys."""
    if isinstance(space, spaces.Dict):
        return all(map(is_rigid, space.values()))
    if isinstance(space, spaces.Tuple):
        return all(map(is_rigid, space))
    return not isinstance(space, spaces.Sequence | spaces.Graph | spaces.OneOf)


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


def _one_number(value: Any) -> float | None:
    """NaN for a missing value, and None for what is no single number."""
    if type(value) in _PLAIN_NUMBERS and type(value) is not int:  # An int may overflow a float.
        return float(value)
    try:
        number = as_number(value)
    except RsaError:
        return None
    return number if isinstance(number, float) else number.item() if number.size == 1 else None


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim:
        return f"an array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return f"a sequence of length {len(value)}"
    return f"the single number {value}" if type(value) in _PLAIN_NUMBERS else brief(value)
