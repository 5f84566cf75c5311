"""The fast path for short traces of labels: all rules' verdicts, in one lookup a step."""

from __future__ import annotations

import struct
import threading
from typing import Any

from rsa_sim.engine.live.automaton import Automaton
from rsa_sim.engine.live.diagrams import TRUE
from rsa_sim.engine.live.future import START
from rsa_sim.engine.live.long_windows import is_wide
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.status import Judgement, judgement
from rsa_sim.engine.steps import Labels
from rsa_sim.logic.formula import NO_WINDOW
from rsa_sim.logic.walk import FIRST_STEP

_LARGEST_RULE = 60
_MOST_MOVES = 30_000
_MOST_RESULTS = 2048
_NEW_MOVES_PER_TRACE = 16
_COUNTER_BITS = 32


# The state of all automata. It maps a step to the next row and the counters' gain, and None to
# the automata's states and verdicts. A subclass of dict would be far slower to look up in.
_Row = dict[Labels | None, Any]


class VerdictTable:
    """One automaton for a whole rule set, so that a step is one lookup and one addition.

    The sum holds two counters per rule: the steps after which it was still open, which is its
    decided step, and its obligations.
    """

    def __init__(self, rules: RuleSet) -> None:
        self._rules = rules.rules
        self.is_usable = all(map(_fits_table, rules))
        self._counters = struct.Struct(f"<{2 * len(self._rules)}I")
        self._automata = [Automaton(rule.formula) for rule in rules if self.is_usable]
        # A trigger's left side gets an automaton too. Under G it is asked about each step
        # alone; otherwise it follows the trace beside the rules and is asked at the end.
        self._each_step: list[tuple[int, Automaton]] = []
        self._at_end: list[tuple[int, int]] = []
        for position, rule in enumerate(self._rules if self.is_usable else ()):
            for trigger in rule.triggers:
                left = Automaton(trigger.formula.children[0])
                if trigger.covers == NO_WINDOW:
                    self._each_step.append((position, left))
                else:
                    self._at_end.append((position, len(self._automata)))
                    self._automata.append(left)
        self._rows: dict[tuple[int, ...], _Row] = {}
        self._results: dict[tuple[int, int, int], tuple[Judgement, ...]] = {}
        self._start = self._row((START,) * len(self._automata))
        self._moves = 0
        self._learning = threading.Lock()

    def run(self, steps: tuple[Labels, ...]) -> tuple[Judgement, ...] | None:
        """The verdicts, or None where the table would cost more than it saves."""
        row = self._start
        total = 0
        try:
            for step in steps:
                row, gain = row[step]
                total += gain
        except KeyError:
            return self.run(steps) if self._learn(steps) else None
        key = (id(row), total, len(steps))
        found = self._results.get(key)
        if found is None:
            if len(self._results) >= _MOST_RESULTS:
                self._results.clear()
            found = self._results[key] = self._read(row, total, len(steps))
        return found

    def _read(self, row: _Row, total: int, length: int) -> tuple[Judgement, ...]:
        _, accepted = row[None]
        for position, automaton in self._at_end:
            total += accepted[automaton] << (2 * position + 1) * _COUNTER_BITS
        counters = iter(self._counters.unpack(total.to_bytes(self._counters.size, "little")))
        found = []
        for rule, holds, step, count in zip(
            self._rules, accepted, counters, counters, strict=False
        ):
            decided = step if step < length else None
            found.append(judgement(holds, decided, length - 1, count, rule.needs_trigger))
        return tuple(found)

    def _row(self, states: tuple[int, ...]) -> _Row:
        if states not in self._rows:
            accepted = tuple(map(Automaton.accepts, self._automata, states))
            self._rows[states] = {None: (states, accepted)}
        return self._rows[states]

    def _learn(self, steps: tuple[Labels, ...]) -> bool:
        """Add a few of the moves that the trace needs; say whether that was all of them."""
        if not self.is_usable:
            return False
        with self._learning:
            allowed = min(self._moves + _NEW_MOVES_PER_TRACE, _MOST_MOVES)
            row = self._start
            for step in steps:
                if step not in row:
                    if self._moves >= allowed:
                        return False
                    self._moves += 1
                    row[step] = self._move(row, step)
                row = row[step][0]
            self.is_usable = all(automaton.size < _MOST_MOVES for automaton in self._automata)
        return True

    def _move(self, row: _Row, step: Labels) -> tuple[_Row, int]:
        states = tuple(a.step(s, step) for a, s in zip(self._automata, row[None][0], strict=True))
        gain = 0
        for position, state in enumerate(states[: len(self._rules)]):
            gain += (state > TRUE) << 2 * position * _COUNTER_BITS
        for position, left in self._each_step:
            gain += (left.step(START, step) == TRUE) << (2 * position + 1) * _COUNTER_BITS
        return self._row(states), gain


def _fits_table(rule: Rule) -> bool:
    """Whether the rule is small, and its firings can be counted without looking ahead."""
    return (
        rule.formula.size <= _LARGEST_RULE
        and not is_wide(rule.formula)
        and all(
            covers == FIRST_STEP or (covers == NO_WINDOW and not formula.children[0].temporal)
            for _, formula, covers, _ in rule.triggers
        )
    )
