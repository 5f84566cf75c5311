"""Turning windows in seconds into windows in steps, where all steps last the same time."""

import math
from numbers import Real
from typing import Any

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.formula import Formula, Seconds, Window, bottom_up, with_steps

_NEAR_WHOLE = 1e-6  # A quotient this near a whole number is that number: 0.3 / 0.1 is 3.
_SAME_DT = 1e-7  # Relative. It allows for a dt that was a 32-bit float.


def checked_dt(dt: Any) -> float | None:
    """The seconds that a step lasts, as a user gave them."""
    if dt is None:
        return None
    is_duration = type(dt).__name__ == "timedelta64"  # NumPy counts it as a whole number.
    is_number = isinstance(dt, Real) and not isinstance(dt, bool) and not is_duration
    if not (is_number and 0 < dt <= limits.WINDOW_SECONDS):
        raise RsaError(
            f"dt is the seconds that a step lasts, a number above 0 such as 0.02, not {brief(dt)}"
        )
    return float(dt)


def is_same_dt(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SAME_DT)


def dt_of(formula: Formula) -> float | None:
    """The `dt` that `in_steps` made a formula with."""
    return next((part.dt for part in bottom_up(formula) if part.dt), None)


def in_steps(root: Formula, dt: float | None) -> Formula:
    """The formula where a step lasts `dt` seconds, or for None as it was written.

    Either way it prints in seconds.
    """
    if not root.has_seconds:
        return root
    parts = bottom_up(root)
    steps = {part.seconds: _steps(part.seconds, dt) for part in parts if part.seconds and dt}
    return with_steps(root, steps, dt)


def _steps(seconds: Seconds, dt: float) -> Window:
    if (seconds.high or seconds.low) / dt > limits.WINDOW_STEPS + _NEAR_WHOLE:
        raise RsaError(
            f"the window {seconds} reaches past {limits.WINDOW_STEPS:,} steps of {dt:g} s, which "
            "is the limit; for no upper end, leave it out"
        )
    low = math.ceil(seconds.low / dt - _NEAR_WHOLE)
    if seconds.high is None:
        return Window(low, None)
    high = math.floor(seconds.high / dt + _NEAR_WHOLE)
    if high < low:
        raise RsaError(
            f"the window {seconds} has no step in it, as the nearest are {high * dt:g} s and "
            f"{low * dt:g} s away; widen it to take one in"
        )
    return Window(low, high)
