"""The times of a trace's steps, which it holds in whole microseconds."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief, counted
from rsa_sim.logic.formula import MICROSECONDS

_IN_CACHE = 16_384  # Times that are rounded together.


def checked_times(given: ArrayLike, steps: range) -> NDArray[np.int64]:
    """The microseconds of the times that a user gave: seconds, or NumPy's dates or durations."""
    try:
        times = np.asarray(given)
    except ValueError:
        times = np.empty(())
    if times.ndim != 1 or times.dtype.kind not in "iufmM":
        raise RsaError(f"times has a number of seconds for each step, and is not {brief(given)}")
    if len(times) != len(steps):
        raise RsaError(f"there are {counted(len(times), 'time')} for {counted(len(steps), 'step')}")
    if times.dtype.kind == "M":
        times = times - times[0]
    seconds = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    seconds = seconds.astype(float, copy=False)
    if not -limits.TIME_SECONDS <= seconds.min() <= seconds.max() <= limits.TIME_SECONDS:
        first = np.flatnonzero(~(np.abs(seconds) <= limits.TIME_SECONDS))[0]
        raise RsaError(
            f"the time of step {steps[first]} is {times[first]}, and not in seconds up to the "
            f"limit of {limits.TIME_SECONDS:,}"
        )
    microseconds = np.empty(len(times), np.int64)
    for start in range(0, len(times), _IN_CACHE):
        block = slice(start, start + _IN_CACHE)
        microseconds[block] = np.rint(seconds[block] * MICROSECONDS)
    back = np.flatnonzero(microseconds[1:] < microseconds[:-1])
    if len(back):
        first = back[0]
        raise RsaError(
            f"the time goes back at step {steps[first + 1]}, from {seconds[first]} s to "
            f"{seconds[first + 1]} s; put the steps in order of time"
        )
    return microseconds
