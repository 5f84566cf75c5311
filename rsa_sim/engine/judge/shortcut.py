"""Verdicts and margins for many short episodes with numbers, where calls cost more than work.

Steps with the same labels, on which each comparison's two sides lie in the same order, are of one
kind. An `Evaluation` teaches which letter of the verdict table each kind is. A property test holds
the results to those of that evaluation.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import inf, isnan
from operator import getitem, itemgetter
from typing import Any, NamedTuple

import numpy as np

from rsa_sim.engine.judge.verdict_table import LONGEST_TRACE, VerdictTable
from rsa_sim.engine.live.automaton import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import Values
from rsa_sim.engine.status import Judgement
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.program import Program, RankCalls
from rsa_sim.logic.expression import Comparison, Expression, named, number
from rsa_sim.logic.formula import Formula, leaves

_MOST_COMPARISONS = 33  # A step's orders are the ternary digits of one float.
_MOST_KINDS = 4096

_Kind = tuple[Any, ...]


class ShortcutResult(NamedTuple):
    """`margins` has the rules that have one, by name."""

    trace: Trace
    judgements: tuple[Judgement, ...]
    margins: dict[str, float]
    letters: Sequence[Letter] = ()


class Shortcut:
    """For traces with a `vocabulary` and some `signals`, to which the labels `shown` are
    still to be added. It has no findings for a gap, or for a kind of step that it has not learnt.
    """

    def __init__(
        self,
        rules: RuleSet,
        vocabulary: Labels | None,
        signals: Sequence[str],
        shown: Collection[str],
    ) -> None:
        self._rules, self._definitions = rules, rules.definitions
        self._vocabulary = None if vocabulary is None else vocabulary.union(shown)
        self._table = VerdictTable(rules)
        self._kinds: dict[_Kind, tuple[Letter, Labels]] = {}
        used = [name for rule in rules for name in rule.definitions]
        self._behind = self._definitions.behind([*used, *shown])
        trees = [self._definitions[n] for n in self._behind if not self._definitions.alias(n)]
        formulas = [*rules.formulas.values(), *(t for t in trees if isinstance(t, Formula))]
        self._leaves = {leaf for formula in formulas for leaf in leaves(formula)}
        labels = set(
            map(self._definitions.resolved, [*shown, *(leaf.label for leaf in self._leaves)])
        )
        numeric = set(signals).difference(self._definitions)  # A definition hides a column.
        numeric.update(filter(self._is_expression, self._behind))
        self._comparisons = [leaf.comparison for leaf in self._leaves if leaf.comparison] + [
            Comparison(named(name), "==", number(value))
            for name in labels & numeric
            for value in (0.0, 1.0)
        ]
        read = {name for comparison in self._comparisons for name in comparison.names}
        read.update(*(tree.names for tree in trees if isinstance(tree, Expression)))
        self._is_usable = (
            self._table.is_usable
            and len(self._comparisons) <= _MOST_COMPARISONS
            and numeric.issuperset(map(self._definitions.resolved, read))
            # Without a vocabulary, other steps decide whether an ending is an ordinary label.
            and (vocabulary is not None or labels.isdisjoint(ENDING_LABELS))
        )
        if self._is_usable:
            self._weights = 3.0 ** np.arange(len(self._comparisons))
            self._compile_differences(signals)
            self._compile_margins()

    def findings(self, raw: Trace) -> ShortcutResult | None:
        """If there are any, `raw` gains the labels that it lacked."""
        if not (measured := self._measure(raw)):
            return None
        kinds, differences = measured
        try:
            letters, steps = zip(*itemgetter(*kinds)(self._kinds), strict=True)
        except KeyError:
            return None
        if not (judgements := self._table.run(letters)):
            return None
        data_of(raw).steps, raw.labels = steps, self._vocabulary
        return ShortcutResult(raw, judgements, self._margins(differences, letters), letters)

    def learn(self, raw: Trace, evaluation: Evaluation) -> None:
        """`evaluation` is of the trace with its added labels."""
        kinds, _ = self._measure(raw) or ((), None)
        for index, kind in enumerate(kinds):
            if kind not in self._kinds and len(self._kinds) < _MOST_KINDS:
                true = (leaf for leaf in self._leaves if evaluation.holds(leaf, index))
                letter = frozenset(leaf.label or leaf for leaf in true)
                self._kinds[kind] = letter, evaluation.trace[raw.start + index]

    def _measure(self, raw: Trace) -> tuple[list[_Kind], Values] | None:
        """Each step's kind, and a row of margins for each comparison."""
        length = data_of(raw).length
        if not (self._is_usable and 1 < length <= LONGEST_TRACE):
            return None
        differences = np.empty((len(self._comparisons), length))
        with np.errstate(all="ignore"):
            values = self._sides.run(*data_of(raw).signals.values())
            for row, (above, below) in enumerate(self._operands):
                np.subtract(values[above], values[below], differences[row])
            orders = self._weights.dot(np.sign(differences)).tolist()
        if isnan(sum(orders)):
            if isnan(sum(orders[1:])):
                return None
            orders[0] = self._first_orders(values, differences[:, 0])
        kinds: list[_Kind] = list(zip(raw, orders, strict=True))
        kinds[-1] += (raw.ended,)
        return kinds, differences

    def _first_orders(self, values: list[Any], differences: Values) -> tuple[Any, ...]:
        """At reset an action is missing. This puts a margin in place of each such difference."""
        orders: list[Any] = np.sign(differences).tolist()
        for row, (above, below) in enumerate(self._operands):
            if isnan(orders[row]):
                relation = self._comparisons[row].relation.replace("<", ">")
                holds = np.ravel(arithmetic.compare(values[above], relation, values[below]))[0]
                orders[row], differences[row] = (bool(holds),), inf if holds else -inf
        return tuple(orders)

    def _margins(self, differences: Values, letters: tuple[Letter, ...]) -> dict[str, float]:
        length = len(letters)
        values = self._ranks.run(differences, letters, RankCalls.algebra(length))
        found = {}
        for name, ends in self._ends.items():
            least = inf
            for place, first, stop in ends:
                if first < length:
                    column = values[place][first:stop] if first or stop else values[place]
                    margin = column.item(column.argmin())
                    least = margin if margin < least else least
            found[name] = least + 0.0
        return found

    def _compile_differences(self, signals: Sequence[str]) -> None:
        self._sides = program = Program(len(signals))
        places = {name: place for place, name in enumerate(signals)}

        def compiled(expression: Expression) -> int:
            return arithmetic.compiled(
                expression, program, lambda name: places[self._definitions.resolved(name)]
            )

        for name in self._behind:
            if isinstance(tree := self._definitions[name], Expression):
                places[name] = compiled(tree)
        self._operands = [
            (compiled(right), compiled(left))
            if "<" in relation
            else (compiled(left), compiled(right))
            for left, relation, right in self._comparisons
        ]

    def _compile_margins(self) -> None:
        self._ranks = program = Program(3)
        differences, letters, ranks = range(3)
        conditions: dict[str, int] = {}

        def of_leaf(leaf: Formula) -> int:
            if leaf.comparison and leaf.comparison.has_margin:
                row = program.constant(self._comparisons.index(leaf.comparison))
                return program.call(getitem, differences, row)
            if (name := self._definitions.resolved(leaf.label)) in conditions:
                return conditions[name]
            return program.call(_infinite, letters, program.constant(leaf.label or leaf))

        algebra = RankCalls(program, ranks, of_leaf)
        known: dict[Formula, int] = {}
        self._ends: dict[str, list[tuple[int, int, int | None]]] = {}
        for rule in self._rules:
            if not rule.has_margin:
                continue
            for name, tree in rule.definitions.items():
                if isinstance(tree, Formula) and not tree.label:
                    conditions[name] = evaluate(algebra, tree, known)
            self._ends[rule.name] = [
                (evaluate(algebra, formula, known), low, None if high is None else high + 1)
                for _, formula, (low, high) in rule.ends
            ]

    def _is_expression(self, name: str) -> bool:
        return isinstance(self._definitions[name], Expression)


def _infinite(letters: tuple[Letter, ...], key: str | Formula) -> Values:
    return np.array([inf if key in letter else -inf for letter in letters])
