"""Seeing whether a user's own wrapper changes a step's values, which its class does not show."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from rsa_sim.envs.recording.actions import as_sent

# What a wrapper may hide, besides changing a field.
SKIPPED_STEPS = "skipped steps"
ENDING = "ending"

_PLACES = {"obs": 0, "reward": 1, "reward[i]": 1}  # In what a step returns.
_BOOLS = (bool, np.bool_)


class StepWatch:
    """Stands in for the `step` of a wrapper, and of the env inside it.

    Attributes:
        is_checked: Whether a wrapper's step is compared with those that it takes inside.
        compared: The fields in which it is.
        changed: Those of them that have differed, and what else it has hidden.
        noted: The fields that the wrapper around this layer compares.
        latest: Copies of those, as a wrapper may change the originals in place.
        ends: For each of this layer's steps within that wrapper's, its two flags or None.
    """

    def __init__(self, layer: Any) -> None:
        self._layer = layer
        self.is_checked = False
        self.compared: set[str] = set()
        self.changed: set[str] = set()
        self.noted: set[str] = set()
        self.latest: dict[str, Any] = {}
        self.ends: list[Any] | None = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        layer = self._layer
        # It is looked up each time, because a copy of an env may be made anew, with no watch.
        inner = watch_on(layer.env) if self.is_checked else None
        if inner:
            inner.noted = self.compared
            inner.latest = {}
            inner.ends = []
        action = None
        if "action" in self.compared or "action" in self.noted:
            action = as_sent((*arguments, *keywords.values()))
        transition = type(layer).step(layer, *arguments, **keywords)
        for field in self.noted:
            value = action if field == "action" else transition[_PLACES[field]]
            self.latest[field] = value if type(value) is float else as_sent(value)
        if self.ends is not None:
            self.ends.append(_flags(transition))
        if inner:
            self._compare(inner, action, transition)
        return transition

    def _compare(self, inner: StepWatch, action: Any, transition: Any) -> None:
        ends = inner.ends or []
        inner.ends = None
        if len(ends) > 1:
            self.changed.add(SKIPPED_STEPS)
        for own in ends:
            if own and _hides_end(own, transition[-3:-1]):
                self.changed.add(ENDING)
        for field, own in inner.latest.items():
            value = action if field == "action" else transition[_PLACES[field]]
            # A wrapper that makes several rewards of one is what a rule about them needs.
            if own is not value and _differs(own, value) and (field != "reward[i]" or np.ndim(own)):
                self.changed.add(field)
                self.compared.discard(field)


def watch_on(layer: Any) -> StepWatch | None:
    """The watch of a wrapper or an env. None if the user has replaced its `step` already."""
    if "step" not in layer.__dict__:
        layer.step = StepWatch(layer)
    return layer.step if type(layer.step) is StepWatch else None


def _flags(transition: Any) -> Any:
    """A copy of `terminated` and `truncated`, or None if the step plainly ends nothing."""
    if type(transition) is not tuple or len(transition) < 5:  # Safety-Gymnasium's has six parts.
        return None
    flags = transition[-3:-1]
    return None if type(flags[0]) in _BOOLS and not any(flags) else as_sent(flags)


def _hides_end(own: Any, given: Any) -> bool:
    """Whether a flag was dropped. A wrapper that adds ends of its own hides nothing."""
    with suppress(TypeError, ValueError, RuntimeError, AttributeError):  # They are no flags.
        if isinstance(own[0], dict):  # By agent.
            agents = [agent for flags in own for agent in flags if flags[agent]]
            own = [[flags.get(agent) for agent in agents] for flags in own]
            given = [[flags.get(agent) for agent in agents] for flags in given]
        terminated, truncated = np.asarray(own, bool)
        dropped = ~np.asarray(given, bool)
        return bool(np.where(terminated, dropped[0], truncated & dropped[1]).any())
    return False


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
