"""Seeing whether a user's own wrapper changes a step's values, which its class does not show."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from rsa_sim.envs.recording.actions import as_sent

_PLACES = {"obs": 0, "reward": 1, "reward[i]": 1}  # In what a step returns.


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
        action = None
        if "action" in self.compared or "action" in self.noted:
            action = as_sent((*arguments, *keywords.values()))
        transition = type(layer).step(layer, *arguments, **keywords)
        for field in self.noted:
            value = action if field == "action" else transition[_PLACES[field]]
            self.latest[field] = value if type(value) is float else as_sent(value)
        for field, own in inner.latest.items() if inner else ():
            value = action if field == "action" else transition[_PLACES[field]]
            # A wrapper that makes several rewards of one is what a rule about them needs.
            if own is not value and _differs(own, value) and (field != "reward[i]" or np.ndim(own)):
                self.changed.add(field)
                self.compared.discard(field)
        return transition


def watch_on(layer: Any) -> StepWatch | None:
    """The watch of a wrapper or an env. None if the user has replaced its `step` already."""
    if "step" not in layer.__dict__:
        layer.step = StepWatch(layer)
    return layer.step if type(layer.step) is StepWatch else None


def _differs(own: Any, given: Any) -> bool:
    """By more than a cast to 32 bits does."""
    are_arrays = type(own) is type(given) is np.ndarray
    if own is given or (are_arrays and own.tobytes() == given.tobytes()):
        return False
    if isinstance(own, dict) and isinstance(given, dict):
        return any(_differs(own[key], given[key]) for key in own.keys() & given.keys())
    if isinstance(own, tuple | list) and isinstance(given, tuple | list):
        return any(map(_differs, own, given))
    with suppress(TypeError, ValueError, RuntimeError):  # The rules cannot read it as numbers.
        is_same = np.isscalar(own) and np.isscalar(given) and own == given
        return not (is_same or np.allclose(given, own, equal_nan=True))
    return False
