"""A tree's computation as a flat list of calls, so that running it again walks no tree."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from rsa_sim.engine.truth.ranks import Ranks
from rsa_sim.logic.formula import Formula, Window


class Program:
    """Each input, constant and result has a place in one list. The inputs come first."""

    def __init__(self, inputs: int) -> None:
        self._rest: list[Any] = []
        self._inputs = inputs
        self._calls: dict[tuple[Callable[..., Any], tuple[int, ...]], int] = {}

    def constant(self, value: Any) -> int:
        self._rest.append(value)
        return self._inputs + len(self._rest) - 1

    def call(self, function: Callable[..., Any], *arguments: int) -> int:
        """The place of what `function` gives for the values at some places."""
        if (function, arguments) not in self._calls:
            self._calls[function, arguments] = self.constant(None)
        return self._calls[function, arguments]

    def run(self, *inputs: Any) -> list[Any]:
        values = [*inputs, *self._rest]
        for (function, arguments), place in self._calls.items():
            if len(arguments) == 1:
                values[place] = function(values[arguments[0]])
            elif len(arguments) == 2:
                values[place] = function(values[arguments[0]], values[arguments[1]])
            else:
                values[place] = function(*map(values.__getitem__, arguments))
        return values


class RankCalls:
    """An algebra of places, which adds to a program what `Ranks` would do for margins.

    When the program runs, the place `ranks` must hold `RankCalls.algebra(length)`.
    """

    def __init__(self, program: Program, ranks: int, leaf: Callable[[Formula], int]) -> None:
        self._program = program
        self._ranks = ranks
        self._leaf = leaf
        self._negatives: dict[int, int] = {}

    @staticmethod
    @lru_cache(maxsize=1024)
    def algebra(length: int) -> Ranks:
        return Ranks(np.broadcast_to(np.inf, length), np.inf, NotImplemented)

    def leaf(self, formula: Formula) -> int:
        return self._leaf(formula)

    def constant(self, value: bool) -> int:
        return self._program.call(Ranks.constant, self._ranks, self._program.constant(value))

    def negate(self, p: int) -> int:
        if p not in self._negatives:
            self._negatives[p] = self._program.call(np.negative, p)
            self._negatives[self._negatives[p]] = p
        return self._negatives[p]

    def both(self, p: int, q: int) -> int:
        return self._program.call(np.minimum, p, q)

    def either(self, p: int, q: int) -> int:
        return self._program.call(np.maximum, p, q)

    def next(self, p: int, weak: bool) -> int:
        return self._program.call(Ranks.next, self._ranks, p, self._program.constant(weak))

    def until(self, hold: int | None, goal: int, weak: bool) -> int:
        return self._temporal(Ranks.until, hold, goal, weak)

    def until_within(self, hold: int | None, goal: int, window: Window) -> int:
        return self._temporal(Ranks.until_within, hold, goal, window)

    def since(self, hold: int | None, goal: int, window: Window) -> int:
        return self._temporal(Ranks.since, hold, goal, window)

    def _temporal(self, method: Callable[..., Any], hold: int | None, goal: int, how: Any) -> int:
        program = self._program
        hold = program.constant(None) if hold is None else hold
        return program.call(method, self._ranks, hold, goal, program.constant(how))
