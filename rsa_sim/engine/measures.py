"""A rule's verdict, margin and lapses, as the full evaluation defines them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from math import inf
from typing import Any

import numpy as np

from rsa_sim.engine.lazy import LazySequence
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.status import Judgement, judgement
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.earliness import Steps
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.operators import evaluate_in_order, kept_order
from rsa_sim.logic.formula import NO_WINDOW, Formula
from rsa_sim.logic.walk import FIRST_STEP, End

_LONGEST_REMEMBERED = 64


def covered(end: End, evaluation: Evaluation) -> int:
    """The bits of the steps at which an end of the walk must be true."""
    length = evaluation.length
    if end.covers == FIRST_STEP and len(end.then) == 1:
        return bits.span(evaluation.ahead(end.then[0], 0), length)
    steps = bits.span(end.covers.ahead(0, length), length)
    # A step is covered if it is in the window of a covered step, which is what `once` says.
    for window in end.then:
        steps = bits.Bits(length, NotImplemented, evaluation.times).since(None, steps, window)
    return steps


def covered_index(end: End, evaluation: Evaluation) -> slice | bits.Flags:
    """The same steps, as an index for an array."""
    if end.then:
        return bits.unpack(covered(end, evaluation), evaluation.length)
    steps = end.covers.ahead(0, evaluation.length)
    return slice(steps.start, steps.stop)


def is_idle_in_time(rule: Rule, evaluation: Evaluation) -> bool:
    """Whether some part of the rule applies at no step, under a window on uneven times."""
    return any(end.then and not covered(end, evaluation) for end in rule.ends)


def ends_too_soon(rule: Rule, evaluation: Evaluation) -> bool:
    """Whether the trace ends before any part of the rule starts to apply."""
    for end in rule.ends:
        opening = end.covers.low
        for window in end.then:
            if opening < evaluation.length:
                opening = evaluation.ahead(window, opening).start
        if opening < evaluation.length:
            return False
    return True


def firings(evaluation: Evaluation, trigger: End) -> int:
    """The bits of the steps at which a trigger fires."""
    fired = evaluation.bits(trigger.formula.children[0])
    is_everywhere = trigger.covers == NO_WINDOW and not trigger.then
    return fired if is_everywhere else fired & covered(trigger, evaluation)


def judged(rule: Rule, evaluation: Evaluation) -> Judgement:
    holds = evaluation.holds(rule.formula, 0)
    decided = evaluation.decided(rule.formula, 0)
    count = sum(firings(evaluation, trigger).bit_count() for trigger in rule.triggers)
    return judgement(holds, decided, evaluation.length - 1, count, rule.needs_trigger)


def faults(rule: Rule, evaluation: Evaluation) -> int:
    """The bits of the steps at which some end of the rule's walk is false."""
    found = 0
    for end in rule.ends:
        found |= covered(end, evaluation) & ~evaluation.bits(end.formula)
    return found


def lapse_count(at_fault: int) -> int:
    return (at_fault & ~(at_fault >> 1)).bit_count()


def lapse_counts(at_fault: int) -> tuple[int, int]:
    """The lapses, and the steps at fault."""
    return lapse_count(at_fault), at_fault.bit_count()


def lapse_counts_on_letters(rule: Rule, letters: tuple[Letter, ...]) -> tuple[int, int]:
    """The same, given the leaves that are true at each step. Very short episodes often repeat."""
    count = _remembered_counts if len(letters) <= _LONGEST_REMEMBERED else _counts_on_letters
    return count(rule, letters)


def _counts_on_letters(rule: Rule, letters: tuple[Letter, ...]) -> tuple[int, int]:
    flags = "".join(map(_flags_for(rule), letters))
    # Episodes repeat still more often in the few leaves that one rule reads.
    count = _remembered_by_flags if len(letters) <= _LONGEST_REMEMBERED else _counts_on_flags
    return count(rule, len(letters), flags)


@lru_cache(maxsize=1024)
def _flags_for(rule: Rule) -> Callable[[Letter], str]:
    """A function that gives a "1" or a "0" for each of the rule's leaves at a step."""
    keys = [leaf.label or leaf for leaf in rule.leaves]
    return lru_cache(256)(lambda letter: "".join(["1" if key in letter else "0" for key in keys]))


def _counts_on_flags(rule: Rule, length: int, flags: str) -> tuple[int, int]:
    known = {leaf: int(flags[n :: len(rule.leaves)], 2) for n, leaf in enumerate(rule.leaves)}
    algebra = bits.Bits(length, known.__getitem__)
    at_fault = 0
    for formula, order, steps in _ends_over(rule, length):
        evaluate_in_order(algebra, order, known)
        at_fault |= steps & ~known[formula]
    return lapse_counts(at_fault)


@lru_cache(maxsize=1024)
def _ends_over(rule: Rule, length: int) -> list[tuple[Formula, Any, int]]:
    """For each end of the walk: its formula, the order to evaluate it in, and its steps."""
    return [
        (end.formula, kept_order(end.formula), bits.span(end.covers.ahead(0, length), length))
        for end in rule.ends
    ]


_remembered_counts = lru_cache(maxsize=4096)(_counts_on_letters)
_remembered_by_flags = lru_cache(maxsize=4096)(_counts_on_flags)


def margin(rule: Rule, evaluation: Evaluation) -> float:
    """The root's margin at the first step, which is the least over the ends of the walk."""
    least = inf
    for end in rule.ends:
        margins = evaluation.margins(end.formula)[covered_index(end, evaluation)]
        least = margins.min(initial=least)
    return float(least) + 0.0  # Never -0.0.


class Lapses(LazySequence[range]):
    """The longest runs of steps at fault, in order. It equals a list of the same ranges."""

    def __init__(self, at_fault: int, steps: range) -> None:
        self._at_fault = at_fault
        self._steps = steps
        self._count = lapse_count(at_fault)

    @cached_property
    def _edges(self) -> Steps:
        flags = bits.unpack(self._at_fault, len(self._steps))
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
        return edges.reshape(-1, 2) + self._steps.start

    def __len__(self) -> int:
        return self._count

    def _slice(self, positions: slice) -> list[range]:
        return [range(*pair) for pair in self._edges[positions].tolist()]

    def __repr__(self) -> str:
        more = f", and {len(self) - 8:,} more" if len(self) > 8 else ""
        return f"[{', '.join(map(repr, self[:8]))}{more}]"
