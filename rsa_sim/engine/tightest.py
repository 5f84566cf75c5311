"""The value of a defined number, such as `limit = 0.8`, at which a rule changes its verdict.

On one trace that boundary is the rule's margin with the number at 0, and with every comparison
that lacks the number at +∞ or -∞. So it takes no search.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np

from rsa_sim.engine import measures
from rsa_sim.engine.definitions import Definitions, as_definitions, uses
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.tally.statistics import clopper_pearson
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.bits import Bounds
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.errors import RsaError, brief, shorten, suggestion
from rsa_sim.logic.expression import Expression, Operation
from rsa_sim.logic.formula import Formula, Op, bottom_up

_Effects = frozenset[int]  # 1 where raising the number helps a formula hold, and -1 where it hurts.


@dataclass(frozen=True)
class Tightest:
    """The rule holds on every trace if the number `name` is above, or below, `value`.

    Beyond `passing_value`, it reaches its required rate. That is None if it has no required rate,
    or too few traces to reach it.
    """

    name: str
    holds: Literal["above", "below"]
    value: float
    passing_value: float | None


def check_is_number(name: str, definitions: Definitions) -> None:
    tree = definitions.get(name) if isinstance(name, str) else None
    if tree is None:
        raise RsaError(
            f"the tightest value is that of a definition, such as `limit = 0.8`, and there is "
            f"none named {brief(name)}; {suggestion(name, definitions)}"
        )
    terms = tree.terms if isinstance(tree, Expression) else ("",)
    if not isinstance(terms[0], float) or terms[1:] not in ((), (Operation("-", 1),)):
        raise RsaError(
            f"the tightest value is that of a plain number, such as `limit = 0.8`, but "
            f"{brief(name)} is `{shorten(str(tree), 60)}`"
        )


class Boundary:
    """How one rule, whose `definitions` have it, depends on the number `name`.

    It is an `RsaError` unless each use stands alone on one side of an order comparison, and
    raising the number moves all uses the same way.
    """

    def __init__(self, rule: Rule, name: str, definitions: Definitions) -> None:
        check_is_number(name, definitions)
        self._rule, self._name = rule, name
        self._definitions = definitions.joined(as_definitions({name: 0}))
        self._effects: dict[str, _Effects] = {}  # Of the defined conditions.
        self._dependents = {name}
        for defined, tree in rule.definitions.items():
            if self._depends(tree):
                self._dependents.add(defined)
        self._comparisons: set[Formula] = set()
        for defined, tree in rule.definitions.items():
            if isinstance(tree, Formula) and not tree.label:
                self._effects[defined] = self._effects_on(tree)
        effects = self._effects_on(rule.formula)
        if len(effects) > 1:
            raise self._refusal("raising it helps one part of the rule and hurts another")
        self._sign = min(effects)

    def on(self, trace: Trace) -> float:
        """Where the verdict changes. For an interrupted trace, where it starts to be broken."""
        leaves = _OnlyThese(trace, self._definitions, self._comparisons)
        evaluation = Evaluation(leaves)
        if trace.ended != "interrupted":
            return -self._sign * measures.margin(self._rule, evaluation) + 0.0

        def known(part: Formula) -> Any:
            return None if part.looks_ahead else (evaluation.margins(part),) * 2

        _, at_best = evaluate(Bounds(leaves.margin_algebra()), self._rule.formula, {}, known)
        return -self._sign * float(at_best[0]) + 0.0

    def tightest(
        self, finished: Sequence[float], interrupted: Sequence[float], required: float | None
    ) -> Tightest:
        """From the boundaries of the traces that ended, and of those that were interrupted."""
        sign = self._sign
        ended, cut = (np.sort(sign * np.array(values, float)) for values in (finished, interrupted))
        values = np.unique(np.concatenate([ended, cut, [-inf]])).tolist()

        def passes_beyond(value: float) -> bool:
            held = int(np.searchsorted(ended, value, "right"))
            failed = len(ended) - held + len(cut) - int(np.searchsorted(cut, value, "right"))
            if required == 1:
                return held > 0 and not failed
            return required is not None and clopper_pearson(held, failed)[0] >= required

        first = bisect_left(values, True, key=passes_beyond)
        passing = sign * values[first] + 0.0 if first < len(values) else None
        return Tightest(
            self._name, "above" if sign > 0 else "below", sign * values[-1] + 0.0, passing
        )

    def _depends(self, tree: Formula | Expression) -> bool:
        used = uses(tree)
        return not self._dependents.isdisjoint(
            map(self._definitions.base, used.labels | used.numbers)
        )

    def _effects_on(self, formula: Formula) -> _Effects:
        found: dict[Formula, _Effects] = {}
        for part in bottom_up(formula):
            below = [found[child] for child in part.children]
            if part.op in (Op.NOT, Op.IMPLIES):
                below[0] = frozenset(-effect for effect in below[0])
            if part.op is Op.IFF and any(below):
                below = [frozenset({1, -1})]
            found[part] = frozenset().union(*below) if below else self._effects_on_leaf(part)
        return found[formula]

    def _effects_on_leaf(self, leaf: Formula) -> _Effects:
        if not self._depends(leaf):
            return frozenset()
        resolved, comparison = self._definitions.resolved, leaf.comparison
        if not comparison:
            if resolved(leaf.label) in self._effects:
                return self._effects[resolved(leaf.label)]
        elif comparison.function in ("all", "any"):
            return self._effects_on(comparison.conditions[0])
        elif comparison.has_margin:
            left, relation, right, _ = comparison
            above, below = (left, right) if ">" in relation else (right, left)
            for effect, side, other in ((1, above, below), (-1, below, above)):
                is_alone = len(side.terms) == 1 and list(map(resolved, side.names)) == [self._name]
                if is_alone and not self._depends(other):
                    self._comparisons.add(leaf)
                    return frozenset({effect})
        raise self._refusal(
            f"in `{shorten(str(leaf), 60)}` it does not stand alone on one side of <, <=, > or >=, "
            "outside count, rise and arithmetic"
        )

    def _refusal(self, cause: str) -> RsaError:
        return RsaError(
            f"rule {brief(self._rule.name)} has no tightest value of {brief(self._name)}: {cause}; "
            "give that use a number of its own, or leave the rule out"
        )


class _OnlyThese(Leaves):
    """Gives finite margins to some comparisons alone."""

    def __init__(self, trace: Trace, definitions: Definitions, comparisons: set[Formula]) -> None:
        super().__init__(trace, definitions)
        self._comparisons = comparisons

    def _element_margins(self, leaf: Formula, is_bare: bool = False) -> Any:
        if leaf.comparison and leaf.comparison.has_margin and leaf not in self._comparisons:
            return arithmetic.infinite(self.flags(leaf))
        return super()._element_margins(leaf, is_bare)
