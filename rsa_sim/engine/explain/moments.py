"""Steps and deadlines in words, with their times if the trace has a clock."""

from __future__ import annotations

from math import floor, log10
from typing import NamedTuple

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.logic.formula import MICROSECONDS, Formula, Op, bottom_up


def time_of(trace: Trace, step: int) -> str:
    """The seconds of a step, with no unit, or "" if the trace has no clock."""
    data = data_of(trace)
    if data.times is not None:
        return seconds_text(int(data.times[step - trace.start]))
    if data.dt is None:
        return ""
    decimals = max(3, 2 - floor(log10(data.dt)))  # Enough to tell each step from the next.
    return f"{step * data.dt:.{decimals}f}".rstrip("0").rstrip(".")


def seconds_text(microseconds: int) -> str:
    whole, rest = divmod(abs(microseconds), MICROSECONDS)
    return "-" * (microseconds < 0) + f"{whole}.{rest:06}".rstrip("0").rstrip(".")


def step_text(trace: Trace, step: int) -> str:
    """Such as "step 12 (2.9 s)"."""
    return steps_text(range(step, step + 1), trace)


def steps_text(steps: range, trace: Trace | None = None) -> str:
    """Such as "steps 3 to 12", with "(0.4 to 2.9 s)" if they are those of a trace with a clock."""
    said = f"step {steps[0]}" if len(steps) == 1 else f"steps {steps[0]} to {steps[-1]}"
    first = "" if trace is None else time_of(trace, steps[0])
    if trace is None or not first:
        return said
    last = time_of(trace, steps[-1])
    return f"{said} ({first} s)" if first == last else f"{said} ({first} to {last} s)"


def time_text(trace: Trace, step: int, later: int) -> str:
    """The time that is some microseconds later than a step's, on a trace with times."""
    times = data_of(trace).times
    assert times is not None
    return f"{seconds_text(int(times[step - trace.start]) + later)} s"


class Deadline(NamedTuple):
    """`step` is the last one that is in time, or None if only later times could tell."""

    step: int | None
    text: str


def deadline(trace: Trace, duty: Formula, opened: int) -> Deadline | None:
    """When a duty that starts at the step `opened` must be met, if it has such a limit."""
    times = data_of(trace).times
    allowed = _allowed(duty, is_timed=True) if duty.is_timed else None
    if allowed is not None and times is not None:
        passed = int(times.searchsorted(times[opened - trace.start] + allowed, "right"))
        step = trace.start + passed - 1 if passed < len(times) else None
        return Deadline(step, time_text(trace, opened, allowed))
    allowed = _allowed(duty, is_timed=False)
    if allowed is None:
        return None
    step = opened + allowed
    is_known = times is None or step in trace.steps
    return Deadline(step, step_text(trace, step) if is_known else f"step {step}")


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
