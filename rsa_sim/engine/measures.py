"""How often a rule was at fault on a trace, and how near it came to the other verdict."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import overload

import numpy as np

from rsa_sim.engine.lazy import LazySequence
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.earliness import Steps
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.walk import End


def covered(end: End, length: int) -> int:
    """The bits of the steps at which an end of the walk must be true."""
    return bits.span(end.covers.ahead(0, length), length)


def faults(rule: Rule, evaluation: Evaluation) -> int:
    """The bits of the steps at which some end of the rule's walk is false."""
    return faults_given(rule, evaluation.bits, evaluation.length)


def faults_given(rule: Rule, truth: Callable[[Formula], int], length: int) -> int:
    found = 0
    for end in rule.ends:
        found |= covered(end, length) & ~truth(end.formula)
    return found


def lapse_count(at_fault: int) -> int:
    return (at_fault & ~(at_fault >> 1)).bit_count()


def margin(rule: Rule, evaluation: Evaluation) -> float | None:
    """The root's margin at the first step, which is the least over the ends of the walk."""
    if not rule.has_margin:
        return None
    least = inf
    for end in rule.ends:
        if steps := end.covers.ahead(0, evaluation.length):
            least = min(least, evaluation.margins(end.formula)[steps.start : steps.stop].min())
    return float(least) + 0.0  # Never -0.0.


class Lapses(LazySequence[range]):
    """The longest runs of steps at fault, in order. It equals a list of the same ranges."""

    def __init__(self, at_fault: int, steps: range) -> None:
        self._at_fault, self._steps = at_fault, steps
        self._count = lapse_count(at_fault)

    @cached_property
    def _edges(self) -> Steps:
        flags = bits.unpack(self._at_fault, len(self._steps))
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
        return edges.reshape(-1, 2) + self._steps.start

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> range: ...
    @overload
    def __getitem__(self, index: slice) -> list[range]: ...
    def __getitem__(self, index: int | slice) -> range | list[range]:
        edges = self._edges[index].tolist()
        return [range(*pair) for pair in edges] if isinstance(index, slice) else range(*edges)

    def __repr__(self) -> str:
        more = f", and {len(self) - 8:,} more" if len(self) > 8 else ""
        return f"[{', '.join(map(repr, self[:8]))}{more}]"
