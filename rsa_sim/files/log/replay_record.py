"""A log line's `replay` key: the env, seed and actions to rerun an episode, and checksums."""

import math
import re
import struct
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Annotated, Any
from zlib import crc32

import msgspec
import numpy as np

# The checksums of one step: of its observation, its reward and its action.
CHECKS = struct.Struct("<IHH")
SHORT = 0xFFFF
_NUMERIC_TYPE = re.compile(r"(bool|u?int(?:8|16|32|64)|float(?:16|32|64))(\[\])?")
_NUMBERS = (float, int, Real)  # The first two are far quicker to test for.
_as_bytes = struct.Struct("<d").pack


class LoggedEnv(msgspec.Struct, omit_defaults=True):
    """`kwargs` is None if an argument was no plain value.

    `wrappers` has the name and the arguments of each known wrapper that a simulation put around it.
    """

    id: str
    kwargs: dict[str, Any] | None
    max_episode_steps: int | None = None
    wrappers: tuple[tuple[str, dict[str, Any]], ...] = ()


class ReplayRecord(msgspec.Struct, omit_defaults=True):
    """An episode began from `seed`, or else from the state of the env's `generator`.

    `action_types` has the index of each action at which the type changed, with the new type.
    `option_types` has the type, written as an action's, of each option that is not plain.
    `functions` has the signals that are named like a path, but that a user's function gave.
    `varied` has the conditions that were arguments of the env, or of the function that made it.
    `disturbances` has those that did something. They drew from `seed`, or else `disturbance_seed`.
    `seeds_generators` says that `seed` also seeded every generator that the env held.
    `earlier_episodes` is how many ran before this one in an env that carries state over a reset.
    `unavailable` says why the episode cannot be replayed.
    """

    env: LoggedEnv | None = None
    wrappers: list[str] = []
    labels_from_info: bool = False
    seed: Annotated[int, msgspec.Meta(ge=0)] | None = None
    generator: dict[str, Any] | None = None
    options: dict[str, Any] | None = None
    option_types: dict[str, Any] = {}
    actions: list[Any] = []
    action_types: list[tuple[int, Any]] = []
    checks: bytes = b""
    functions: list[str] = []
    varied: dict[str, Any] = {}
    disturbances: dict[str, Any] = {}
    disturbance_seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    seeds_generators: bool = False
    earlier_episodes: int | None = None
    unavailable: str | None = None


def plain(value: Any) -> Any:
    """A copy that JSON holds without loss, but for tuples, which become lists."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) in (list, tuple):
        return [plain(item) for item in value]
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: plain(item) for key, item in value.items()}
    raise TypeError(f"a log cannot hold this {type(value).__name__}")


def stored_action(action: Any) -> tuple[Any, Any]:
    """A plain copy, and its type: the same numbers as float64 would give another episode.

    A type is None for a plain value, "int64" for a NumPy scalar, "int64[]" for an array, and a
    dict or a list of types for a container. That list starts with "list" or "tuple".
    """
    if isinstance(action, np.ndarray | np.generic) and action.dtype.kind in "biuf":
        return action.tolist(), _type_name(action.dtype, isinstance(action, np.ndarray))
    if isinstance(action, int) and not isinstance(action, bool):  # An IntEnum too.
        return int(action), None
    if isinstance(action, list | tuple):
        parts = [stored_action(part) for part in action]
        container = "list" if isinstance(action, list) else "tuple"
        return [value for value, _ in parts], [container, *(kind for _, kind in parts)]
    if isinstance(action, Mapping):
        named = {key: stored_action(action[key]) for key in plain(dict.fromkeys(action))}
        return {key: named[key][0] for key in named}, {key: named[key][1] for key in named}
    return plain(action), None


@cache  # NumPy takes microseconds to name a type.
def _type_name(dtype: np.dtype[Any], is_array: bool) -> str:
    return dtype.name + "[]" * is_array


def stored_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A plain copy of a reset's options, and the types of those that hold arrays or tuples."""
    values, kinds = stored_action(options)
    return values, {name: kind for name, kind in kinds.items() if not _is_plain(kind)}


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, dict | list):
        return all(map(_is_plain, kind.values() if isinstance(kind, dict) else kind))
    return kind in (None, "list")


def restored_options(record: ReplayRecord) -> dict[str, Any] | None:
    if record.options is None:
        return None
    kinds = record.option_types
    return {name: restored_action(value, kinds.get(name)) for name, value in record.options.items()}


def restored_action(value: Any, kind: Any) -> Any:
    if kind is None:
        return value
    if isinstance(kind, dict):
        return {key: restored_action(value[key], kind[key]) for key in kind}
    if isinstance(kind, list):
        parts = [restored_action(*part) for part in zip(value, kind[1:], strict=True)]
        return parts if kind[0] == "list" else tuple(parts)
    if not (numeric := _NUMERIC_TYPE.fullmatch(kind)):
        raise ValueError(f"{kind!r} is not a type of action")
    array = np.array(value, numeric[1])
    return array if numeric[2] else array[()]


def checksum(value: Any, so_far: int = 0) -> int:
    """Of an observation, a reward or an action. A single number counts by its value alone."""
    if type(value) is np.ndarray and value.ndim and not value.dtype.hasobject:
        return crc32(value.tobytes(), so_far)
    if isinstance(value, _NUMBERS):
        return crc32(_as_bytes(value), so_far)
    if isinstance(value, str | bytes | None):
        return crc32(str(value).encode(errors="replace"), so_far)
    if isinstance(value, Mapping):
        value = [value[key] for key in sorted(value, key=str)]
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        is_numbers = array.ndim and not array.dtype.hasobject
        return checksum(array if is_numbers else array.tolist(), so_far)
    if not isinstance(value, list | tuple):
        raise TypeError(f"there is no way to check a {type(value).__name__}")
    for part in value:
        so_far = checksum(part, so_far)
    return so_far
