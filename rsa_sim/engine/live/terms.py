"""Rewriting a rule in negation normal form, split into "at this step" and "from the next step".

`p U q` becomes `q | (p & T)`, where the timer T stands for `X(p U q)`. A timer's age is the
number of steps that it has run.
"""

from enum import Enum, auto
from typing import NamedTuple, NoReturn, assert_never

from rsa_sim.engine.truth.operators import WEAK, meaning
from rsa_sim.logic.formula import NEXTS, PAST, Formula, Op, Window

# A label's key is its name. A comparison, or a part of a rule about the past, is its own key.
Key = str | Formula
# One input to an automaton: the keys that are true at a step.
Letter = frozenset[Key]


class Kind(Enum):
    CONSTANT = auto()
    LEAF = auto()
    BOTH = auto()
    EITHER = auto()
    # The timers. Each is a condition on the steps after this one.
    DELAY = auto()  # `left` holds `span` steps later
    UNTIL = auto()  # `right | (left & itself)`, for `span` more steps and then `right`
    RELEASE = auto()  # `right & (left | itself)`, likewise


class Term(NamedTuple):
    """One node of the rewritten rule. `left` and `right` are the numbers of earlier terms.

    `span` is a timer's length in steps, or None if it has no end. `flag` is a constant's value,
    whether a leaf must be true, or whether a timer holds if there is no next step.
    """

    kind: Kind
    left: int = 0
    right: int = 0
    flag: bool = False
    key: Key = ""
    span: int | None = None

    @property
    def is_timer(self) -> bool:
        return self.kind in (Kind.DELAY, Kind.UNTIL, Kind.RELEASE)

    @property
    def parts(self) -> tuple[int, ...]:
        match self.kind:
            case Kind.CONSTANT | Kind.LEAF:
                return ()
            case Kind.DELAY:
                return (self.left,)
            case Kind.BOTH | Kind.EITHER | Kind.UNTIL | Kind.RELEASE:
                return self.left, self.right
            case _:
                assert_never(self.kind)


class Place(NamedTuple):
    """Where a term is in the rule: its top-level conjunct, the `X`s above it, and its node."""

    conjunct: int
    delay: int
    node: int
    is_weak: bool


# The terms for a formula and for its negation.
Sides = tuple[int, int]


class Terms:
    """The terms of one rule, built as an algebra for `meaning`. `root` is the whole rule's."""

    def __init__(self, formula: Formula) -> None:
        self.terms: list[Term] = []
        self.places: list[Place] = []
        self._place = Place(0, 0, 0, False)
        self.root = self._build(formula)
        self.used = self._reachable()
        self.immediate: set[int] = set()  # The terms with no timer, which one step decides.
        for number in self.used:
            if not (term := self.terms[number]).is_timer and self.immediate.issuperset(term.parts):
                self.immediate.add(number)
        # Timers are the diagrams' variables. Diagrams stay small only if timers that run together
        # are adjacent in this order: those of one conjunct, with the same delay.
        timers = [number for number in self.used if self.terms[number].is_timer]
        self.timers = sorted(timers, key=self._rank)

    def _rank(self, timer: int) -> tuple[Place, bool]:
        # A node's own timer comes before its negation's. `observe=True` exposes this order.
        place = self.places[timer]
        return place, self.terms[timer].flag != place.is_weak

    def _build(self, root: Formula) -> int:
        """A repeated subformula gets new terms each time, so that its timers stay together."""
        visits: list[tuple[Formula, Place]] = []
        stack = [(root, True, 0, 0)]
        while stack:
            formula, is_top_level, conjunct, delay = stack.pop()
            conjunct = len(visits) if is_top_level else conjunct
            delay += formula.op in NEXTS
            visits.append((formula, Place(conjunct, delay, len(visits), formula.op in WEAK)))
            is_top_level &= formula.op in (Op.AND, Op.ALWAYS)
            if formula.op not in PAST:
                stack += [
                    (part, is_top_level, conjunct, delay) for part in reversed(formula.children)
                ]
        values: list[Sides] = []
        for formula, self._place in reversed(visits):
            if formula.op in PAST:
                values.append(self.leaf(formula))
            else:
                values.append(meaning(self, formula, [values.pop() for _ in formula.children]))
        return values[0][0]

    def _reachable(self) -> list[int]:
        found = {self.root}
        for number in range(self.root, 0, -1):
            if number in found:
                found.update(self.terms[number].parts)
        return sorted(found)

    def _add(self, term: Term, negation: Term) -> Sides:
        self.terms += term, negation
        self.places += self._place, self._place
        return len(self.terms) - 2, len(self.terms) - 1

    def leaf(self, formula: Formula) -> Sides:
        key = formula.label or formula
        return self._add(Term(Kind.LEAF, flag=True, key=key), Term(Kind.LEAF, key=key))

    def constant(self, value: bool) -> Sides:
        return self._add(Term(Kind.CONSTANT, flag=value), Term(Kind.CONSTANT, flag=not value))

    def negate(self, p: Sides) -> Sides:
        return p[1], p[0]

    def both(self, p: Sides, q: Sides) -> Sides:
        return self._add(Term(Kind.BOTH, p[0], q[0]), Term(Kind.EITHER, p[1], q[1]))

    def either(self, p: Sides, q: Sides) -> Sides:
        return self.negate(self.both(self.negate(p), self.negate(q)))

    def next(self, p: Sides, weak: bool) -> Sides:
        return self._delay(p, weak, 1)

    def until(self, hold: Sides | None, goal: Sides, weak: bool) -> Sides:
        return self._until(hold, goal, weak, None)

    def until_within(self, hold: Sides | None, goal: Sides, window: Window) -> Sides:
        value = self._until(hold, goal, False, window.width)
        if window.low:
            value = self._delay(value, False, window.low)
            if hold:
                fails_before = self._until(None, self.negate(hold), False, window.low - 1)
                value = self.both(self.negate(fails_before), value)
        return value

    def since(self, hold: Sides | None, goal: Sides, window: Window) -> NoReturn:
        raise AssertionError("a past operator is a leaf here, whose truth `Past` supplies")

    def _delay(self, p: Sides, weak: bool, span: int) -> Sides:
        return self._add(
            Term(Kind.DELAY, p[0], flag=weak, span=span),
            Term(Kind.DELAY, p[1], flag=not weak, span=span),
        )

    def _until(self, hold: Sides | None, goal: Sides, weak: bool, span: int | None) -> Sides:
        if span == 0:
            return goal
        hold = hold or self.constant(True)
        itself = self._add(
            Term(Kind.UNTIL, hold[0], goal[0], weak, span=span),
            Term(Kind.RELEASE, hold[1], goal[1], not weak, span=span),
        )
        return self.either(goal, self.both(hold, itself))
