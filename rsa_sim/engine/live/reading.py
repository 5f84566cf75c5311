"""Checking the labels and numbers that a monitor is given, and finding the true leaves."""

from collections.abc import Set
from contextlib import suppress
from math import nan
from typing import Any

import numpy as np

from rsa_sim.engine import advice
from rsa_sim.engine.causes import slip_warnings
from rsa_sim.engine.judge.validation import missing_throughout
from rsa_sim.engine.live.step_values import StepValues
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import as_number, flattened
from rsa_sim.engine.steps import StepLike, as_labels, checked_label
from rsa_sim.engine.vectors import Arrays, elements_of
from rsa_sim.errors import RsaError, brief, nearest, warn

_MOST_NAMES = 4096


class LeafReader:
    """Finds the leaves that are true at a step, from the values of the names in `inputs`.

    It gives the answers of `Leaves`, one step at a time. `count` is the number of the next step,
    or None if earlier steps went by unread.
    """

    def __init__(self, rules: RuleSet) -> None:
        self._rules = rules
        self.inputs = sorted(rules.labels | rules.numbers)
        self._values = StepValues(rules)
        self.never_valued = set(self.inputs)
        self.reset()

    def reset(self) -> None:
        self.count: int | None = 0
        self._values.reset()

    def letter_of(self, values: dict[str, Any]) -> Letter:
        """Each value is a float, or a vector: an array with one column."""
        letter = self._values.letter(values, self.count)
        if self.never_valued:
            self.never_valued = {n for n in self.never_valued if np.isnan(values.get(n, nan)).all()}
        if self.count is not None:
            self.count += 1
        return letter


class Reader(LeafReader):
    """For `RuleMonitor`: takes the values from a user's step, which is labels or a mapping."""

    def __init__(self, rules: RuleSet) -> None:
        super().__init__(rules)
        self._names: dict[object, str] = {}
        self._heads = {name.partition("[")[0] for name in self.inputs}
        self._never_given = set(rules.numbers)
        self._signals: set[str] = set()
        # Keys such as `lidar[3]` that have come. One that is left out is missing from its vector.
        self._elements: dict[str, float] = {}
        self._shown: set[str] = set()  # The labels and keys so far.
        self._has_news = True  # Whether there are more than when slips were last looked for.
        self._doubted: set[str] = set()  # The labels that have had a warning.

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

    def see(self, names: Set[str]) -> None:
        """Note some labels or keys of a step."""
        new = (
            names if len(self._shown) < _MOST_NAMES else names & self._rules.labels
        ) - self._shown
        if new:
            self._shown |= new
            self._has_news = True

    def warn_of_slips(self) -> None:
        if not self._has_news:
            return
        self._has_news = False
        for label, warning in slip_warnings(self._rules, tuple(self._shown)).items():
            if label not in self._doubted:
                self._doubted.add(label)
                warn(f"so far, {warning}")

    def _listed(self, step: Any) -> dict[str, float]:
        labels = as_labels(step)
        if not labels <= self._shown:
            self.see(labels)
        self._never_given -= labels
        # A compared name counts as a label here only once it has occurred as one.
        absent = self._never_given | self._signals
        return {n: float(n in labels) for n in self.inputs if n in labels or n not in absent}

    def _keyed(self, step: Any) -> dict[str, Any]:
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
            if type(value) is not float:
                is_vector = name not in self._elements and self._elements
                value = _picked(name, self._elements | given if is_vector else given)
            if value is not None:
                values[name] = value
                if type(value) is not float or value not in (0, 1):
                    self._signals.add(name)
        if self._never_given:
            self._never_given -= values.keys()
            self._refuse_slips(given)
        return values

    def _checked(self, key: object) -> str:
        if len(self._names) > _MOST_NAMES:
            self._names.clear()
        name = self._names[key] = checked_label(key)
        self.see({name})
        if name.endswith("]") and name.partition("[")[0] in self._heads:
            self._elements[name] = nan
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


def _picked(name: str, given: dict[str, Any]) -> Any:
    """A float, or a vector of one column, from a step's arrays. None if it has no such array."""
    head = name.partition("[")[0]
    array = given.get(head)
    if type(array) is np.ndarray and (name == head or name not in given):
        with suppress(RsaError):  # The usual case. All others, and the errors, are below.
            picked = array.ravel()[elements_of(head, array.shape, name).positions]
            return picked[:, None] if picked.ndim else float(picked)
    if not (columns := {k: np.array([v]) for k, v in given.items() if k.startswith(head)}):
        return None
    arrays = Arrays(columns, (), None)
    if name not in columns and not arrays.supplies(name):
        return None
    picked = arrays.picked(name, columns.__getitem__)
    return picked if picked.ndim > 1 else float(picked[0])
