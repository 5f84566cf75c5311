"""The values of names, expressions and conditions, for a whole trace or for one live step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np

from rsa_sim.engine.definitions import Definitions
from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.operators import Algebra, evaluate_in_order, kept_order
from rsa_sim.engine.vectors import elements_of
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.expression import Comparison, Expression, Operand, operands_of
from rsa_sim.logic.formula import Formula, leaves
from rsa_sim.logic.names import name_text, step_path

_leaves = lru_cache(maxsize=4096)(leaves)  # A monitor asks for them at each step.


class Calculation(ABC):
    """A subclass supplies the source's values, and the memory of functions that look back.

    Each name is computed once. The results are shared: do not change them.
    """

    has_gap = False  # Whether something that was computed so far had no value.

    def __init__(self, names: NameTable, definitions: Definitions) -> None:
        self.names = names
        self.definitions = definitions
        self._known: dict[Operand, Any] = {}  # For a defined condition, its flags.

    @abstractmethod
    def _read(self, kind: Kind, name: str) -> Any:
        """The value of a name that is no definition."""

    @abstractmethod
    def _read_flags(self, kind: Kind, name: str) -> Any:
        """The same for a name that is used as a label."""

    @abstractmethod
    def remember(self, expression: Expression, position: int, operand: Any) -> Any:
        """The earlier value, or the total, for the function at a position among the terms."""

    @abstractmethod
    def is_opening(self, reach: int) -> Any:
        """True at the first step, and at `reach` more."""

    @abstractmethod
    def _step(self, index: int) -> int | None:
        """The number of a step, for a message."""

    def operand_at(self, expression: Expression, position: int) -> Any:
        """What the function that looks back, at a position among the terms, is applied to."""
        return self.calculate(operands_of(expression, position)[0])

    def remember_apart(self, expression: Expression, position: int, operand: Any) -> Any:
        """`remember` for another operand than its own, which leaves its own memory alone."""
        return self.remember(expression, position, operand)

    def value(self, operand: Operand) -> Any:
        """A name's value. A label or a condition counts as 0 or 1."""
        if not isinstance(operand, str):
            if operand not in self._known:
                self._known[operand] = self.condition(operand) * 1.0
            return self._known[operand]
        kind, name = self.names.meaning(operand)
        if name not in self._known:
            if kind in (Kind.DEFINED_NUMBER, Kind.DEFINED_CONDITION):
                self._define(name)
            else:
                self._known[name] = self._read(kind, name)
        return self._known[name] * 1.0 if kind is Kind.DEFINED_CONDITION else self._known[name]

    def calculate(self, expression: Expression) -> Any:
        if len(expression.terms) == 1:
            term = expression.terms[0]
            return term if type(term) is float else self.value(term)  # type: ignore[arg-type]
        try:
            # NumPy reports an operation with no real result, which spares a pass to look for it.
            with np.errstate(all="ignore", invalid="raise"):
                return self._run(expression)
        except FloatingPointError:
            self.has_gap = True
            with np.errstate(all="ignore"):
                return self._run(expression)

    def sides(self, comparison: Comparison) -> tuple[Any, str, Any]:
        left = self.calculate(comparison.left)
        right = self.calculate(comparison.right)
        if type(right) is np.ndarray:
            arithmetic.same_length([left, right], comparison)
        return left, comparison.relation, right

    def flags(self, leaf: Formula, is_bare: bool = False) -> Any:
        """Where a label or a comparison is true. See `NameTable.meaning` for `is_bare`."""
        if leaf.comparison:
            return arithmetic.compare(*self.sides(leaf.comparison))
        kind, name = self.names.meaning(leaf.label, is_bare)
        if kind is Kind.DEFINED_CONDITION:
            if name not in self._known:
                self._define(name)
            return self._known[name]
        if kind in (Kind.DEFINED_NUMBER, Kind.SIGNAL):
            return self._as_flags(name, self.value(name))
        return self._read_flags(kind, name)

    def condition(self, formula: Formula) -> Any:
        """Where a formula with no temporal operator is true, element by element."""
        return self._joined(formula, [self.flags(leaf) for leaf in _leaves(formula)])

    def _joined(self, formula: Formula, flags: list[Any]) -> Any:
        """A condition's value, given those of its leaves."""
        known = dict(zip(_leaves(formula), flags, strict=True))
        evaluate_in_order(cast(Algebra[Any], Elementwise(formula)), kept_order(formula), known)
        return known[formula]

    def _run(self, expression: Expression) -> Any:
        return arithmetic.value_of(expression, self.value, partial(self.remember, expression))

    def _define(self, wanted: str) -> None:
        """Those that it uses come first, so a long chain of definitions needs no recursion."""
        definitions = self.definitions
        for name in definitions.behind([wanted], self._known):
            self._compute(name)
        if wanted not in self._known:  # It picks from a defined vector.
            base = definitions.base(wanted)
            vector = self.value(base)
            shape = vector.shape[:1] if arithmetic.is_vector(vector) else ()
            is_missing = shape == (1,) and np.isnan(vector).all()
            self._known[wanted] = (
                vector if is_missing else vector[elements_of(base, shape, wanted).positions]
            )

    def _compute(self, name: str) -> None:
        tree = self.definitions[name]
        if isinstance(tree, Expression):
            self._known[name] = self.calculate(tree)
        else:  # A definition that only renames something is never read under its own name.
            self._known[name] = None if tree.label else self.condition(tree)

    def _as_flags(self, name: str, values: Any) -> Any:
        """A number that is used as a label must be 0 or 1."""
        flags = values == 1
        is_odd = (values != 0) ^ flags
        if is_odd is not False and np.any(is_odd):
            values = np.atleast_1d(values)
            # An env leaves keys out of `info`, and reset has no action, so a path may have gaps.
            rank = is_odd * (2 * ~np.isnan(values) + (not step_path(name)))  # A gap is named last.
            if rank.any():
                place = np.unravel_index(rank.argmax(), rank.shape)
                raise _not_a_label(name, values[place], self._step(int(place[-1])))
        return flags


class Elementwise:
    """The part of an algebra that a condition needs, on bools and arrays of them.

    `whole` is the condition to name if its vectors differ in length.
    """

    # `Bounds` asks for these, and needs them only for temporal operators.
    length = 0
    times = None

    def __init__(self, whole: Formula | None = None) -> None:
        self._whole = whole

    def constant(self, value: bool) -> Any:
        return value

    def negate(self, p: Any) -> Any:
        return p ^ True

    def both(self, p: Any, q: Any) -> Any:
        arithmetic.same_length([p, q], self._whole)
        return p & q

    def either(self, p: Any, q: Any) -> Any:
        arithmetic.same_length([p, q], self._whole)
        return p | q


def _not_a_label(name: str, value: float, step: int | None) -> RsaError:
    shown = "missing" if np.isnan(value) else f"{value:.6g}"
    place = "" if step is None else f" at step {step}"
    return RsaError(
        f"{brief(name)} is used as a label, but it is {shown}{place}, not true, false, 1 or 0; "
        f"compare it, as in `{name_text(name)} > 0`"
    )
