"""Truth and decided step together, for every `t0` at once.

On a trace of n steps, a node that is decided at step k has the score n + 1 - k if it is true,
and the negative of that if it is false. A node that only the end settles scores 1 or -1. So
`&` is the minimum, `|` the maximum, and of several reasons the strongest is decided first.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.operators import evaluate, meaning
from rsa_sim.logic.formula import TEMPORAL, Formula, bottom_up

Scores = NDArray[np.int32]
Steps = NDArray[np.intp]

BLOCK = 256
_CACHE_BYTES = 128_000_000


class Earliness:
    """The algebra of scores. `now` is the score of a fact seen at each step."""

    def __init__(self, now: Scores, label: Callable[[str], Flags]) -> None:
        self._now, self._label = now, label

    def label(self, name: str) -> Scores:
        return np.where(self._label(name), self._now, -self._now)

    def constant(self, value: bool) -> Scores:
        return self._now if value else -self._now

    def negate(self, p: Scores) -> Scores:
        return -p

    def both(self, p: Scores, q: Scores) -> Scores:
        return np.minimum(p, q)

    def either(self, p: Scores, q: Scores) -> Scores:
        return np.maximum(p, q)

    def next(self, p: Scores, weak: bool) -> Scores:
        return np.append(p[1:], np.int32(1 if weak else -1))

    def until(self, hold: Scores, goal: Scores, weak: bool) -> Scores:
        return _backward_scan(hold, goal, 1 if weak else -1)


def _backward_scan(hold: Scores, goal: Scores, beyond: int) -> Scores:
    """Solve `x[t] = max(goal[t], min(hold[t], x[t + 1]))` in linear time.

    Two steps of this recurrence are one step of the same form, so each round halves the trace.
    """
    result = np.empty_like(goal)
    if len(goal) <= 128:
        values = []
        for held, reached in zip(hold[::-1].tolist(), goal[::-1].tolist(), strict=True):
            beyond = max(reached, min(held, beyond))
            values.append(beyond)
        result[::-1] = values
    elif len(goal) % 2:
        result[-1] = beyond = max(goal[-1], min(hold[-1], beyond))
        result[:-1] = _backward_scan(hold[:-1], goal[:-1], int(beyond))
    else:
        paired_goal = np.maximum(goal[::2], np.minimum(hold[::2], goal[1::2]))
        result[::2] = _backward_scan(np.minimum(hold[::2], hold[1::2]), paired_goal, beyond)
        after = np.append(result[2::2], np.int32(beyond))
        result[1::2] = np.maximum(goal[1::2], np.minimum(hold[1::2], after))
    return result


class ScoreCache:
    """Scores on one trace. They take four bytes a step, so only the recent ones are kept."""

    def __init__(self, length: int, label: Callable[[str], Flags]) -> None:
        self._length, self._label = length, label
        self._now = np.arange(length + 1, 1, -1, dtype=np.int32)
        self._recent: dict[Formula, Scores] = {}
        self._blocks: dict[int, dict[Formula, Scores]] = {}

    def whole(self, root: Formula) -> Scores:
        if root in self._recent:
            return self._recent[root]
        order = list(bottom_up(root, self._recent.__contains__))
        live = {formula: self._recent[formula] for formula in order if formula in self._recent}
        order = [formula for formula in order if formula not in live]
        uses = Counter(child for formula in order for child in formula.children)
        algebra = Earliness(self._now, self._label)
        for formula in order:
            scores = meaning(algebra, formula, [live[child] for child in formula.children])
            live[formula] = self._recent[formula] = scores
            if len(self._recent) > max(3, _CACHE_BYTES // scores.nbytes):
                del self._recent[next(iter(self._recent))]
            for child in formula.children:
                uses[child] -= 1
                if not uses[child]:
                    del live[child]
        return live[root]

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
        scores = evaluate(
            Earliness(self._now[span], lambda name: self._label(name)[span]),
            formula,
            self._blocks.setdefault(block, {}),
            lambda part: self.whole(part)[span].copy() if part.op in TEMPORAL else None,
        )
        return scores[steps - span.start]

    def settled(self, scores: Scores) -> Steps:
        """The decided steps, with the trace's length where there is none."""
        return self._length + 1 - np.abs(scores).astype(np.intp)
