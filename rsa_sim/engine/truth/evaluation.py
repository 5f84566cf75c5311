"""Truth, satisfaction step, decided step and margin of any formula on one trace."""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property, partial
from typing import Any

import numpy as np

from rsa_sim.engine.definitions import Definitions
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.bits import Bits, Bounds, Flags
from rsa_sim.engine.truth.earliness import ScoreCache, Scores, earliness
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.ranks import ArrayCache
from rsa_sim.logic.formula import FUTURE, NEXTS, NO_WINDOW, UNTILS, Formula, Op, Window

_RELEASES = (Op.RELEASE, Op.STRONG_RELEASE)
_FIRST_SLICE = 4096  # Steps in which a decided step is first looked for, on uneven times.


class Evaluation:
    """Computes each distinct subformula once, when it is first asked for.

    With a `length`, it sees only that many of the trace's steps. `given` has the bits of leaves
    that the trace does not have.
    """

    def __init__(
        self, leaves: Leaves, length: int | None = None, given: dict[Formula, int] | None = None
    ) -> None:
        self.leaves = leaves
        self.trace = leaves.trace
        self.length = length or leaves.length
        unseen = leaves.length - self.length
        self.times = leaves.times and leaves.times.part(0, self.length)
        self._algebra = Bits(
            self.length,
            (lambda leaf: leaves.bits(leaf) >> unseen) if unseen else leaves.bits,
            self.times,
        )
        self._truth = dict(given or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return evaluation_of, (self.trace, self.leaves.definitions)  # All else is a cache.

    def bits(self, formula: Formula) -> int:
        return evaluate(self._algebra, formula, self._truth)

    def flags(self, formula: Formula) -> Flags:
        if formula.label not in self.leaves.definitions and (
            packed := data_of(self.trace).packed.get(formula.label)
        ):
            return np.unpackbits(np.frombuffer(packed, np.uint8), count=self.length).view(np.bool_)
        return bits.unpack(self.bits(formula), self.length)

    def holds(self, formula: Formula, t0: int) -> bool:
        return bool(self.bits(formula) >> (self.length - 1 - t0) & 1)

    def margins(self, formula: Formula) -> Values:
        """The result is shared: do not change it."""
        return self._margins.value(formula)

    def ahead(self, window: Window, t0: int) -> range:
        """The steps that a window covers from `t0`. With none, it starts where the window would."""
        if not window.is_timed:
            return window.ahead(t0, self.length)
        assert self.times
        first, stop = self.times.ahead(window, np.array([t0]))
        return range(first[0], stop[0])

    def idle(self, formula: Formula) -> int:
        """The steps at which the formula is true without a satisfaction step."""
        if formula.op is not Op.IMPLIES:
            return 0
        return self._algebra.negate(self.bits(formula.children[0]))

    def satisfied(self, formula: Formula, t0: int) -> int | None:
        """The satisfaction step of a formula that is true at `t0`."""
        last = self.length - 1
        if formula.op in NEXTS:
            return min(t0 + 1, last)
        if formula.op not in UNTILS:
            return None if self.idle(formula) >> (last - t0) & 1 else t0
        ahead = self.ahead(formula.window, t0)
        end = ahead.stop - 1
        if formula.op is Op.ALWAYS:
            return end
        awaited, first = (0, t0) if formula.op in _RELEASES else (-1, ahead.start)
        reached = bits.first_set(self.bits(formula.children[awaited]), self.length, first)
        return end if reached is None else min(reached, end)

    def decided(self, formula: Formula, t0: int) -> int | None:
        """The first step that settles the formula, whatever follows."""
        if not formula.looks_ahead:
            return t0
        if formula.op in FUTURE:
            return self._search(formula, t0)

        def score(part: Formula) -> Scores | None:
            if part.looks_ahead and part.op not in FUTURE:
                return None
            step = self.decided(part, t0)
            size = 1 if step is None else self.length + 1 - step
            return np.array([size if self.holds(part, t0) else -size], np.int32)

        now = np.array([self.length + 1 - t0], np.int32)
        algebra = earliness(now, lambda leaf: np.array([self.holds(leaf, t0)]))
        size = abs(int(evaluate(algebra, formula, {}, score)[0]))
        return None if size == 1 else self.length + 1 - size

    @cached_property
    def scores(self) -> ScoreCache:
        return ScoreCache(self.length, self.flags, self.times)

    @cached_property
    def _margins(self) -> ArrayCache:
        return ArrayCache(self.leaves.margin_algebra())

    def _search(self, formula: Formula, t0: int) -> int | None:
        """The decided step of a future operator: gallop from a lower bound, then bisect."""
        last = self.length - 1
        low: int | None = t0 + 1 if formula.op in NEXTS else t0
        is_plain_until = formula.op in UNTILS and formula.window == NO_WINDOW
        if is_plain_until:
            low = bits.first_set(self._stops_waiting(formula), self.length, t0)
        if low is None or low > last:
            return None
        if formula.window == NO_WINDOW and not any(c.looks_ahead for c in formula.children):
            return low
        if is_plain_until and len(formula.children) == 1:
            t0 = low  # The steps before it offer no witness.
        if formula.is_timed:
            return self._search_by_scores(formula, t0)
        is_settled = partial(self._is_settled, formula, t0)
        if is_settled(low):
            return low
        if not is_settled(last):
            return None
        stride = 1
        while low + stride < last and not is_settled(low + stride):
            low = low + stride
            stride = stride * 2
        return bisect_left(range(last), True, low + 1, min(low + stride, last), key=is_settled)

    def _search_by_scores(self, formula: Formula, t0: int) -> int | None:
        """On ever longer slices. With uneven times, each try of a bisection would cost as much."""
        stop = min(t0 + _FIRST_SLICE, self.length)
        while True:
            scores = self._scores_between(t0, stop)
            settled = t0 + int(scores.settled(scores.whole(formula)[:1])[0])
            if settled < stop:
                return settled
            if stop == self.length:
                return None
            stop = min(t0 + 16 * (stop - t0), self.length)

    def _scores_between(self, first: int, stop: int) -> ScoreCache:
        if stop - first == self.length:
            return self.scores

        def seen(part: Formula) -> Flags:
            return bits.unpack(
                bits.window(self.bits(part), self.length, first, stop - 1), stop - first
            )

        return ScoreCache(stop - first, seen, self.times and self.times.part(first, stop))

    def _stops_waiting(self, formula: Formula) -> int:
        """The steps at which an until, or its like, does not depend on its own next step."""
        negate = self._algebra.negate
        p = self.bits(formula.children[0])
        q = self.bits(formula.children[-1])
        if len(formula.children) == 1:
            return q if formula.op is Op.EVENTUALLY else negate(q)
        return p | negate(q) if formula.op in _RELEASES else negate(p) | q

    def _is_settled(self, formula: Formula, t0: int, step: int) -> bool:
        def seen(part: Formula) -> int:
            return bits.window(self.bits(part), self.length, t0, step)

        prefix = Bounds(Bits(step - t0 + 1, seen))
        surely, maybe = evaluate(
            prefix, formula, {}, lambda part: None if part.looks_ahead else prefix.leaf(part)
        )
        return surely >> (step - t0) == maybe >> (step - t0)


def evaluation_of(trace: Trace, definitions: Definitions) -> Evaluation:
    return Evaluation(Leaves(trace, definitions))
