"""A rule in negation normal form, unfolded by one step."""

from enum import Enum, auto
from typing import NamedTuple

from rsa_sim.engine.truth.operators import meaning
from rsa_sim.errors import RsaError
from rsa_sim.logic.formula import NEXTS, Formula, Op, Window


class Kind(Enum):
    CONSTANT = auto()
    LABEL = auto()
    BOTH = auto()
    EITHER = auto()
    PENDING = auto()


class Term(NamedTuple):
    """`left` and `right` are earlier terms, except that a pending term's `left`, the one it
    puts off to the next step, may come later. `flag` is a constant's value, whether a label is
    wanted present, or whether a pending term holds if there is no next step."""

    kind: Kind
    left: int = 0
    right: int = 0
    flag: bool = False
    label: str = ""


# The terms for a formula and for its negation.
Sides = tuple[int, int]


class Terms:
    """The algebra that writes terms. `root` is the term of the whole rule."""

    def __init__(self, formula: Formula) -> None:
        self.terms: list[Term] = []
        self._places: dict[int, tuple[int, ...]] = {}
        self._place: tuple[int, ...] = ()
        self.root = self._build(formula)
        self.used = self._reachable()
        # A pending term is a variable of the diagrams, which stay small only if the terms that
        # wait together are neighbours: those of one conjunct, with the same delay.
        pending = [number for number in self.used if self.terms[number].kind is Kind.PENDING]
        self.pending = sorted(pending, key=self._places.__getitem__)

    def _build(self, root: Formula) -> int:
        """Each occurrence of a subformula gets its own terms, which keeps that order local."""
        visits: list[tuple[Formula, tuple[int, ...]]] = []
        stack = [(root, True, 0, 0)]
        while stack:
            formula, on_spine, conjunct, delay = stack.pop()
            conjunct = len(visits) if on_spine else conjunct
            delay += formula.op in NEXTS
            visits.append((formula, (conjunct, delay, len(visits))))
            on_spine &= formula.op in (Op.AND, Op.ALWAYS)
            stack += [(child, on_spine, conjunct, delay) for child in reversed(formula.children)]
        values: list[Sides] = []
        for formula, self._place in reversed(visits):
            values.append(meaning(self, formula, [values.pop() for _ in formula.children]))
        return values[0][0]

    def _reachable(self) -> list[int]:
        found, stack = set(), [self.root]
        while stack:
            if (number := stack.pop()) not in found:
                found.add(number)
                term = self.terms[number]
                if term.kind is Kind.PENDING:
                    stack.append(term.left)
                elif term.kind in (Kind.BOTH, Kind.EITHER):
                    stack += [term.left, term.right]
        return sorted(found)

    def _add(
        self, kind: Kind, left: int = 0, right: int = 0, flag: bool = False, label: str = ""
    ) -> int:
        self._places[len(self.terms)] = self._place
        self.terms.append(Term(kind, left, right, flag, label))
        return len(self.terms) - 1

    def until_within(self, hold: Sides | None, goal: Sides, window: Window) -> Sides:
        raise RsaError("windows and the past cannot be followed step by step")

    since = until_within

    def leaf(self, formula: Formula) -> Sides:
        if not (name := formula.label):
            raise RsaError("a comparison cannot be followed step by step")
        return self._add(Kind.LABEL, flag=True, label=name), self._add(Kind.LABEL, label=name)

    def constant(self, value: bool) -> Sides:
        return self._add(Kind.CONSTANT, flag=value), self._add(Kind.CONSTANT, flag=not value)

    def negate(self, p: Sides) -> Sides:
        return p[1], p[0]

    def both(self, p: Sides, q: Sides) -> Sides:
        return self._add(Kind.BOTH, p[0], q[0]), self._add(Kind.EITHER, p[1], q[1])

    def either(self, p: Sides, q: Sides) -> Sides:
        return self.negate(self.both(self.negate(p), self.negate(q)))

    def next(self, p: Sides, weak: bool) -> Sides:
        return self._add(Kind.PENDING, p[0], flag=weak), self._add(
            Kind.PENDING, p[1], flag=not weak
        )

    def until(self, hold: Sides | None, goal: Sides, weak: bool) -> Sides:
        itself = self.next((0, 0), weak)
        unfolded = self.either(goal, itself if hold is None else self.both(hold, itself))
        for pending, target in zip(itself, unfolded, strict=True):
            self.terms[pending] = self.terms[pending]._replace(left=target)
        return unfolded
