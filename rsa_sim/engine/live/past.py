"""Evaluating a rule's past operators (Y, O, H, S) one step at a time."""

from collections import deque

from rsa_sim.engine.live.diagrams import TRUE
from rsa_sim.engine.live.future import MOST_CACHED, START, Future
from rsa_sim.engine.live.terms import Letter
from rsa_sim.logic.formula import PAST, Formula, Op, Window, bottom_up

# For each past operator `hold S goal`, the ages of the goals that still matter, oldest first.
Memory = tuple[tuple[int, ...], ...]


class Condition:
    """A formula with no future operator, whose truth is cached for each letter."""

    def __init__(self, formula: Formula) -> None:
        self._automaton = Future(formula)
        self._answers: dict[Letter, bool] = {}

    def is_true(self, letter: Letter) -> bool:
        letter &= self._automaton.keys
        if letter not in self._answers:
            if self._automaton.size > MOST_CACHED:
                self._automaton.forget(())
                self._answers.clear()
            self._answers[letter] = self._automaton.step(START, letter) == TRUE
        return self._answers[letter]


class _Since:
    """Any past operator, as `hold S[low,high] goal` or the negation of that."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        *holds, goal = formula.children
        self._negated = formula.op is Op.HISTORICALLY
        self._hold = Condition(holds[0]) if holds else None
        self._goal = Condition(Formula(Op.NOT, goal) if self._negated else goal)
        self._low, self._high = Window(1, 1) if formula.op is Op.PREVIOUSLY else formula.window
        # The steps of the goals since `hold` last failed. Only the first can be `low` steps old.
        self.goals: deque[int] = deque()

    def step(self, letter: Letter, now: int) -> bool:
        goals = self.goals
        low = self._low
        high = self._high
        if self._hold and not self._hold.is_true(letter):
            goals.clear()
        if not (goals and high is None) and self._goal.is_true(letter):
            goals.append(now)
        if len(goals) > 1 and now - goals[1] >= low:
            goals.popleft()
        found = bool(goals) and now - goals[0] >= low
        if found and high is None:
            goals[0] = now - low  # It never expires, so its age no longer matters.
        elif found and now - goals[0] == high:
            goals.popleft()
        return found != self._negated


class Past:
    """All past operators of one rule. The cost of a step does not depend on their windows."""

    def __init__(self, formula: Formula) -> None:
        self._operators = [_Since(part) for part in bottom_up(formula) if part.op in PAST]
        self._now = 0
        self.blank: Memory = ((),) * len(self._operators)

    def step(self, letter: Letter) -> Letter:
        """Read a step, and return its letter with the past operators that are true there added."""
        self._now += 1
        for operator in self._operators:
            if operator.step(letter, self._now):
                letter |= {operator.formula}
        return letter

    @property
    def memory(self) -> Memory:
        return tuple(tuple(self._now - step for step in o.goals) for o in self._operators)

    def recall(self, memory: Memory) -> None:
        for operator, ages in zip(self._operators, memory, strict=True):
            operator.goals = deque(self._now - age for age in ages)
