"""Windows and the past, for every algebra that holds a value for each step of a trace."""

from abc import ABC, abstractmethod

from rsa_sim.engine.truth.operators import Algebra, V
from rsa_sim.engine.truth.times import Times
from rsa_sim.logic.formula import TimeWindow, Window


class WholeTrace(Algebra[V], ABC):
    length: int
    times: Times | None  # A window in seconds needs them.

    @abstractmethod
    def next(self, p: V, weak: bool, steps: int = 1) -> V:
        """`p` some steps later. There are at most `length` of them."""

    @abstractmethod
    def mirrored(self, p: V) -> V:
        """`p` from the last step to the first."""

    def in_time(self, p: V, window: Window, times: Times, weak: bool) -> V:
        """`F[a,b] p` in seconds. If `weak`, it also holds where the trace ends before b passes."""
        raise AssertionError("an algebra without this has its own until_in_time")

    def after(self, p: V, wait: int, times: Times, weak: bool) -> V:
        """`p` at the first step that is over `wait` microseconds later; `weak` if there is none."""
        raise AssertionError("an algebra without this has its own until_in_time")

    def until_within(self, hold: V | None, goal: V, window: Window) -> V:
        """`p U[a,b] q` is `G[0,a-1] p & X^a (F[0,b-a] q & p U q)`."""
        if window.is_timed:
            assert self.times
            return self.until_in_time(hold, goal, window, self.times)
        if window.width is None:
            reached = self.until(hold, goal, False)
        else:
            reached = self.within(goal, window.width)
            if hold is not None:
                reached = self.both(reached, self.until(hold, goal, False))
        if not window.low:
            return reached
        reached = self.next(reached, False, min(window.low, self.length))
        if hold is None:
            return reached
        return self.both(self.negate(self.within(self.negate(hold), window.low - 1)), reached)

    def since(self, hold: V | None, goal: V, window: Window) -> V:
        hold = None if hold is None else self.mirrored(hold)
        goal = self.mirrored(goal)
        if window.is_timed:
            assert self.times
            return self.mirrored(self.until_in_time(hold, goal, window, self.times.mirrored))
        return self.mirrored(self.until_within(hold, goal, window))

    def until_in_time(self, hold: V | None, goal: V, window: Window, times: Times) -> V:
        """`F[a,b] q`, and p at each step before the window, and `p U q` from its first step."""
        if hold is None and window.high is not None:
            return self.in_time(goal, window, times, False)
        reached = self.until(hold, goal, False)
        if window.low:
            reached = self.after(reached, window.low - 1, times, False)
        if window.low and hold is not None:
            lapsed = self.in_time(self.negate(hold), TimeWindow(0, window.low - 1), times, False)
            reached = self.both(self.negate(lapsed), reached)
        if window.high is None:
            return reached
        return self.both(self.in_time(goal, window, times, False), reached)

    def within(self, p: V, width: int) -> V:
        """`F[0,width] p`"""
        for steps in doublings(min(width, self.length)):
            p = self.either(p, self.next(p, False, steps))
        return p


def doublings(width: int) -> list[int]:
    """The fewest shifts whose sums give each number up to `width`: 1, 2, 4, ... and the rest."""
    shifts: list[int] = []
    while rest := width - sum(shifts):
        shifts.append(min(1 << len(shifts), rest))
    return shifts
