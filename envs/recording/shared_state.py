"""Noticing that a user's function keeps state while several episodes call it in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakValueDictionary, ref

import numpy as np

from rsa_sim.envs.object_parts import CONTAINERS, attributes, parts_of_function
from rsa_sim.errors import Cause, brief, warn
from rsa_sim.models.labelling import LabelsLike

_CALLS_TO_CHECK = 200
_LARGEST = 256  # Of a larger container or array, only the size is compared.
_DEPTH = 4  # As from a method to its object, to a list in that, and to the list's items.


class WatchedFunction:
    """A function of `define` or `labels`. All wrappers that were given it share this object.

    Once two running episodes use it, its next calls are checked for a change of its state.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.is_checked = False
        self.causes: tuple[Cause, ...] = ()  # For the traces, once its state has changed.
        self._calls_left = _CALLS_TO_CHECK
        self._last_episode: Callable[[], Any] = lambda: None

    def __reduce__(self) -> tuple[Any, ...]:
        return watched, (self.function,)

    def see_begin(self, episode: Any) -> None:
        other = self._last_episode()
        self._last_episode = ref(episode)
        if other is not None and other is not episode and other.is_running:
            self.is_checked = self._calls_left > 0

    @contextmanager
    def checked(self, what: str) -> Iterator[None]:
        """For a call of the function. `what` names it, as in "definition 'speed'"."""
        before = _state(self.function)
        yield
        has_changed = _state(self.function) != before
        self._calls_left = 0 if has_changed else self._calls_left - 1
        self.is_checked = self._calls_left > 0
        if has_changed:
            sign = (
                f"{what} is a function that keeps state between calls, and "
                "several wrappers, sub-envs or agents share it, so their steps are mixed and "
                "verdicts can be wrong; define it as text with prev or total, or give each env a "
                "wrapper and a function of its own"
            )
            self.causes = (Cause(sign),)
            warn(sign)


_WATCHED: WeakValueDictionary[tuple[int, int], WatchedFunction] = WeakValueDictionary()


def watched(function: Callable[[Any], Any]) -> WatchedFunction:
    # Each lookup of a method makes a new object, so a method is known by its two parts.
    key = id(getattr(function, "__self__", None)), id(getattr(function, "__func__", function))
    return _WATCHED.setdefault(key, WatchedFunction(function))


def watched_labels(labels: LabelsLike) -> dict[str, WatchedFunction]:
    """The user's functions among the labels, by the words for each."""
    if isinstance(labels, Mapping):
        return {f"the predicate for label {brief(name)}": watched(labels[name]) for name in labels}
    return {"the labeller": watched(labels)} if callable(labels) else {}


def _state(value: Any, depth: int = _DEPTH) -> Any:
    """A comparable copy of what a function or an object can remember, a few levels deep."""
    if isinstance(value, int | float | str | np.generic | None):
        return repr(value)
    if isinstance(value, np.ndarray):
        return value.tobytes() if value.size <= _LARGEST else value.size
    parts = _parts(value) if depth else ()
    return len(parts) if len(parts) > _LARGEST else [_state(part, depth - 1) for part in parts]


def _parts(value: Any) -> Any:
    if isinstance(value, CONTAINERS):
        return value.values() if isinstance(value, dict) else value
    if isinstance(value, FunctionType):
        package = str(value.__module__).partition(".")[0]
        return [part for _, part in parts_of_function(value, [package])]
    return [] if isinstance(value, ModuleType) else [part for _, part in attributes(value)]
