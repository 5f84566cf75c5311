"""Keeping every number that an env gives while an agent plays, with no rule to say which."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.engine.steps import as_labels
from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.rerun.making import Env
from rsa_sim.running.worlds import EnvWorld

Path = tuple[str | int, ...]  # Such as ("info", "speed").
MOST_KEPT = 1000  # Of a larger array, only the least and the greatest element are kept.
_DEEPEST = 4


class Watched:
    """The numbers of all episodes, one step after another."""

    def __init__(self) -> None:
        self.steps = 0
        self.shapes: dict[Path, tuple[int, ...] | None] = {}  # None if the shape has changed.
        self.kinds: dict[Path, set[str]] = defaultdict(set)  # NumPy's letters, such as "b".
        self._rows: dict[Path, dict[int, Any]] = defaultdict(dict)

    def add(self, env: Env, obs: Any, info: Any, action: Any = None, reward: Any = None) -> None:
        fields = {"obs": obs, "action": action, "reward": reward, "info": dict(info)}
        fields["labels"] = dict.fromkeys(sorted(as_labels(fields["info"].pop("labels", ()))), True)
        data = getattr(env.unwrapped, "data", None)
        if type(data).__name__ == "MjData":
            fields["mujoco"] = {name: getattr(data, name) for name in ("qpos", "qvel", "ctrl")}
        for path, array in _arrays((), fields):
            if self.shapes.setdefault(path, array.shape) != array.shape:
                self.shapes[path] = None
            self.kinds[path].add(array.dtype.kind)
            kept = array if array.size <= MOST_KEPT else [array.min(), array.max()]
            self._rows[path][self.steps] = np.array(kept, np.float64)
        self.steps += 1

    def values(self, path: Path) -> Values:
        """A row for each step, with NaN where the path was absent."""
        rows = self._rows[path]
        present = np.array(list(rows.values()))
        values = np.full((self.steps, *present.shape[1:]), np.nan)
        values[list(rows)] = present
        return values


def _arrays(path: Path, value: Any) -> Iterator[tuple[Path, Any]]:
    """Each number or array within a value that a rule's path can reach."""
    if len(path) > _DEEPEST:
        return
    if isinstance(value, Mapping):
        for key, part in value.items():
            if _is_reachable(key, part):
                yield from _arrays((*path, key), part)
    elif isinstance(value, tuple) and not all(map(np.isscalar, value)):
        for index, part in enumerate(value):
            yield from _arrays((*path, index), part)
    elif isinstance(value, int | float | np.generic | np.ndarray | list | tuple):
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):  # Its rows differ in length.
            return
        if array.dtype.kind in "biuf" and array.size:
            yield path, array


def _is_reachable(key: object, value: Any) -> bool:
    if not isinstance(key, str):
        return type(key) is int
    is_plain = key.isprintable() and unicodedata.is_normalized("NFC", key) and "[" not in key
    return is_plain and all(key.split(".")) and ("." not in key or np.isscalar(value))


@dataclass
class WatchedWorld(EnvWorld):
    """A world whose envs add each step to `watched`."""

    watched: Watched = field(default_factory=Watched)

    def make(self) -> Env:
        return _Watching(super().make(), self.watched)


class _Watching(gymnasium.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Env, watched: Watched) -> None:
        super().__init__(env)
        self._watched = watched

    def reset(self, **arguments: Any) -> Any:
        obs, info = self.env.reset(**arguments)
        self._watched.add(self.env, obs, info)
        return obs, info

    def step(self, action: Any) -> Any:
        sent = as_sent(action)
        result = self.env.step(action)
        if len(result) == 5:  # The runner explains any other.
            self._watched.add(self.env, result[0], result[4], sent, result[1])
        return result
