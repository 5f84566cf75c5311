"""Where a missing value leaves a condition in doubt, for a whole trace or for one live step."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf, nan
from typing import Any

import numpy as np

from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.truth.arithmetic import single
from rsa_sim.engine.truth.bits import Bounds
from rsa_sim.engine.truth.calculation import Calculation, Elementwise
from rsa_sim.engine.truth.cautious_form import Risks, Use
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.ranks import Ranks
from rsa_sim.logic.expression import SUMMING, Expression, Operand, named, operands_of
from rsa_sim.logic.formula import Formula, leaves


class Doubts(Calculation):
    """The values of `plain`, except that a condition in doubt is missing when used as a number."""

    def __init__(self, plain: Calculation, risks: Risks) -> None:
        super().__init__(plain.names, plain.definitions)
        self.plain = plain
        self.risks = risks
        self.extremes = Extremes(self)

    def value(self, operand: Operand) -> Any:
        if not self.risks.of(operand).exists:
            return self.plain.value(operand)
        return super().value(operand)

    def calculate(self, expression: Expression) -> Any:
        if not self.risks.of(expression).exists:
            return self.plain.calculate(expression)
        return super().calculate(expression)

    def condition(self, formula: Formula) -> Any:
        least, most = self.extremes.of(formula, is_awaited=True)
        return np.where(least == most, least, nan)

    def of_leaf(self, leaf: Formula) -> Any:
        """Where a comparison, a `rise`, or a defined number used as a label, is in doubt."""
        if leaf.comparison and leaf.comparison.function == "rise":
            return self._of_rise(leaf.comparison.left, leaf.comparison.conditions[0])
        doubt: Any = False
        for side in sides_of(leaf):
            value = self.calculate(side)
            # `default` and `latest` can put another number in the place of a condition in doubt.
            plain = self.plain.calculate(side) if self.risks.of(side).exists else value
            doubt = doubt | (value != plain)
        return doubt

    def _of_rise(self, call: Expression, condition: Formula) -> Any:
        now = single(self.value(condition), condition)
        was_missing = np.isnan(self.remember(call, 1, now)) & (self.is_opening(0) ^ True)
        return np.isnan(now) | (was_missing & (now == 1))

    def remember(self, expression: Expression, position: int, operand: Any) -> Any:
        operation: Any = expression.terms[position]
        if operation.symbol in (*SUMMING, "rise"):
            # `count(action == 2)` must not be missing for ever because a reset has no action.
            (inner,) = operands_of(expression, position)
            as_written = single(self.plain.operand_at(expression, position), inner)
            operand = np.where(self.is_opening(self.risks.of(inner).reach), as_written, operand)
        return self.plain.remember_apart(expression, position, operand)

    def is_opening(self, reach: int) -> Any:
        return self.plain.is_opening(reach)

    def _read(self, kind: Kind, name: str) -> Any:
        return self.plain.value(name)

    def _read_flags(self, kind: Kind, name: str) -> Any:
        return self.plain.value(name) == 1

    def _step(self, index: int) -> None:
        return None


def sides_of(leaf: Formula) -> list[Expression]:
    """The numbers that a comparison, or a number used as a label, rests on."""
    return [leaf.comparison.left, leaf.comparison.right] if leaf.comparison else [named(leaf.label)]


class Extremes:
    """The least and the most that a condition can be, whatever its missing values were.

    Those are flags, or margins if an algebra of the elements' `margins` is given.
    """

    def __init__(self, doubts: Doubts, margins: Ranks | None = None) -> None:
        self._doubts = doubts
        self._measure: Callable[[Formula], Any] = margins.leaf if margins else doubts.plain.flags
        self._limits = (-inf, inf) if margins else (False, True)
        self._algebra: Any = margins or Elementwise()
        # Each of these has an entry for conditions that are awaited, and one for the others.
        self._parts: dict[bool, dict[Formula, Any]] = {False: {}, True: {}}
        self._defined: dict[bool, dict[str, Any]] = {False: {}, True: {}}

    def worst(self, use: Use) -> Any:
        """The value of a stand-in: the extreme that helps the rule less."""
        least, most = self.of(use.part, use.is_awaited)
        return most if use.is_negated else least

    def of(self, condition: Formula, is_awaited: bool) -> tuple[Any, Any]:
        """Unless it `is_awaited`, a comparison is not in doubt in its opening steps."""
        known = self._parts[is_awaited]
        for leaf in () if condition in known else leaves(condition):
            known[leaf] = known.get(leaf) or self._of_leaf(leaf, is_awaited)
        return evaluate(Bounds(self._algebra), condition, known)

    def _of_leaf(self, leaf: Formula, is_awaited: bool) -> Any:
        doubts = self._doubts
        risk = doubts.risks.of(leaf)
        if not risk.exists:
            value = self._measure(leaf)
            return value, value
        if leaf.label:
            kind, name = doubts.names.meaning(leaf.label)
            if kind is Kind.DEFINED_CONDITION:
                of = partial(self.of, is_awaited=is_awaited)
                return doubts.definitions.measured(name, self._defined[is_awaited], of)
        elif leaf.comparison and leaf.comparison.function in ("all", "any"):
            join = np.min if leaf.comparison.function == "all" else np.max
            least, most = self.of(leaf.comparison.conditions[0], is_awaited)
            return join(least, axis=0), join(most, axis=0)
        doubt = doubts.of_leaf(leaf)
        if not is_awaited:
            doubt = doubt & (doubts.is_opening(risk.reach) ^ True)
        value = self._measure(leaf)
        return np.where(doubt, self._limits[0], value), np.where(doubt, self._limits[1], value)
