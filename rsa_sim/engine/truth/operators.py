"""What each operator means, stated once for every kind of value the engine computes with.

The algebras are `Bits` (truth), `Bounds` (truth on a prefix), `Earliness` (how soon it is
decided) and `Terms` (what is left for the next step).
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

from rsa_sim.logic.formula import Formula, Op, bottom_up

V = TypeVar("V")

# These hold if the trace ends while they still wait; the other temporal operators then fail.
WEAK = frozenset({Op.WEAK_NEXT, Op.ALWAYS, Op.WEAK_UNTIL, Op.RELEASE})


class Algebra(Protocol[V]):
    def label(self, name: str) -> V: ...
    def constant(self, value: bool) -> V: ...
    def negate(self, p: V) -> V: ...
    def both(self, p: V, q: V) -> V: ...
    def either(self, p: V, q: V) -> V: ...
    def next(self, p: V, weak: bool) -> V: ...
    def until(self, hold: V, goal: V, weak: bool) -> V:
        """`goal | (hold & next of itself)`"""


def meaning(a: Algebra[V], formula: Formula, operands: list[V]) -> V:
    """The value of `formula`, given those of its children."""
    op = formula.op
    if not operands:
        return a.label(formula.label) if op is Op.LABEL else a.constant(op is Op.TRUE)
    p, q = operands[0], operands[-1]
    match op:
        case Op.NOT:
            return a.negate(p)
        case Op.AND:
            return a.both(p, q)
        case Op.OR:
            return a.either(p, q)
        case Op.IMPLIES:
            return a.either(a.negate(p), q)
        case Op.IFF:
            return a.either(a.both(p, q), a.both(a.negate(p), a.negate(q)))
        case Op.NEXT | Op.WEAK_NEXT:
            return a.next(p, op in WEAK)
        case _:
            return a.until(*hold_and_goal(a, op, operands), op in WEAK)


def hold_and_goal(a: Algebra[V], op: Op, operands: list[V]) -> tuple[V, V]:
    """F, G, U, W, R and M all say "hold until goal", and are satisfied where the goal comes."""
    p, q = operands[0], operands[-1]
    match op:
        case Op.EVENTUALLY:
            return a.constant(True), p
        case Op.ALWAYS:
            return p, a.constant(False)
        case Op.UNTIL | Op.WEAK_UNTIL:
            return p, q
        case _:  # release, weak or strong
            return q, a.both(p, q)


def evaluate(
    algebra: Algebra[V],
    root: Formula,
    known: dict[Formula, V],
    supply: Callable[[Formula], V | None] = lambda _: None,
) -> V:
    """The value of `root`, adding what it computes to `known`.

    `supply` may give the value of a subformula, whose children are then left alone.
    """

    def is_given(formula: Formula) -> bool:
        if formula not in known and (value := supply(formula)) is not None:
            known[formula] = value
        return formula in known

    if root not in known:
        for formula in bottom_up(root, is_given):
            if formula not in known:
                known[formula] = meaning(algebra, formula, [known[c] for c in formula.children])
    return known[root]
