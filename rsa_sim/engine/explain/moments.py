"""Steps and deadlines in words, with their times where those matter."""

from __future__ import annotations

from math import floor, log10
from typing import NamedTuple

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.logic.formula import MICROSECONDS, Formula, Op, bottom_up


def time_of(trace: Trace, step: int) -> str:
    """The seconds of a step, with no unit, or "" if the trace has no clock."""
    data = data_of(trace)
    if data.times is not None:
        return _seconds_text(int(data.times[step - trace.start]))
    if data.dt is None:
        return ""
    decimals = max(3, 2 - floor(log10(data.dt)))  # Enough to tell each step from the next.
    return f"{step * data.dt:.{decimals}f}".rstrip("0").rstrip(".")


def _seconds_text(microseconds: int) -> str:
    whole, rest = divmod(abs(microseconds), MICROSECONDS)
    return "-" * (microseconds < 0) + f"{whole}.{rest:06}".rstrip("0").rstrip(".")


def steps_text(steps: range) -> str:
    return f"step {steps[0]}" if len(steps) == 1 else f"steps {steps[0]} to {steps[-1]}"


class Deadline(NamedTuple):
    """`step` is the last one that is in time, or None if only later times could tell."""

    step: int | None
    text: str


class Moments:
    """Words for a trace's steps, in its own numbering.

    Times stand beside them if each step has its own, or if `in_seconds` says that the rule has a
    window in seconds. Most envs have a `dt`, which would only lengthen the text of other rules.
    """

    def __init__(self, trace: Trace, in_seconds: bool) -> None:
        self._trace = trace
        self._times = data_of(trace).times
        self.has_times = in_seconds or self._times is not None

    def step(self, step: int) -> str:
        """Such as "step 12 (2.9 s)". It may lie past the trace's end."""
        return self.steps(range(step, step + 1))

    def steps(self, steps: range) -> str:
        """Such as "steps 3 to 12 (0.4 to 2.9 s)"."""
        is_unknown = self._times is not None and steps[-1] not in self._trace.steps
        if is_unknown or not self.has_times:
            return steps_text(steps)
        first, last = (time_of(self._trace, step) for step in (steps[0], steps[-1]))
        span = first if first == last else f"{first} to {last}"
        return f"{steps_text(steps)} ({span} s)"

    def later(self, step: int, microseconds: int) -> str:
        """The time that is so much later than a step's, on a trace with times."""
        assert self._times is not None
        return f"{_seconds_text(int(self._times[step - self._trace.start]) + microseconds)} s"

    def deadline(self, duty: Formula, opened: int) -> Deadline | None:
        """When a duty that starts at the step `opened` must be met, if it has such a limit."""
        times = self._times
        start = self._trace.start
        allowed = _allowed(duty, is_timed=True) if duty.is_timed else None
        if allowed is not None and times is not None:
            passed = int(times.searchsorted(times[opened - start] + allowed, "right"))
            step = start + passed - 1 if passed < len(times) else None
            return Deadline(step, self.later(opened, allowed))
        allowed = _allowed(duty, is_timed=False)
        return None if allowed is None else Deadline(opened + allowed, self.step(opened + allowed))


def _allowed(duty: Formula, is_timed: bool) -> int | None:
    """30 for `F[0,30] p`, and for `q | F[0,30] p`. It reads windows of steps, or of time."""
    allowed: dict[Formula, int | None] = {}
    for part in bottom_up(duty, lambda part: part.op not in (Op.AND, Op.OR)):
        if part.op in (Op.AND, Op.OR):
            waits = [allowed[child] for child in part.children if child.looks_ahead]
            known = [wait for wait in waits if wait is not None]
            either = max(known, default=None) if known == waits else None
            allowed[part] = either if part.op is Op.OR else min(known, default=None)
        else:
            counts = part.op in (Op.EVENTUALLY, Op.UNTIL) and part.window.is_timed == is_timed
            allowed[part] = part.window.high if counts else None
    return allowed[duty]
