"""Counting lapses on many short traces, where the cost of a call outweighs the work.

`measures.faults` is the definition. The table only remembers its answers, and a property test
holds it to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from rsa_sim.engine.live.automaton import Letter
from rsa_sim.engine.measures import faults, faults_given, lapse_count
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.truth.bits import Bits
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.logic.formula import NO_WINDOW, PAST, Formula, bottom_up, leaves

_MOST_MOVES = 2000
_NEW_MOVES_PER_TRACE = 2
_COUNTER_BITS = 32

# A state. It maps the step before to the state there, and to what the counters gain if that step
# is an inner one, and further if it is the first. Under None it has some steps that lead to it.
_Row = dict[Letter | None, Any]


def lapses(rule: Rule, truth: Evaluation | Sequence[Letter]) -> tuple[int, int]:
    """The lapses and the steps at fault of a rule that fails."""
    if not rule.repeats:
        return 1, 1
    if isinstance(truth, Evaluation):
        return _counts(faults(rule, truth))
    return _table(rule).count(truth)


class LapseTable:
    """Reads a trace from its end, one lookup a step. A step is the keys of its true leaves.

    Without windows or the past, the truth of a rule's parts at a step follows from that step and
    their truth at the next. So any two endings on which those agree are one state.
    """

    def __init__(self, rule: Rule) -> None:
        self._rule, self._parts = rule, list(bottom_up(rule.formula))
        self._keys = frozenset(leaf.label or leaf for leaf in leaves(rule.formula))
        is_usable = all(p.window == NO_WINDOW and p.op not in PAST for p in self._parts)
        self._moves_left = _MOST_MOVES if is_usable else 0
        self._rows: dict[tuple[int, ...], _Row] = {}
        self._end: _Row = {None: ()}

    def count(self, steps: Sequence[Letter]) -> tuple[int, int]:
        """The lapses, and the steps at fault."""
        row, total, if_first = self._end, 0, 0
        try:
            for step in reversed(steps):
                row, gain, if_first = row[step]
                total += gain
        except KeyError:
            if self._moves_left and self._learn(steps):
                return self.count(steps)
            return _counts(self._evaluated(steps)[0])
        return divmod(total + if_first, 1 << _COUNTER_BITS)

    def _learn(self, steps: Sequence[Letter]) -> bool:
        """Add a few of the moves that the trace needs; say whether that was all of them."""
        row, allowed = self._end, _NEW_MOVES_PER_TRACE
        for step in reversed(steps):
            if step not in row:
                if self._moves_left <= 0:
                    return False
                if (letter := step & self._keys) not in row:
                    if not allowed:
                        return False
                    row[letter], allowed = self._move(row[None], letter), allowed - 1
                row[step] = row[letter]
                self._moves_left -= 1
            row = row[step][0]
        return True

    def _move(self, later: tuple[Letter, ...], letter: Letter) -> tuple[_Row, int, int]:
        steps = (letter, *later)
        as_first, truth = self._evaluated(steps)
        as_inner = self._evaluated((letter, *steps))[0] & ((1 << len(steps)) - 1)
        before = as_inner & ((1 << len(later)) - 1)
        state = tuple(truth[part] >> len(later) for part in self._parts)
        row = self._rows.setdefault(state, {None: steps})
        return (
            row,
            _counters(as_inner) - _counters(before),
            _counters(as_first) - _counters(as_inner),
        )

    def _evaluated(self, steps: Sequence[Letter]) -> tuple[int, dict[Formula, int]]:
        """The bits of the steps at fault, and those at which each part is true."""

        def of_leaf(leaf: Formula) -> int:
            key = leaf.label or leaf
            return int("".join(["1" if key in step else "0" for step in steps]), 2)

        truth: dict[Formula, int] = {}
        evaluate(Bits(len(steps), of_leaf), self._rule.formula, truth)
        return faults_given(self._rule, truth.__getitem__, len(steps)), truth


def _counts(at_fault: int) -> tuple[int, int]:
    return lapse_count(at_fault), at_fault.bit_count()


def _counters(at_fault: int) -> int:
    return lapse_count(at_fault) << _COUNTER_BITS | at_fault.bit_count()


_table = lru_cache(maxsize=64)(LapseTable)
