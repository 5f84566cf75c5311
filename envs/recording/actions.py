"""Copying an action before the step, as an env may clip or scale it in place."""

from typing import Any

from numpy import ndarray


def as_sent(action: Any) -> Any:
    """A copy of whatever in the action can be changed."""
    kind = type(action)
    if kind is int:
        return action
    if isinstance(action, ndarray):
        return action.copy()
    if isinstance(action, dict):
        return {key: as_sent(part) for key, part in action.items()}
    if isinstance(action, list | tuple):
        return getattr(kind, "_make", kind)(map(as_sent, action))  # A named tuple has `_make`.
    return action.clone() if hasattr(action, "clone") else action  # Such as a tensor.
