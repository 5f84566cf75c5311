"""Computing comparisons and definitions at one live step, by the code used for whole traces."""

from collections.abc import Mapping
from copy import deepcopy
from math import nan
from typing import Any

import numpy as np

from rsa_sim.engine.definitions import uses
from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.truth.arithmetic import single
from rsa_sim.engine.truth.calculation import Calculation
from rsa_sim.engine.truth.cautious_form import cautious_forms
from rsa_sim.engine.truth.doubts import Doubts
from rsa_sim.engine.truth.memory import Earlier, Latest, Total
from rsa_sim.errors import RsaError
from rsa_sim.logic.expression import SUMMING, Comparison, Expression, expressions_in, pieces
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.names import name_text

_MOST_ANSWERS = 4096


class StepValues(Calculation):
    """Finds the true leaves of some rules, and the true stand-ins of their cautious forms."""

    def __init__(self, rules: RuleSet) -> None:
        super().__init__(NameTable(rules.definitions, None), rules.definitions)
        self._leaves = list({leaf: None for rule in rules for leaf in rule.leaves})
        trees = [tree for rule in rules for tree in (rule.formula, *rule.definitions.values())]
        expressions = expressions_in(*trees)
        self._is_plain = all(each.is_plain for each in expressions)
        # The calls whose value depends on a vector's length, each with the names that it reads.
        self._sums = {
            piece: frozenset().union(*self.definitions.expanded(uses(piece)))
            for each in expressions
            for piece in pieces(each, lambda call: call.symbol in ("sum", "norm")).values()
            if len(piece.terms) > 1
        }
        self._lengths: dict[str, int] = {}  # The latest of each vector.
        self._in_this_trace: set[str] = set()
        self._defined = self.definitions.behind(n for rule in rules for n in rule.definitions)
        self._answers: dict[tuple[Any, ...], Any] = {}
        self._values: Mapping[str, Any] = {}
        self._memory: dict[tuple[str, int], Earlier | Latest | Total] = {}
        self._operands: dict[tuple[str, int], Any] = {}  # What each memory got at this step.
        # The cautious form shares each memory until a gap gives it another operand.
        self._apart: dict[tuple[str, int], Earlier | Latest | Total] = {}
        self._count: int | None = 0
        forms = list(cautious_forms(rules).values())
        self._risks = forms[0].risks
        self._stand_ins = {
            label.label: use for form in forms for label, use in form.stand_ins.items()
        }

    def reset(self) -> None:
        self._memory.clear()
        self._apart.clear()
        self._in_this_trace.clear()

    def letter(self, values: Mapping[str, Any], count: int | None) -> Letter:
        """`values` has a float, or a vector of one column, for each name that the step has."""
        self._values = values
        self._count = count
        self._known = {}
        self.has_gap = False
        vectors = {name: len(v) for name, v in values.items() if type(v) is not float}
        for name in vectors and self._in_this_trace.intersection(vectors):
            if vectors[name] != self._lengths[name]:
                raise RsaError(
                    f"`{name_text(name)}` has {self._lengths[name]:,} elements at first, and "
                    f"{vectors[name]:,} at step {count}; a vector keeps its length, so take a "
                    "slice with both ends, or pad it"
                )
        for name in self._defined:
            self._compute(name)
        true = {leaf for leaf in self._leaves if single(self.flags(leaf, True), leaf)}
        letter = frozenset([leaf.label or leaf for leaf in true] + self._true_stand_ins(true))
        if self._sums:
            self._refuse_unknown_lengths()
        for memory in (*self._memory.values(), *self._apart.values()):
            memory.advance()
        self._lengths |= vectors
        self._in_this_trace.update(vectors)
        return letter

    def _true_stand_ins(self, true: set[Formula]) -> list[str]:
        uses = self._stand_ins.items()
        if not (uses and (self.has_gap or self._apart)):
            return [label for label, use in uses if use.part in true]
        extremes = Doubts(self, self._risks).extremes
        return [label for label, use in uses if extremes.worst(use)]

    def sides(self, comparison: Comparison) -> tuple[Any, str, Any]:
        sides = super().sides(comparison)
        if self._stand_ins and not self.has_gap:
            is_missing = (sides[0] != sides[0]) | (sides[2] != sides[2])
            self.has_gap = bool(is_missing.any() if type(is_missing) is np.ndarray else is_missing)
        return sides

    def _refuse_unknown_lengths(self) -> None:
        """A condition can be true of missing elements, and their sum then needs their number."""
        for piece, names in self._sums.items():
            unknown = [
                name
                for name in names - self._lengths.keys()
                if type(value := self._values.get(name, nan)) is float and value != value
            ]
            if unknown and np.abs(self.calculate(piece)) > 0:
                lengths = (np.size(self.value(name)) for name in piece.names)
                if max(lengths, default=1) == 1:
                    raise RsaError(
                        f"`{piece}` needs the length of `{name_text(min(unknown))}`, which has had "
                        "no value yet; give it as a list of None, or count only what is present"
                    )

    def _joined(self, formula: Formula, flags: list[Any]) -> Any:
        """Steps repeat a few combinations of flags, so their answers are remembered."""
        if np.ndarray in map(type, flags):
            return super()._joined(formula, flags)
        if (answer := self._answers.get(key := (formula, *flags))) is None:
            if len(self._answers) > _MOST_ANSWERS:
                self._answers.clear()
            answer = self._answers[key] = super()._joined(formula, flags)
        return answer

    def _read(self, kind: Kind, name: str) -> Any:
        value = self._values.get(name, nan)
        if type(value) is float and value != value and not self._is_plain:
            # Until its length is known, it has one element, and serves as a number too.
            return np.full((self._lengths.get(name, 1), 1), nan)
        return value

    def _read_flags(self, kind: Kind, name: str) -> Any:
        return self._as_flags(name, self._values.get(name, 0.0))

    def remember(self, expression: Expression, position: int, operand: Any) -> Any:
        if not (memory := self._memory.get((expression.text, position))):
            operation: Any = expression.terms[position]
            if operation.symbol in SUMMING:
                opening = 1 + self.definitions.reach(expression.terms[:position])
                memory = Total(operation.steps, opening)
            else:
                memory = Latest() if operation.symbol == "latest" else Earlier(operation.steps or 1)
            self._memory[expression.text, position] = memory
        self._operands[expression.text, position] = operand
        return memory.value(operand)

    def operand_at(self, expression: Expression, position: int) -> Any:
        return self._operands[expression.text, position]

    def remember_apart(self, expression: Expression, position: int, operand: Any) -> Any:
        key = expression.text, position
        if key not in self._apart:
            if np.array_equal(operand, self._operands[key], equal_nan=True):
                return self._memory[key].value(self._operands[key])
            self._apart[key] = deepcopy(self._memory[key])
        return self._apart[key].value(operand)

    def is_opening(self, reach: int) -> bool:
        return (self._count or 0) <= reach

    def _step(self, index: int) -> int | None:
        return self._count
