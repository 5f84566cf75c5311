"""Choosing the best of the allowed actions, and finding NaN in an action."""

from collections.abc import Mapping
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

_WHOLE = (int, np.integer)


def best_action(values: NDArray[np.float64], info: dict[str, Any]) -> int:
    """The first of the best actions that the mask, if any, allows."""
    mask = info.get("action_mask")
    return int((values if mask is None else np.where(mask, values, -np.inf)).argmax())


def has_nan(action: Any) -> bool:
    """Whether any number in it is NaN. This runs at every step."""
    if isinstance(action, np.ndarray) and action.dtype.kind == "f" and action.size:
        return isnan(action.item(action.argmax()))  # NaN counts as the greatest.
    if isinstance(action, _WHOLE):
        return False
    plain = action.tolist() if hasattr(action, "tolist") else action  # Such as a tensor.
    if isinstance(plain, float):
        return isnan(plain)
    if isinstance(plain, (list, tuple)):
        return any(map(has_nan, plain))
    return isinstance(plain, Mapping) and any(map(has_nan, plain.values()))
