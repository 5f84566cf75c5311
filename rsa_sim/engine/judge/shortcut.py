"""The fast path for short traces with numbers: verdicts and margins in a few NumPy calls.

Two steps are in one class if they have the same labels, and the two sides of each comparison lie
in the same order at both. The same leaves are then true at both. The shortcut learns those leaves
from the full evaluation, once for each class, and hands them to the verdict table.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, isnan
from operator import getitem, itemgetter
from typing import Any, NamedTuple

import numpy as np

from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.judge.verdict_table import VerdictTable
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import Values
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.cautious_form import cautious_forms
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.program import Program, RankCalls
from rsa_sim.logic.expression import Comparison, Expression, named, number
from rsa_sim.logic.formula import Formula, leaves

_MOST_COMPARISONS = 33  # A step's orders are the ternary digits of one float.
_MOST_CLASSES = 4096
_LONGEST = 2000  # Steps up to which a lookup a step costs less than the full evaluation's calls.
_LONGEST_IN_COLUMNS = 120  # Such a trace must first be turned into steps.

_StepClass = tuple[Any, ...]


class Layout(NamedTuple):
    """All that decides whether a trace can answer some rules, other than its values."""

    vocabulary: Labels | None
    added_labels: tuple[str, ...]
    signals: tuple[str, ...]
    keys: tuple[str, ...]  # The labels that the trace has, whether or not they are declared.
    noted: tuple[str, ...]


def layout_of(trace: Trace, added_labels: tuple[str, ...]) -> Layout | None:
    """None for a trace that is too long for the shortcut, or that has a column of vectors."""
    data = data_of(trace)
    if not 1 < data.length <= (_LONGEST if data.steps else _LONGEST_IN_COLUMNS):
        return None
    for values in data.signals.values():
        if values.ndim > 1:
            return None
    noted = (*data.notes, "", *data.number_notes)
    return Layout(trace.labels, added_labels, tuple(data.signals), tuple(data.given), noted)


class Shortcut:
    """For the traces of one layout. It declines a gap, and a class of step that is new to it."""

    def __init__(self, rules: RuleSet, layout: Layout) -> None:
        vocabulary, added, signals, keys, _ = layout
        self._rules = rules
        self._definitions = rules.definitions
        self._vocabulary = None if vocabulary is None else vocabulary.union(added)
        self._names = NameTable(
            self._definitions, vocabulary, signals, keys.__contains__, lambda name: "[" in name
        )
        self._table = VerdictTable(rules)
        self._adds_labels = bool(added)
        self._classes: dict[_StepClass, tuple[Letter, Labels]] = {}
        used = [name for rule in rules for name in rule.definitions]
        self._behind = self._definitions.behind([*used, *added])
        trees = [self._definitions[n] for n in self._behind if not self._definitions.alias(n)]
        formulas = [*rules.formulas.values(), *(t for t in trees if isinstance(t, Formula))]
        self._leaves = {leaf for formula in formulas for leaf in leaves(formula)}
        labels = set(map(self._names.meaning, {*added, *(leaf.label for leaf in self._leaves)}))
        self._comparisons = [leaf.comparison for leaf in self._leaves if leaf.comparison] + [
            Comparison(named(name), "==", number(value))
            for kind, name in labels
            if kind in (Kind.SIGNAL, Kind.DEFINED_NUMBER)
            for value in (0.0, 1.0)
        ]
        expressions = [tree for tree in trees if isinstance(tree, Expression)]
        expressions += [side for c in self._comparisons for side in (c.left, c.right)]
        read = {name for expression in expressions for name in expression.names}
        self._is_usable = (
            self._table.is_usable
            and all(side.is_plain for side in expressions)
            and len(self._comparisons) <= _MOST_COMPARISONS
            and all(
                (kind is Kind.DEFINED_NUMBER and name in self._definitions)
                or (kind is Kind.SIGNAL and name in signals)
                for kind, name in map(self._names.meaning, read)
            )
            # Without a vocabulary, other steps decide whether an ending is an ordinary label.
            and (vocabulary is not None or all(kind is not Kind.ENDING for kind, _ in labels))
        )
        if self._is_usable:
            self._weights = 3.0 ** np.arange(len(self._comparisons))
            self._awaited_rows = self._rows_of_awaited()
            self._compile_differences(signals)
            self._compile_margins()

    def findings(self, trace: Trace) -> Findings | None:
        """None if it declines. Their trace is a copy, if there are labels to add."""
        if not self._is_usable or not (measured := self._measure(trace)):
            return None
        classes, differences = measured
        try:
            letters, steps = zip(*itemgetter(*classes)(self._classes), strict=True)
        except KeyError:
            return None
        if not (judgements := self._table.run(letters)):
            return None
        if self._adds_labels:
            trace = amended(trace, labels=self._vocabulary)
            data_of(trace).steps = steps
        found = Findings(self._rules, trace)
        found.is_from_fast_path = True
        found.judgements = judgements
        found.letters = letters
        found.margins = self._margins(differences, letters)
        return found

    def learn(self, trace: Trace, evaluation: Evaluation) -> None:
        """`evaluation` is of the trace with its added labels."""
        classes, _ = (self._is_usable and self._measure(trace)) or ((), None)
        for index, step_class in enumerate(classes):
            if step_class not in self._classes and len(self._classes) < _MOST_CLASSES:
                true = (leaf for leaf in self._leaves if evaluation.holds(leaf, index))
                letter = frozenset(leaf.label or leaf for leaf in true)
                self._classes[step_class] = letter, evaluation.trace[trace.start + index]

    def _measure(self, trace: Trace) -> tuple[list[_StepClass], Values] | None:
        """Each step's class, and a row of margins for each comparison."""
        differences = np.empty((len(self._comparisons), data_of(trace).length))
        with np.errstate(all="ignore"):
            values = self._sides.run(*data_of(trace).signals.values())
            for row, (above, below) in enumerate(self._operands):
                np.subtract(values[above], values[below], differences[row])
            orders = self._weights.dot(np.sign(differences)).tolist()
        if isnan(sum(orders)):
            if isnan(sum(orders[1:])) or any(isnan(differences[n, 0]) for n in self._awaited_rows):
                return None
            orders[0] = self._first_orders(values, differences[:, 0])
        classes: list[_StepClass] = list(zip(data_of(trace).steps or trace, orders, strict=True))
        classes[-1] += (trace.ended,)
        return classes, differences

    def _first_orders(self, values: list[Any], differences: Values) -> tuple[Any, ...]:
        """At reset an action is missing. This puts a margin in place of each such difference."""
        orders: list[Any] = np.sign(differences).tolist()
        for row, (above, below) in enumerate(self._operands):
            if isnan(orders[row]):
                relation = self._comparisons[row].relation.replace("<", ">")
                holds = np.ravel(arithmetic.compare(values[above], relation, values[below]))[0]
                orders[row] = (bool(holds),)
                differences[row] = inf if holds else -inf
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

    def _rows_of_awaited(self) -> list[int]:
        """The comparisons that can make a rule unsure if they are missing at the first step."""
        awaited = [leaf for form in cautious_forms(self._rules).values() for leaf in form.awaited]
        for name in self._definitions.behind([leaf.label for leaf in awaited]):
            if isinstance(tree := self._definitions[name], Formula):
                awaited += leaves(tree)
        compared = {leaf.comparison for leaf in awaited}
        return [row for row, each in enumerate(self._comparisons) if each in compared]

    def _compile_differences(self, signals: Sequence[str]) -> None:
        self._sides = program = Program(len(signals))
        places = {name: place for place, name in enumerate(signals)}

        def compiled(expression: Expression) -> int:
            return arithmetic.compiled(
                expression, program, lambda name: places[self._names.meaning(name).name]
            )

        for name in self._behind:
            if isinstance(tree := self._definitions[name], Expression):
                places[name] = compiled(tree)
        self._operands = [
            (compiled(right), compiled(left))
            if "<" in relation
            else (compiled(left), compiled(right))
            for left, relation, right, _ in self._comparisons
        ]

    def _compile_margins(self) -> None:
        self._ranks = program = Program(3)
        differences, letters, ranks = range(3)
        conditions: dict[str, int] = {}

        def of_leaf(leaf: Formula) -> int:
            if leaf.comparison and leaf.comparison.has_margin:
                row = program.constant(self._comparisons.index(leaf.comparison))
                return program.call(getitem, differences, row)
            if (name := self._names.meaning(leaf.label).name) in conditions:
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
                for _, formula, (low, high), _ in rule.ends
            ]


def _infinite(letters: tuple[Letter, ...], key: str | Formula) -> Values:
    return np.array([inf if key in letter else -inf for letter in letters])
