"""What each operator means, stated once for every kind of value the engine computes with.

The algebras are `Bits` (truth), `Bounds` (truth on a prefix), `Ranks` (margins, and how soon a
node is decided) and `Terms` (what is left for the next step).
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Protocol, TypeVar, assert_never

from rsa_sim.logic.formula import NO_WINDOW, Formula, Op, Window, bottom_up

V = TypeVar("V")

# These hold if the trace ends while they still wait; the other future operators then fail.
WEAK = frozenset({Op.WEAK_NEXT, Op.ALWAYS, Op.WEAK_UNTIL, Op.RELEASE})


class Algebra(Protocol[V]):
    """In the temporal operations, a `hold` of None asks for nothing on the way."""

    def leaf(self, formula: Formula) -> V:
        """A label or a comparison."""

    def constant(self, value: bool) -> V: ...
    def negate(self, p: V) -> V: ...
    def both(self, p: V, q: V) -> V: ...
    def either(self, p: V, q: V) -> V: ...
    def next(self, p: V, weak: bool) -> V: ...
    def until(self, hold: V | None, goal: V, weak: bool) -> V:
        """`goal | (hold & next of itself)`"""

    def until_within(self, hold: V | None, goal: V, window: Window) -> V:
        """`hold U[low,high] goal`"""

    def since(self, hold: V | None, goal: V, window: Window) -> V:
        """`hold S[low,high] goal`"""


def meaning(a: Algebra[V], formula: Formula, operands: list[V]) -> V:
    """The value of `formula`, given those of its children."""
    op = formula.op
    window = formula.window
    match op:
        case Op.LABEL | Op.COMPARISON:
            return a.leaf(formula)
        case Op.TRUE | Op.FALSE:
            return a.constant(op is Op.TRUE)
    p = operands[0]
    q = operands[-1]
    hold = p if len(operands) == 2 else None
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
        case Op.EVENTUALLY | Op.UNTIL | Op.WEAK_UNTIL:
            if window == NO_WINDOW:
                return a.until(hold, q, op in WEAK)
            return a.until_within(hold, q, window)
        case Op.ALWAYS | Op.RELEASE | Op.STRONG_RELEASE:
            hold = None if hold is None else a.negate(hold)
            if window == NO_WINDOW:
                return a.negate(a.until(hold, a.negate(q), op not in WEAK))
            return a.negate(a.until_within(hold, a.negate(q), window))
        case Op.PREVIOUSLY:
            return a.since(None, p, Window(1, 1))
        case Op.ONCE | Op.SINCE:
            return a.since(hold, q, window)
        case Op.HISTORICALLY:
            return a.negate(a.since(None, a.negate(p), window))
        case _:
            assert_never(op)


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
        evaluate_in_order(algebra, bottom_up(root, is_given), known)
    return known[root]


def evaluate_in_order(a: Algebra[V], parts: Iterable[Formula], known: dict[Formula, V]) -> None:
    """Add to `known` some parts, which come children first."""
    for part in parts:
        if part not in known:
            known[part] = meaning(a, part, [known[child] for child in part.children])


@lru_cache(maxsize=4096)
def kept_order(
    root: Formula, is_leaf: Callable[[Formula], bool] = lambda _: False
) -> list[Formula]:
    """What `bottom_up` gives, for a formula that is evaluated at each step or episode."""
    return list(bottom_up(root, is_leaf))
