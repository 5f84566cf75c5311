"""The leaves that are true at one live step, computed by the same code as for a whole trace."""

from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np

from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.truth.arithmetic import single
from rsa_sim.engine.truth.calculation import Calculation
from rsa_sim.engine.truth.memory import Earlier, Total
from rsa_sim.logic.expression import SUMMING, Expression, nested_leaves
from rsa_sim.logic.formula import leaves


class StepValues(Calculation):
    """`gaps` has the expressions that had no real value at the latest step."""

    def __init__(self, rules: RuleSet) -> None:
        super().__init__(NameTable(rules.definitions, None), rules.definitions)
        self._leaves = list({leaf: None for rule in rules for leaf in leaves(rule.formula)})
        trees = [tree for rule in rules for tree in (rule.formula, *rule.definitions.values())]
        compared = [leaf.comparison for tree in trees for leaf in nested_leaves(tree)]
        expressions = [side for each in compared if each for side in (each.left, each.right)]
        expressions += [tree for tree in trees if isinstance(tree, Expression)]
        self._is_plain = all(each.is_plain for each in expressions)
        self._lengths: dict[str, int] = {}
        self._values: Mapping[str, Any] = {}
        self._memory: dict[tuple[str, int], Earlier | Total] = {}
        self._count: int | None = 0
        self.gaps: list[str] = []

    def reset(self) -> None:
        self._memory.clear()

    def letter(self, values: Mapping[str, Any], count: int | None) -> Letter:
        """`values` has a float, or a vector of one column, for each name that the step has."""
        self._values, self._count = values, count
        self._known, self.gaps = {}, []
        letter = frozenset(
            [leaf.label or leaf for leaf in self._leaves if single(self.flags(leaf, True), leaf)]
        )
        for memory in self._memory.values():
            memory.advance()
        return letter

    def _read(self, kind: Kind, name: str) -> Any:
        value = self._values.get(name, nan)
        if type(value) is not float:
            self._lengths[name] = len(value)
        elif value != value and not self._is_plain:
            # Until its length is known, it has one element, and serves as a number too.
            return np.full((self._lengths.get(name, 1), 1), nan)
        return value

    def _read_flags(self, kind: Kind, name: str) -> Any:
        return self._as_flags(name, self._values.get(name, 0.0))

    def _remember(self, expression: Expression, position: int, operand: Any) -> Any:
        if not (memory := self._memory.get((expression.text, position))):
            operation: Any = expression.terms[position]
            opening = 1 + self.definitions.reach(expression.terms[:position])
            is_total = operation.symbol in SUMMING
            memory = Total(operation.steps, opening) if is_total else Earlier(operation.steps or 1)
            self._memory[expression.text, position] = memory
        return memory.value(operand)

    def _note_gap(self, name: str, missing: Any) -> None:
        if np.any(missing):
            self.gaps.append(name)

    def _step(self, index: int) -> int | None:
        return self._count
