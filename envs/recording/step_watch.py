"""Seeing whether a user's own wrapper changes a step's values, which its class does not show."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np


class StepWatch:
    """Stands in for the `step` of a wrapper, and of the env inside it.

    Attributes:
        compared: The fields in which a wrapper's step is compared with the one inside it.
        changed: Those of them that have differed.
        noted: The fields that the wrapper around this layer compares.
        latest: Copies of those, as a wrapper may change the originals in place.
    """

    def __init__(self, layer: Any) -> None:
        self._layer = layer
        self.compared: set[str] = set()
        self.changed: set[str] = set()
        self.noted: set[str] = set()
        self.latest: dict[str, Any] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        layer = self._layer
        # It is looked up each time, because a copy of an env may be made anew, with no watch.
        inner = watch_on(layer.env) if self.compared else None
        if inner:
            inner.noted = self.compared
            inner.latest = {}
        action = _copied((*arguments, *keywords.values()))
        transition = type(layer).step(layer, *arguments, **keywords)
        obs, reward = transition[:2]
        values = {"action": action, "obs": obs, "reward": reward, "reward[i]": reward}
        self.latest = {field: _copied(values[field]) for field in self.noted}
        for field, own in inner.latest.items() if inner else ():
            # A wrapper that makes several rewards of one is what a rule about them needs.
            if _differs(own, values[field]) and (field != "reward[i]" or np.ndim(own)):
                self.changed.add(field)
        self.compared -= self.changed
        return transition


def watch_on(layer: Any) -> StepWatch | None:
    """The watch of a wrapper or an env. None if the user has replaced its `step` already."""
    if "step" not in vars(layer):
        layer.step = StepWatch(layer)
    return layer.step if isinstance(layer.step, StepWatch) else None


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(part) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return tuple(map(_copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _differs(own: Any, given: Any) -> bool:
    """By more than a cast to 32 bits does."""
    if own is given:
        return False
    if isinstance(own, dict) and isinstance(given, dict):
        return any(_differs(own[key], given[key]) for key in own.keys() & given.keys())
    if isinstance(own, tuple) and isinstance(given, tuple | list):
        return any(map(_differs, own, given))
    with suppress(TypeError, ValueError, RuntimeError):  # The rules cannot read it as numbers.
        is_same = np.asarray(own).tobytes() == np.asarray(given).tobytes()
        return not (is_same or np.allclose(given, own, equal_nan=True))
    return False
