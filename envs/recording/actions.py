"""Which actions an env allows, and copying one, as an env may clip or scale it in place."""

from typing import Any

from numpy import ndarray


def action_mask(env: Any, info: dict[str, Any]) -> Any:
    """The actions that are allowed now, in sb3-contrib's way or else in Gymnasium's, or None."""
    if env.has_wrapper_attr("action_masks"):
        return env.get_wrapper_attr("action_masks")()
    return info.get("action_mask")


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
