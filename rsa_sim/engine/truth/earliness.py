"""Scores that hold a node's truth and its decided step, for every start step at once.

On a trace of n steps, a node that is decided at step k has the score n + 1 - k if it is true,
and the negative of that if it is false. A node that only the end settles scores 1 or -1. So
`&` is the minimum and `|` the maximum, and a larger size means an earlier decision.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.ranks import ArrayCache, Ranks
from rsa_sim.engine.truth.times import Times
from rsa_sim.logic.formula import FUTURE, Formula

Scores = NDArray[np.int32]
Steps = NDArray[np.intp]

BLOCK = 256


def earliness(now: Scores, truth: Callable[[Formula], Flags], times: Times | None = None) -> Ranks:
    """The algebra of scores. `now` is the score of a fact seen at each step."""
    return Ranks(now, 1, lambda fact: np.where(truth(fact), now, -now), times)


def is_fact(formula: Formula) -> bool:
    """Whether it is decided at the step that it starts from, and so scores like a leaf."""
    return not formula.looks_ahead


class ScoreCache:
    """Scores on one trace. `whole` gives a formula's at every step."""

    def __init__(self, length: int, truth: Callable[[Formula], Flags], times: Times | None) -> None:
        self._length = length
        self._truth = truth
        self._now = np.arange(length + 1, 1, -1, dtype=np.int32)
        self.whole = ArrayCache(earliness(self._now, truth, times), is_fact).value
        self._blocks: dict[int, dict[Formula, Scores]] = {}

    def at(self, formula: Formula, steps: Steps) -> Scores:
        """The scores at some ascending steps.

        Steps that lie close together are served from small slices, which all fit in memory:
        a walk down a wide rule then computes each whole array once.
        """
        block = int(steps[0]) // BLOCK
        if self._length <= BLOCK or steps[-1] // BLOCK != block:
            return self.whole(formula)[steps]
        span = slice(block * BLOCK, (block + 1) * BLOCK)
        if len(self._blocks) > 64:
            self._blocks.clear()
        algebra = earliness(self._now[span], lambda fact: self._truth(fact)[span])

        def supply(part: Formula) -> Scores | None:
            if is_fact(part):
                return algebra.leaf(part)
            return self.whole(part)[span].copy() if part.op in FUTURE else None

        scores = evaluate(algebra, formula, self._blocks.setdefault(block, {}), supply)
        return scores[steps - span.start]

    def settled(self, scores: Scores) -> Steps:
        """The decided steps, with the trace's length where there is none."""
        return self._length + 1 - np.abs(scores).astype(np.intp)
