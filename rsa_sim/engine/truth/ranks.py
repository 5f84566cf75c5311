"""The algebra of margins and scores: "and" is the minimum, "or" the maximum, "not" negates."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.truth import maxima
from rsa_sim.engine.truth.operators import meaning
from rsa_sim.engine.truth.times import Times
from rsa_sim.engine.truth.windows import WholeTrace
from rsa_sim.logic.formula import NO_WINDOW, Formula, Op, Window, bottom_up

Ranked = NDArray[Any]

_CACHE_BYTES = 128_000_000


class Ranks(WholeTrace[Ranked]):
    """`true` is the rank of that constant at each step, and `at_end` that of what is true only
    because the trace ends. No operation changes its operands."""

    def __init__(
        self,
        true: Ranked,
        at_end: float,
        leaf: Callable[[Formula], Ranked],
        times: Times | None = None,
    ) -> None:
        self.times = times
        self.length = len(true)
        self._true = true
        self._at_end = at_end
        self._leaf = leaf

    def leaf(self, formula: Formula) -> Ranked:
        return self._leaf(formula)

    def constant(self, value: bool) -> Ranked:
        return self._true if value else -self._true

    def negate(self, p: Ranked) -> Ranked:
        return -p

    def both(self, p: Ranked, q: Ranked) -> Ranked:
        return np.minimum(p, q)

    def either(self, p: Ranked, q: Ranked) -> Ranked:
        return np.maximum(p, q)

    def next(self, p: Ranked, weak: bool, steps: int = 1) -> Ranked:
        later = np.empty_like(p)
        later[:-steps] = p[steps:]
        later[-steps:] = self._at_end if weak else -self._at_end
        return later

    def until(self, hold: Ranked | None, goal: Ranked, weak: bool) -> Ranked:
        beyond = self._at_end if weak else -self._at_end
        if hold is not None:
            return _backward_scan(hold, goal, beyond)
        return maxima.from_here_on(goal, beyond)

    def always(self, p: Ranked) -> Ranked:
        """What `meaning` gives for `G p`, which most rules start with, in fewer passes."""
        return maxima.from_here_on(p, self._at_end, np.minimum)

    def mirrored(self, p: Ranked) -> Ranked:
        return p[::-1].copy()

    def within(self, p: Ranked, width: int) -> Ranked:
        return maxima.within(p, width, -self._at_end)

    def in_time(self, p: Ranked, window: Window, times: Times, weak: bool) -> Ranked:
        assert window.high is not None
        # It is false no sooner than at the step that shows its window to have passed.
        passed = self.after(self.constant(False), window.high, times, weak)
        return maxima.between(p, *times.ahead(window), passed)

    def after(self, p: Ranked, wait: int, times: Times, weak: bool) -> Ranked:
        later = times.after(wait)
        result = p.take(later, mode="clip")
        result[later.searchsorted(self.length) :] = self._at_end if weak else -self._at_end
        return result


class ArrayCache:
    """Formulas' arrays on one trace. Each takes several bytes a step, so only a few are kept."""

    def __init__(
        self, algebra: Ranks, is_leaf: Callable[[Formula], bool] = lambda _: False
    ) -> None:
        self._algebra = algebra
        self._is_leaf = is_leaf
        self._kept: dict[Formula, Ranked] = {}

    def value(self, root: Formula) -> Ranked:
        kept = self._kept
        is_leaf = self._is_leaf
        if root in kept:
            return kept[root]
        order = list(bottom_up(root, lambda part: part in kept or is_leaf(part)))
        live = {formula: kept[formula] for formula in order if formula in kept}
        order = [formula for formula in order if formula not in live]
        uses = Counter(child for part in order if not is_leaf(part) for child in part.children)
        for formula in order:
            if is_leaf(formula):
                ranks = self._algebra.leaf(formula)
            else:
                operands = [live[child] for child in formula.children]
                if formula.op is Op.ALWAYS and formula.window == NO_WINDOW:
                    ranks = self._algebra.always(*operands)
                else:
                    ranks = meaning(self._algebra, formula, operands)
                for child in formula.children:
                    uses[child] -= 1
                    if not uses[child]:
                        del live[child]
            live[formula] = kept[formula] = ranks
            if len(kept) > max(3, _CACHE_BYTES // ranks.nbytes):
                del kept[next(iter(kept))]
        return live[root]


def _backward_scan(hold: Ranked, goal: Ranked, beyond: float) -> Ranked:
    """Solve `x[t] = max(goal[t], min(hold[t], x[t + 1]))` in linear time.

    Two steps of this recurrence are one step of the same form, so each round halves the trace.
    """
    result = np.empty_like(goal)
    if len(goal) <= 128:
        values = []
        for held, reached in zip(hold[::-1].tolist(), goal[::-1].tolist(), strict=True):
            beyond = held if held < beyond else beyond  # Far quicker than min and max.
            beyond = reached if reached > beyond else beyond
            values.append(beyond)
        result[::-1] = values
    elif len(goal) % 2:
        result[-1] = beyond = max(goal[-1], min(hold[-1], beyond))
        result[:-1] = _backward_scan(hold[:-1], goal[:-1], beyond)
    else:
        paired_goal = np.maximum(goal[::2], np.minimum(hold[::2], goal[1::2]))
        result[::2] = _backward_scan(np.minimum(hold[::2], hold[1::2]), paired_goal, beyond)
        after = np.append(result[2::2], goal.dtype.type(beyond))
        result[1::2] = np.maximum(goal[1::2], np.minimum(hold[1::2], after))
    return result
