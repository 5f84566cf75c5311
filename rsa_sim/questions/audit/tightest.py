"""The value of a defined number, such as `limit = 0.8`, at which a rule changes its verdict.

On one trace that boundary is the rule's margin with the number at 0, and with every comparison
that lacks the number at +∞ or -∞. So it takes no search.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from math import inf
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine import measures
from rsa_sim.engine.definitions import Definitions, as_definitions, uses
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.bits import Bounds
from rsa_sim.engine.truth.cautious_form import CautiousForm, Risks, Use, uses_below
from rsa_sim.engine.truth.doubts import Doubts, Extremes
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.second_look import can_differ
from rsa_sim.errors import RsaError, brief, shorten, suggestion
from rsa_sim.logic.expression import Expression, Operation
from rsa_sim.logic.formula import Formula, bottom_up
from rsa_sim.statistics.intervals import ALPHA, interval_of_draws

_Effects = frozenset[int]  # 1 where raising the number helps a formula hold, and -1 where it hurts.


@dataclass(frozen=True)
class Tightest:
    """The rule holds on every trace if the number `name` is above, or below, `value`.

    Beyond `passing_value`, it reaches its required rate. That is None if it has no required rate,
    if too few traces count to reach it, or if no trace would set the rule off there.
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
        self._rule = rule
        self.name = name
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
        self.sign = min(effects)
        self._form = CautiousForm(rule.formula, Risks(self._definitions, rule.definitions))

    def on(self, trace: Trace) -> tuple[float, float]:
        """Where the verdict changes, and where the last trigger stops firing.

        For an interrupted trace, both are where it starts to be broken, as only then does it
        count. They are multiplied by `sign`, so the rule holds above the first.
        """
        leaves = _OnlyThese(trace, self._definitions, self._comparisons)
        evaluation = Evaluation(leaves)
        if trace.ended != "interrupted":
            return -self._cautious_margin(evaluation), self._last_trigger(evaluation)

        def known(part: Formula) -> Any:
            return None if part.looks_ahead else (evaluation.margins(part),) * 2

        _, at_best = evaluate(Bounds(leaves.margin_algebra()), self._rule.formula, {}, known)
        return -float(at_best[0]), -float(at_best[0])

    def _cautious_margin(self, evaluation: Evaluation) -> float:
        """An unsure rule does not hold, so on a trace with a gap the cautious form decides."""
        margin = measures.margin(self._rule, evaluation)
        form = self._form
        leaves = evaluation.leaves
        if not can_differ(form, leaves):
            return margin
        extremes = Extremes(Doubts(leaves, form.risks), leaves.margin_algebra(of_elements=True))
        known = {
            label: leaves.at_each_step(extremes.worst(use)) for label, use in form.stand_ins.items()
        }
        return float(evaluate(leaves.margin_algebra(), form.formula, known)[0]) + 0.0

    def _last_trigger(self, evaluation: Evaluation) -> float:
        """Moving the number towards holding can only stop a trigger, and does so at its margin."""
        if not self._rule.needs_trigger:
            return inf
        last = -inf
        for trigger in self._rule.triggers:
            margins = evaluation.margins(trigger.formula.children[0])
            last = float(margins[measures.covered_index(trigger, evaluation)].max(initial=last))
        return last

    def _depends(self, tree: Formula | Expression) -> bool:
        used = uses(tree)
        return not self._dependents.isdisjoint(
            map(self._definitions.base, used.labels | used.numbers)
        )

    def _effects_on(self, formula: Formula) -> _Effects:
        found: dict[Formula, _Effects] = {}
        for part in bottom_up(formula):
            below = uses_below(Use(part))
            effects = (-e if use.is_negated else e for use in below for e in found[use.part])
            found[part] = frozenset(effects) if below else self._effects_on_leaf(part)
        return found[formula]

    def _effects_on_leaf(self, leaf: Formula) -> _Effects:
        if not self._depends(leaf):
            return frozenset()
        resolved = self._definitions.resolved
        comparison = leaf.comparison
        if not comparison:
            if resolved(leaf.label) in self._effects:
                return self._effects[resolved(leaf.label)]
        elif comparison.function in ("all", "any"):
            return self._effects_on(comparison.conditions[0])
        elif comparison.has_margin:
            left, relation, right, _ = comparison
            above, below = (left, right) if ">" in relation else (right, left)
            for effect, side, other in ((1, above, below), (-1, below, above)):
                is_alone = len(side.terms) == 1 and list(map(resolved, side.names)) == [self.name]
                if is_alone and not self._depends(other):
                    self._comparisons.add(leaf)
                    return frozenset({effect})
        raise self._refusal(
            f"in `{shorten(str(leaf), 60)}` it does not stand alone on one side of <, <=, > or >=, "
            "outside count, rise and arithmetic"
        )

    def _refusal(self, cause: str) -> RsaError:
        return RsaError(
            f"rule {brief(self._rule.name)} has no tightest value of {brief(self.name)}: {cause}; "
            "give that use a number of its own, or leave the rule out"
        )


@lru_cache(maxsize=32)
def boundaries_of(rules: RuleSet, name: str | None) -> list[Boundary | None]:
    """For each rule, None if it does not use the number."""
    return [
        Boundary(rule, name, rules.definitions) if name and name in rule.definitions else None
        for rule in rules
    ]


def check_is_used(name: str, rule_sets: Sequence[RuleSet]) -> None:
    if not any(any(boundaries_of(rules, name)) for rules in rule_sets):
        check_is_number(name, rule_sets[0].definitions)
        raise RsaError(f"no rule uses {brief(name)}, so it has no tightest value")


class Boundaries:
    """What `Boundary.on` gave for some traces. Like that, it multiplies all values by `sign`."""

    def __init__(self, boundary: Boundary) -> None:
        self.name = boundary.name
        self.sign = boundary.sign
        self.finished = array("d")
        self.interrupted = array("d")
        self.last_trigger = -inf  # Above it, no trace that counts sets the rule off.
        self.searched = -inf  # The greatest of a searched trace, which is in no rate.
        self.draws_per_trace = 1.0  # Less, if the agents of one episode are one draw.
        self.alpha = ALPHA  # Less, in a run until decided.

    def add(self, values: Values, triggers: Values, is_finished: NDArray[np.bool_]) -> None:
        self.finished.frombytes(values[is_finished].tobytes())
        self.interrupted.frombytes(values[~is_finished].tobytes())
        self.last_trigger = max(self.last_trigger, float(triggers.max(initial=-inf)))

    def add_searched(self, values: Values) -> None:
        self.searched = max(self.searched, float(values.max(initial=-inf)))

    def interval(self, held: int, failed: int) -> tuple[float, float]:
        """That of the rate at a value at which so many traces hold and fail."""
        draws = round((held + failed) * self.draws_per_trace)
        return interval_of_draws(held, failed, draws, self.alpha)

    def counts(self) -> tuple[Values, NDArray[np.intp], NDArray[np.intp]]:
        """-∞ and the boundaries, ascending; and how many traces hold and fail just above each."""
        ended = np.sort(self.finished)
        cut = np.sort(self.interrupted)
        values = np.unique(np.concatenate([ended, cut, [-inf]]))
        held = np.searchsorted(ended, values, "right")
        return values, held, len(ended) - held + len(cut) - np.searchsorted(cut, values, "right")

    def passing(self, required: float) -> float | None:
        """The least value above which the rate reaches `required`, if enough traces count."""
        values, held, failed = self.counts()

        def passes(n: int) -> bool:
            if required == 1:
                return bool(held[n] and not failed[n])
            return self.interval(int(held[n]), int(failed[n]))[0] >= required

        first = bisect_left(range(len(values)), True, key=passes)
        return float(values[first]) if first < len(values) else None


def tightest_of(groups: Sequence[Boundaries], required: float | None) -> Tightest:
    """The rule must hold, or pass, in each of the groups."""
    name = groups[0].name
    sign = groups[0].sign
    worst = max(max(chain(group.finished, group.interrupted, [group.searched])) for group in groups)
    found = [group.passing(required) if required else None for group in groups]
    passing = None if None in found else max(value for value in found if value is not None)
    # A rule with a required rate is undecided where no trace sets it off.
    if passing is not None and min(group.last_trigger for group in groups) <= passing < inf:
        passing = None
    if required == 1 and passing is not None:
        passing = max(passing, worst)  # A searched trace may need more.
    holds: Literal["above", "below"] = "above" if sign > 0 else "below"
    return Tightest(
        name, holds, sign * worst + 0.0, None if passing is None else sign * passing + 0.0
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
