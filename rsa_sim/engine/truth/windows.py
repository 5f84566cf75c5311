"""Windows and the past, for every algebra that holds a value for each step of a trace."""

from abc import ABC, abstractmethod

from rsa_sim.engine.truth.operators import Algebra, V
from rsa_sim.logic.formula import Window


class WholeTrace(Algebra[V], ABC):
    length: int

    @abstractmethod
    def next(self, p: V, weak: bool, steps: int = 1) -> V:
        """`p` some steps later. There are at most `length` of them."""

    @abstractmethod
    def mirrored(self, p: V) -> V:
        """`p` from the last step to the first."""

    def until_within(self, hold: V | None, goal: V, window: Window) -> V:
        """`p U[a,b] q` is `G[0,a-1] p & X^a (F[0,b-a] q & p U q)`."""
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
        return self.mirrored(self.until_within(hold, self.mirrored(goal), window))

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
