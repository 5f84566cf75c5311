"""What the episodes of an audit were run under: the env, its wrappers, limit and arguments."""

from __future__ import annotations

from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any

import msgspec

from rsa_sim.engine.trace_data import TraceData
from rsa_sim.errors import RsaError
from rsa_sim.files.scenario.vary import with_keys

_MOST_VALUES = 1000  # Kept for one name. Those of a varied range are then a sample.
_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)


class _Env(msgspec.Struct, gc=False):
    id: str | None = None
    kwargs: dict[str, Any] | None = None
    max_episode_steps: int | None = None
    wrappers: list[tuple[str, Any]] = []


class _Start(msgspec.Struct, gc=False):
    """The parts of a logged `replay`, or of a simulation's `world`, that give the settings."""

    env_class: str | None = None
    env: _Env | None = None
    options: dict[str, Any] | None = None
    varied: dict[str, Any] | None = None
    disturbances: dict[str, Any] = {}
    wrappers: tuple[str, ...] | None = None  # A `replay` leaves out an empty list.
    unavailable: str | None = None


_decode_start = msgspec.json.Decoder(_Start).decode
_NO_START = b'{"unavailable": "it was not logged"}'


class Settings:
    """How many episodes had each value of each setting, as far as their source says.

    Only the conditions of a simulation are settings. Those that a user gives to a wrapper or to a
    `Trace` may be notes, such as the training seed.
    """

    def __init__(self) -> None:
        self.envs: set[str] = set()
        self.env_classes: set[str] = set()
        self.wrappers: set[tuple[str, ...]] = set()  # The names of those around each env.
        self.agents_wrappers: set[str] = set()  # Those that came with a zoo run.
        self.models: dict[str, str] = {}  # The scenario of each model's fingerprint.
        self.step_limits: set[int] = set()
        self.dts: set[float] = set()
        self.truncated_lengths: Counter[int] = Counter()
        self.longest = 0
        self.values: dict[str, Counter[Any]] = defaultdict(Counter)
        self.with_value: Counter[str] = Counter()  # The episodes that have each name.
        self.conditions: set[str] = set()  # The names in `values` that were set for each episode.
        self.with_conditions = 0  # The episodes whose conditions are all known.
        self.with_arguments = 0  # Those whose env's arguments are all known too.
        self.has_simulated = False
        self.looks = 0  # The most of any run until decided.
        # Most episodes start as the one before did, so each stretch of them is counted at once.
        self._latest: tuple[_Start, Any] = _Start(), None
        self._stretch = 0

    def add(self, data: TraceData, ended: str | None) -> None:
        """Take an episode that counts."""
        if data.length > self.longest:
            self.longest = data.length
        if ended == "truncated":
            self.truncated_lengths[data.length] += 1
        if data.dt and len(self.dts) < _MOST_VALUES:
            self.dts.add(data.dt)
        if data.agent:
            self.has_simulated = True
            self.looks = max(self.looks, data.looks)
        if data.origin:
            self.models[data.origin.model] = data.origin.scenario
            self.step_limits.add(data.origin.horizon)
        elif data.world or data.replay or data.agent:
            try:
                start = _decode_start(data.world or data.replay or _NO_START)
            except _UNREADABLE:  # The key may be a user's own, of any shape.
                start = _decode_start(_NO_START)
            latest = start, data.agent and data.conditions
            if latest != self._latest:
                self._end_stretch()
                self._latest = latest
            self._stretch += 1

    def merge(self, other: Settings) -> None:
        other._end_stretch()
        self.envs |= other.envs
        self.env_classes |= other.env_classes
        self.wrappers |= other.wrappers
        self.agents_wrappers |= other.agents_wrappers
        self.models |= other.models
        self.step_limits |= other.step_limits
        self.dts |= other.dts
        self.truncated_lengths += other.truncated_lengths
        self.longest = max(self.longest, other.longest)
        self.has_simulated |= other.has_simulated
        self.looks = max(self.looks, other.looks)
        self.conditions |= other.conditions
        self.with_value += other.with_value
        self.with_conditions += other.with_conditions
        self.with_arguments += other.with_arguments
        for name, counts in other.values.items():
            for value, count in counts.items():
                self._count(name, value, count)

    def _end_stretch(self) -> None:
        """Count the latest episodes. Only those of a simulation come with their conditions."""
        start, simulated = self._latest
        episodes = self._stretch
        self._stretch = 0
        if episodes and (start.wrappers is not None or not (start.env_class or start.unavailable)):
            self.wrappers.add(start.wrappers or ())
        if not episodes or (start.env is None and simulated is None and not start.options):
            return
        self.with_conditions += episodes
        values = {}
        if start.env_class:
            self.env_classes.add(start.env_class)
        if start.env:
            self.agents_wrappers.update(name for name, _ in start.env.wrappers)
            if start.env.id:
                self.envs.add(start.env.id)
            if start.env.max_episode_steps is not None:
                self.step_limits.add(start.env.max_episode_steps)
            if start.env.kwargs is not None:
                self.with_arguments += episodes
                values = start.env.kwargs
        if start.options or start.varied or start.disturbances or simulated:
            options = {f"options.{name}": value for name, value in (start.options or {}).items()}
            conditions = (start.varied or {}) | options | start.disturbances | dict(simulated or {})
            self.conditions.update(conditions)
            values = _without_varied_keys(values | conditions)
        for name, value in values.items():
            self.with_value[name] += episodes
            self._count(name, hashable(value), episodes)

    def _count(self, name: str, value: Any, count: int) -> None:
        counts = self.values[name]
        if value in counts or len(counts) < _MOST_VALUES:
            counts[value] += count


def _without_varied_keys(values: dict[str, Any]) -> dict[str, Any]:
    """A key that is varied within a dict is a setting of its own, and not also part of the dict."""
    for name, value in values.items():
        if isinstance(value, dict):
            keys = [key.removeprefix(f"{name}.") for key in values if key.startswith(f"{name}.")]
            with suppress(RsaError):
                values[name] = with_keys(value, dict.fromkeys(keys))
    return values


def hashable(value: Any) -> Any:
    """A list becomes a tuple, and a dict the tuple of its items in order of name."""
    if isinstance(value, dict):
        return tuple((name, hashable(value[name])) for name in sorted(value))
    if isinstance(value, list | tuple):
        return tuple(map(hashable, value))
    return value
