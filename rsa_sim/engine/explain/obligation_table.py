"""The table of obligations: each time that the `p` of a rule's `p -> q` held, and how `q` ended.

`p` is the trigger and `q` the duty. The table is arrays, because every step may open an
obligation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsa_sim.engine.explain.moments import Deadline, Moments
from rsa_sim.engine.measures import firings, lapse_count
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.status import Outcome
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.earliness import Steps
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.logic.formula import Formula

_ENDINGS = (Outcome.KEPT, Outcome.BROKEN, Outcome.UNFINISHED)


class Obligation(NamedTuple):
    """One firing of a trigger. `rule` is a name, and `node` the id of the duty."""

    rule: str
    node: str
    opened: int
    closed: int
    outcome: Outcome

    def __str__(self) -> str:
        return f"{self.node}: opened at step {self.opened}, {fate(self.outcome, self.closed)}"


class Group(NamedTuple):
    """Obligations of one trigger, opened on consecutive steps, that text shows as one."""

    rule: str
    node: str
    duty: Formula
    opened: range
    closed: int
    outcome: Outcome
    instant: bool  # Each closes on the step that opens it.
    first_closed: int
    moments: Moments

    @property
    def due(self) -> Deadline | None:
        """The deadline of the first of them."""
        return self.moments.deadline(self.duty, self.opened[0])

    def __str__(self) -> str:
        due = "" if self.due is None else f", due by {self.due.text}"
        opened = f"opened at {self.moments.steps(self.opened)}{due}"
        return f"{self.node}: {opened}, {fate(self.outcome, self.closed, self.moments)}"


def fate(outcome: Outcome, closed: int, moments: Moments | None = None) -> str:
    step = moments.step(closed) if moments else f"step {closed}"
    if outcome is Outcome.UNFINISHED:
        return f"unfinished when the trace ends at {step}"
    return f"{outcome} at {step}"


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


class ObligationTable:
    """The obligations of some rules, or those that are open at a step, in order of opening."""

    def __init__(
        self, evaluation: Evaluation, rules: list[Rule], open_at: int | None = None
    ) -> None:
        self._evaluation = evaluation
        self._open_at = open_at
        self._triggers = [(rule, trigger) for rule in rules for trigger in rule.triggers]

    @cached_property
    def _duties(self) -> list[tuple[str, str, Formula]]:
        return [
            (rule.name, f"{rule.name}{trigger.path}.2", trigger.formula.children[1])
            for rule, trigger in self._triggers
        ]

    @cached_property
    def _table(self) -> Steps:
        """Four rows: trigger, opened, closed and ending."""
        evaluation = self._evaluation
        length = self._evaluation.length
        blocks = [np.empty((4, 0), np.intp)]
        for number, (_, trigger) in enumerate(self._triggers):
            opened = np.flatnonzero(bits.unpack(firings(evaluation, trigger), length))
            if self._open_at is not None:
                opened = opened[opened <= self._open_at]
            if not len(opened):
                continue
            scores = evaluation.scores.at(trigger.formula, opened)
            closed = np.minimum(evaluation.scores.settled(scores), length - 1)
            ending = np.where(scores > 0, 0, np.where(scores < -1, 1, 2))
            block = np.array([np.full_like(opened, number), opened, closed, ending])
            blocks.append(block if self._open_at is None else block[:, closed >= self._open_at])
        table = np.concatenate(blocks, axis=1)
        table[1:3] += evaluation.trace.start
        return table[:, np.argsort(table[1], kind="stable")]

    def __len__(self) -> int:
        return int(self._table.shape[1])

    def entries(self, index: slice) -> list[Obligation]:
        found = []
        for trigger, opened, closed, ending in self._table[:, index].T.tolist():
            rule, node, _ = self._duties[trigger]
            found.append(Obligation(rule, node, opened, closed, _ENDINGS[ending]))
        return found

    def spans(self, node: str, outcome: Outcome) -> Steps:
        """Two rows, opened and closed, for one duty's obligations with an outcome."""
        trigger = [duty[1] for duty in self._duties].index(node)
        chosen = (self._table[0] == trigger) & (self._table[3] == _ENDINGS.index(outcome))
        return self._table[1:3, chosen]

    def stretches(self) -> int:
        """The number of runs of consecutive steps on which a trigger fires."""
        return sum(lapse_count(firings(self._evaluation, each)) for _, each in self._triggers)

    def groups(
        self,
        *,
        join_instant: bool = False,
        join_all: bool = False,
        opened_at: Sequence[int] | None = None,
    ) -> Iterator[Group]:
        """Obligations of one trigger that open on consecutive steps and end alike, as groups.

        They must also close on one step, or with `join_instant` each on the step that opens it.
        `join_all` drops that condition. `opened_at` keeps only those that open at some steps.
        """
        table = self._table
        if opened_at is not None:
            table = table[:, np.isin(table[1], opened_at)]
        if not table.size:
            return
        trigger, opened, closed, ending = table[:, np.argsort(table[0], kind="stable")]
        adjacent = (np.diff(trigger) == 0) & (np.diff(opened) == 1) & (np.diff(ending) == 0)
        joined = adjacent & (join_all | (np.diff(closed) == 0))
        instant = (opened == closed) & ~np.append(False, joined)
        if join_instant:
            joined |= adjacent & instant[:-1] & instant[1:]
        firsts = np.flatnonzero(np.append(True, ~joined))
        lasts = np.append(firsts[1:], len(opened)) - 1
        if join_all:
            instant[firsts] = np.logical_and.reduceat(opened == closed, firsts)
        trace = self._evaluation.trace
        moments = [Moments(trace, rule.formula.has_seconds) for rule, _ in self._triggers]
        for number in np.argsort(opened[firsts], kind="stable"):
            first = firsts[number]
            last = lasts[number]
            yield Group(
                *self._duties[int(trigger[first])],
                range(opened[first], opened[last] + 1),
                int(closed[first : last + 1].max()),
                _ENDINGS[ending[first]],
                bool(instant[first]),
                int(closed[first : last + 1].min()),
                moments[int(trigger[first])],
            )
