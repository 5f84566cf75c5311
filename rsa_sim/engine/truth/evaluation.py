"""Truth, satisfaction step and decided step of any formula on one trace."""

from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np

from rsa_sim.engine.trace import Trace
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.bits import Bits, Bounds, Flags
from rsa_sim.engine.truth.earliness import Earliness, ScoreCache, Scores
from rsa_sim.engine.truth.operators import evaluate, hold_and_goal
from rsa_sim.logic.formula import NEXTS, TEMPORAL, UNTILS, Formula, Op


class Evaluation:
    """Computes each distinct subformula once, when it is first asked for."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.length = len(trace)
        self._algebra = Bits(self.length, trace._bits)
        self._truth: dict[Formula, int] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, (self.trace,)  # All else is a cache.

    def bits(self, formula: Formula) -> int:
        return evaluate(self._algebra, formula, self._truth)

    def flags(self, formula: Formula) -> Flags:
        if packed := self.trace._packed.get(formula.label):
            return np.unpackbits(np.frombuffer(packed, np.uint8), count=self.length).view(np.bool_)
        return bits.unpack(self.bits(formula), self.length)

    def holds(self, formula: Formula, t0: int) -> bool:
        return bool(self.bits(formula) >> (self.length - 1 - t0) & 1)

    def idle(self, formula: Formula) -> int:
        """The steps at which the formula is true without a satisfaction step."""
        return (
            self._algebra.negate(self.bits(formula.children[0])) if formula.op is Op.IMPLIES else 0
        )

    def satisfied(self, formula: Formula, t0: int) -> int | None:
        """The satisfaction step of a formula that is true at `t0`."""
        last = self.length - 1
        if formula.op in NEXTS:
            return min(t0 + 1, last)
        if formula.op in UNTILS:
            reached = bits.first_set(self._hold_and_goal(formula)[1], self.length, t0)
            return last if reached is None else reached
        return None if self.idle(formula) >> (last - t0) & 1 else t0

    def decided(self, formula: Formula, t0: int) -> int | None:
        """The first step that settles the formula, whatever follows."""
        if not formula.temporal:
            return t0

        def score(part: Formula) -> Scores | None:
            if part.temporal and part.op not in TEMPORAL:
                return None
            step = self._search(part, t0) if part.temporal else t0
            size = 1 if step is None else self.length + 1 - step
            return np.array([size if self.holds(part, t0) else -size], np.int32)

        if formula.op in TEMPORAL:
            return self._search(formula, t0)
        now = np.array([self.length + 1 - t0], np.int32)
        algebra = Earliness(now, lambda name: np.array([name in self.trace[self.trace.start + t0]]))
        size = abs(int(evaluate(algebra, formula, {}, score)[0]))
        return None if size == 1 else self.length + 1 - size

    @cached_property
    def scores(self) -> ScoreCache:
        return ScoreCache(self.length, lambda name: self.flags(Formula(Op.LABEL, label=name)))

    def _hold_and_goal(self, formula: Formula) -> tuple[int, int]:
        return hold_and_goal(self._algebra, formula.op, [self.bits(c) for c in formula.children])

    def _search(self, formula: Formula, t0: int) -> int | None:
        """The decided step of a temporal node: gallop from a lower bound, then bisect."""
        last = self.length - 1
        low: int | None = t0 + 1
        if formula.op in UNTILS:
            hold, goal = self._hold_and_goal(formula)
            low = bits.first_set(self._algebra.negate(hold) | goal, self.length, t0)
        if low is None or low > last:
            return None
        if not any(child.temporal for child in formula.children):
            return low
        if formula.op in (Op.ALWAYS, Op.EVENTUALLY):
            t0 = low  # The steps before it offer no witness.

        def is_settled(step: int) -> bool:
            return self._is_settled(formula, t0, step)

        if is_settled(low):
            return low
        if not is_settled(last):
            return None
        stride = 1
        while low + stride < last and not is_settled(low + stride):
            low, stride = low + stride, stride * 2
        return bisect_left(range(last), True, low + 1, min(low + stride, last), key=is_settled)

    def _is_settled(self, formula: Formula, t0: int, step: int) -> bool:
        def seen(part: Formula) -> int:
            return bits.window(self.bits(part), self.length, t0, step)

        prefix = Bounds(Bits(step - t0 + 1, lambda name: seen(Formula(Op.LABEL, label=name))))
        surely, maybe = evaluate(
            prefix,
            formula,
            {},
            lambda part: None if part.temporal else ((value := seen(part)), value),
        )
        return surely >> (step - t0) == maybe >> (step - t0)
