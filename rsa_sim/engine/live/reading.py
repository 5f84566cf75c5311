"""Turning one step's labels and numbers into the leaves that are true."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from math import isnan, nan
from typing import Any

import numpy as np

from rsa_sim.engine import advice
from rsa_sim.engine.judge.names import NameTable
from rsa_sim.engine.judge.validation import gap_warning, missing_throughout
from rsa_sim.engine.live.past import Condition
from rsa_sim.engine.live.terms import Key, Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import as_number, flattened
from rsa_sim.engine.steps import StepLike, as_labels, checked_label
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.leaves import not_a_label, picked_signal
from rsa_sim.errors import RsaError, RsaWarning, brief, nearest, warn
from rsa_sim.logic.expression import Expression
from rsa_sim.logic.formula import Formula, leaves
from rsa_sim.logic.names import picks_of, step_path

_MOST_NAMES = 4096


class LeafReader:
    """Finds the leaves that are true at a step, from the values of the names in `inputs`.

    It gives the answers of `Leaves`, one step at a time. `count` is the number of the next step,
    or None if earlier steps went by unread. `report` gets a warning of each name's first gap; with
    `waits_for_a_value`, only once that name has had a value.
    """

    def __init__(
        self, rules: RuleSet, report: Callable[[RsaWarning], None], waits_for_a_value: bool = False
    ) -> None:
        self._rules, self._report, self._waits = rules, report, waits_for_a_value
        self.inputs = sorted(rules.labels | rules.numbers)
        self._leaves = list({leaf: None for rule in rules for leaf in leaves(rule.formula)})
        used = rules.definitions.behind(name for rule in rules for name in rule.definitions)
        self._table = NameTable(rules.definitions, None)
        self._defined = [(n, self._table.meaning(n).name, rules.definitions[n]) for n in used]
        self._conditions = {
            name: (Condition(tree), leaves(tree))
            for name, target, tree in self._defined
            if isinstance(tree, Formula) and target == name
        }
        self.never_valued = set(self.inputs)
        self._gaps: set[str] = set()
        self._unreported: dict[str, int] = {}  # The step of each of those gaps.
        self.reset()

    def reset(self) -> None:
        self.count: int | None = 0

    def letter_of(self, values: dict[str, float]) -> Letter:
        """The definitions' values are added to `values`."""
        for name, target, tree in self._defined:
            if target != name:
                if target in values:
                    values[name] = values[target]
            elif isinstance(tree, Expression):
                values[name] = self._calculate(tree, values, name)
            else:
                condition, parts = self._conditions[name]
                values[name] = float(condition.is_true(self._true(parts, values)))
        letter = self._true(self._leaves, values)
        for name in self._rules.numbers:
            if isnan(values.get(name, nan)):
                self._note_gap(name)
        if self.never_valued:
            self.never_valued = {n for n in self.never_valued if isnan(values.get(n, nan))}
        for name in tuple(self._unreported):
            if not (self._waits and name in self.never_valued):
                self._report(gap_warning(name, "", self._unreported.pop(name)))
        if self.count is not None:
            self.count += 1
        return letter

    def _true(self, parts: list[Formula], values: dict[str, float]) -> Letter:
        true: list[Key] = []
        for leaf in parts:
            if leaf.comparison:
                left, relation, right = leaf.comparison
                sides = self._calculate(left, values), self._calculate(right, values)
                if arithmetic.compare(sides[0], relation, sides[1]):
                    true.append(leaf)
            elif (value := values.get(leaf.label, 0)) == 1:
                true.append(leaf.label)
            elif value:
                name = self._table.meaning(leaf.label).name
                if not (isnan(value) and step_path(name)):
                    raise not_a_label(name, value, self.count)
        return frozenset(true)

    def _calculate(self, expression: Expression, values: dict[str, float], name: str = "") -> float:
        first = expression.terms[0]
        if len(expression.terms) == 1:
            return values.get(first, nan) if isinstance(first, str) else float(first)  # type: ignore[arg-type]
        value = float(arithmetic.value_of(expression, lambda name: values.get(name, nan)))
        if isnan(value) and not any(isnan(values.get(n, nan)) for n in expression.names):
            self._note_gap(name or expression.text)
        return value

    def _note_gap(self, name: str) -> None:
        if self.count and name not in self._gaps:
            self._gaps.add(name)
            self._unreported[name] = self.count


class Reader(LeafReader):
    """For `RuleMonitor`: takes the values from a user's step, which is labels or a mapping."""

    def __init__(self, rules: RuleSet) -> None:
        super().__init__(rules, _warn)
        self._names: dict[object, str] = {}
        self._never_given = set(rules.numbers)
        self._signals: set[str] = set()

    def letter(self, step: StepLike) -> Letter:
        try:
            values = self._keyed(step) if hasattr(step, "items") else self._listed(step)
        except RsaError as error:
            place = "" if self.count is None else f"step {self.count}: "
            raise RsaError(f"{place}{error}") from None
        return self.letter_of(values)

    def refuse_missing(self) -> None:
        """A compared name that no step has given a value would let `G !(sped > 2)` pass."""
        if name := min(self.never_valued & self._rules.numbers, default=None):
            raise self._unknown(name) if name in self._never_given else missing_throughout(name)

    def _listed(self, step: Any) -> dict[str, float]:
        labels = as_labels(step)
        self._never_given -= labels
        # A compared name counts as a label here only once it has occurred as one.
        absent = self._never_given | self._signals
        return {n: float(n in labels) for n in self.inputs if n in labels or n not in absent}

    def _keyed(self, step: Any) -> dict[str, float]:
        """The value of each name that the rules read and the step has."""
        given: dict[str, Any] = {}
        for key, value in flattened(step):
            if type(value) is bool or (type(value) is int and value in (0, 1)):
                value = float(value)
            elif type(value) is not float:
                try:
                    value = as_number(value)
                except RsaError as error:
                    raise RsaError(f"{brief(key)}: {error}") from None
            # A key that is false is no label, so its spelling does no harm.
            if isinstance(key, str) or np.any(value):
                given[self._names.get(key) or self._checked(key)] = value
        values = {}
        for name in self.inputs:
            value = given.get(name)
            if type(value) is not float and (value is not None or "[" in name):
                value = _picked(name, given)
            if value is not None:
                values[name] = value
                if value not in (0, 1):
                    self._signals.add(name)
        if self._never_given:
            self._never_given -= values.keys()
            self._refuse_slips(given)
        return values

    def _checked(self, key: object) -> str:
        if len(self._names) > _MOST_NAMES:
            self._names.clear()
        name = self._names[key] = checked_label(key)
        return name

    def _refuse_slips(self, given: dict[str, Any]) -> None:
        """At the first step, a spare key that is spelled nearly like a compared name."""
        for name in sorted(self._never_given) if self.count == 0 else ():
            if nearest(name, given.keys() - self.inputs):
                raise RsaError(f"{self._unknown(name)} If it has no value yet, give it as None.")

    def _unknown(self, name: str) -> RsaError:
        known = {*self._names.values(), *self._rules.definitions}
        return RsaError(
            f"{brief(name)} is used as a number, but no step has had anything by that name; "
            + advice.unknown_number(name, known)
        )


def _warn(warning: RsaWarning) -> None:
    warn(str(warning))


@lru_cache(maxsize=_MOST_NAMES)
def _indexed(name: str) -> tuple[str, tuple[int, ...]]:
    """("obs", (0, 1)) for `obs[0,1]`, and no indexes for what has not just that form."""
    head, bracket, rest = name.partition("[")
    picks = picks_of(bracket + rest) or ()
    return head, picks[0] if len(picks) == 1 and isinstance(picks[0], tuple) else ()


def _picked(name: str, given: dict[str, Any]) -> float | None:
    """What a path picks from a step's vectors, which stand in for columns of one row."""
    head, indexes = _indexed(name)
    vector = given.get(head)
    if isinstance(vector, np.ndarray) and vector.ndim == len(indexes) and name not in given:
        with suppress(IndexError):  # The usual case. All others, and the errors, are below.
            return vector.item(indexes)  # type: ignore[no-any-return]
    sources = {key: value for key, value in given.items() if name.startswith(key)}
    if any(name.startswith(f"{key}[") and np.isnan(value).all() for key, value in sources.items()):
        return nan
    column = picked_signal(name, {key: np.array([value]) for key, value in sources.items()})
    return None if column is None else float(column[0])
