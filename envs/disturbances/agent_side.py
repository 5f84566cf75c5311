"""The disturbances of what the agent observes, and of the action that it chooses."""

import re
from collections import deque
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete, Space, Tuple
from numpy.random import Generator

from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.errors import RsaError, brief, listed

_PIECE = re.compile(r"\.([^.\[]+)|\[([-\d:, ]+)\]")
Path = tuple[Any, ...]  # The keys that lead to a box within dicts and tuples.


class Delay:
    """Gives the value of so many steps ago, and until then the first one."""

    def __init__(self, steps: int) -> None:
        self._values: deque[Any] = deque(maxlen=steps + 1)

    def __call__(self, value: Any) -> Any:
        self._values.append(as_sent(value))  # Envs and agents reuse their arrays.
        return as_sent(self._values[0])


class Offset:
    """Adds a bias, or Gaussian noise, to the floats of an observation.

    Args:
        space: The observation's.
        part: Picks some of the floats, as "[2:4]" or ".KEY" does. Empty text picks all.
        size: The bias, or the noise's standard deviation.
        generator: Draws the noise. None adds a bias.
    """

    def __init__(self, space: Space[Any], part: str, size: float, generator: Generator | None):
        self.parts = list(_floats(space, part, ()))  # The path of each box, and an index into it.
        if not self.parts:
            raise RsaError("there are no floats in it to disturb, only whole numbers")
        self._size = size
        self._generator = generator

    def __call__(self, obs: Any) -> Any:
        for path, index in self.parts:
            obs = self._added(obs, path, index)
        return obs

    def widened(self, space: Any) -> Any:
        """The space with no bounds on the floats that are disturbed."""
        for path, index in self.parts:
            space = _unbounded(space, path, index)
        return space

    def _added(self, value: Any, path: Path, index: Any) -> Any:
        """A copy, as the env may hold the original."""
        if path:
            parts: Any = list(value) if isinstance(value, tuple | list) else dict(value)
            parts[path[0]] = self._added(value[path[0]], path[1:], index)
            return tuple(parts) if isinstance(value, tuple) else parts
        array = np.array(value)
        if array.dtype.kind != "f":  # An env may give whole numbers in a space of floats.
            array = array.astype(float)
        if self._generator:
            array[index] += self._size * self._generator.standard_normal(array[index].shape)
        else:
            array[index] += self._size
        return array


def _unbounded(space: Any, path: Path, index: Any) -> Any:
    if path:
        parts: Any = dict(space.spaces) if isinstance(space, Dict) else list(space.spaces)
        parts[path[0]] = _unbounded(space[path[0]], path[1:], index)
        return Dict(list(parts.items())) if isinstance(space, Dict) else Tuple(parts)
    low = space.low.copy()
    high = space.high.copy()
    low[index] = -np.inf
    high[index] = np.inf
    return Box(low, high, dtype=space.dtype)


def _floats(space: Space[Any], part: str, path: Path) -> Iterator[tuple[Path, Any]]:
    piece = _PIECE.match(part)
    if isinstance(space, Dict | Tuple):
        parts = space.spaces.items() if isinstance(space, Dict) else enumerate(space.spaces)
        inner: dict[Any, Space[Any]] = dict(parts)
        keys = [key for key in inner if not part or (piece and str(key) in piece.groups())]
        if part and not keys:
            raise RsaError(f"the observation has no part {brief(part)}, only {listed(inner)}")
        for key in keys:
            yield from _floats(inner[key], part[piece.end() :] if piece else "", (*path, key))
    elif is_float_box(space):
        yield path, _index(part, space.shape) if part else ...


def _index(part: str, shape: Any) -> tuple[Any, ...]:
    """From text such as "[2:4]" or "[1:, 0]"."""
    try:
        index: list[Any] = []
        for axis in re.findall(r"^\[(.*)\]$", part)[0].split(","):
            ends = [int(end) if end.strip() else None for end in axis.split(":")]
            index.append(slice(*ends) if len(ends) > 1 else int(axis))
        if np.empty(shape)[tuple(index)].size:
            return tuple(index)
    except (IndexError, TypeError, ValueError):
        pass
    raise RsaError(f"{brief(part)} picks nothing from an observation of shape {shape}")


def is_float_box(space: Any) -> bool:
    return isinstance(space, Box) and np.dtype(space.dtype).kind == "f"


class ActionChange:
    """Delay, gain, noise and random actions, in that order. Each is off until it is set."""

    delay: Delay | None = None
    gain: float | None = None
    noise: tuple[Any, Generator] | None = None  # With the standard deviation of each axis.
    random: tuple[float, Generator] | None = None  # With its chance.

    def __init__(self, space: Any) -> None:
        self._space = deepcopy(space)  # Sampling from the env's own would change its draws.

    def __call__(self, chosen: Any, mask: Any) -> Any:
        space = self._space
        action = self.delay(chosen) if self.delay else chosen
        if self.gain is not None or self.noise:
            # What lies beyond the box would take up the change, and the env would never feel it.
            action = self._clipped(self._as_floats(action))
        if self.gain is not None:
            action = action * self.gain
        if self.noise:
            deviation, generator = self.noise
            noise = deviation * generator.standard_normal(space.shape)
            action = (action + noise).astype(action.dtype)
        if self.random:
            chance, generator = self.random
            # Both are drawn at every step, so that every chance meets the same draws.
            luck, seed = generator.random(2)
            if luck < chance:
                space.seed(int(seed * 2**32))
                action = space.sample() if mask is None else space.sample(_as_mask(mask, space))
        if isinstance(space, Box) and action is not chosen and not np.array_equal(action, chosen):
            return self._clipped(action)
        return action

    def _clipped(self, action: Any) -> Any:
        return np.minimum(np.maximum(action, self._space.low), self._space.high)

    def _as_floats(self, action: Any) -> Any:
        is_floats = isinstance(action, np.ndarray) and action.dtype.kind == "f"
        return action if is_floats else np.asarray(action, self._space.dtype)


def _as_mask(mask: Any, space: Any) -> Any:
    """In the form that `sample` takes. sb3-contrib joins the masks of a `MultiDiscrete`."""
    if isinstance(space, Discrete):
        return np.asarray(mask, bool).astype(np.int8)
    if isinstance(space, MultiDiscrete):
        joined = np.hstack(list(mask)).astype(bool).astype(np.int8)
        return tuple(np.split(joined, np.cumsum(space.nvec)[:-1]))
    return mask if isinstance(space, Dict | Tuple) else None
