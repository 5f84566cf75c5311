"""The values of a rule's leaves, which are its labels and comparisons, at each step of a trace."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from rsa_sim.engine import advice
from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions
from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import Trace, data_of, has_label, names_in
from rsa_sim.engine.truth import arithmetic, bits, memory
from rsa_sim.engine.truth.calculation import Calculation
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.ranks import Ranks
from rsa_sim.engine.truth.times import Times
from rsa_sim.engine.vectors import Arrays
from rsa_sim.errors import RsaError, brief, nearest
from rsa_sim.logic.expression import SUMMING, Expression
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.names import step_path

# Rows at a time, so that a deep expression needs little memory and stays in the cache.
_ROWS = 32_768


class Leaves(Calculation):
    """A name that the trace cannot supply is an `RsaError`.

    Of what was read so far, `has_gap` says that a value may be missing after the opening steps,
    and `has_opening_gap` that one may be missing in them. `empty` has the names that are missing
    at every step.
    """

    def __init__(self, trace: Trace, definitions: Definitions = NO_DEFINITIONS) -> None:
        self.trace = trace
        self.length = len(trace)
        data = data_of(trace)
        others = data.packed, data.given, data.number_notes
        self.arrays = Arrays(data.signals, others, data.shapes)
        names = NameTable(
            definitions, trace.labels, data.signals, partial(has_label, trace), self.arrays.supplies
        )
        super().__init__(names, definitions)
        self.times = None if data.times is None else Times(data.times)
        self.empty: set[str] = set()
        self.has_opening_gap = False
        self._bits: dict[Formula, int] = {}
        self._margins: dict[str, Values | None] = {}

    def bits(self, leaf: Formula) -> int:
        """Where a leaf of a rule is true."""
        if leaf not in self._bits:
            kind, name = self.names.meaning(leaf.label, True) if leaf.label else (None, "")
            if kind in (Kind.LABEL, Kind.UNKNOWN):
                return data_of(self.trace).bits(name)
            flags = arithmetic.single(self.flags(leaf, is_bare=True), leaf)
            self._bits[leaf] = bits.pack(self.at_each_step(flags))
        return self._bits[leaf]

    def margin_algebra(self, of_elements: bool = False) -> Ranks:
        """For a rule, or with `of_elements` for a condition in a definition or a function."""
        leaf = self._element_margins if of_elements else self._leaf_margins
        return Ranks(np.broadcast_to(np.inf, self.length), np.inf, leaf, self.times)

    def at_each_step(self, value: Any) -> Any:
        """An array even for a constant. A vector of one element becomes that element."""
        if arithmetic.is_vector(value):
            return value[0] if len(value) == 1 else value
        return value if np.ndim(value) else np.broadcast_to(value, self.length)

    def is_signal(self, name: str) -> bool:
        return self.names.meaning(name, is_bare=True).kind in (Kind.DEFINED_NUMBER, Kind.SIGNAL)

    def _leaf_margins(self, leaf: Formula) -> Values:
        margins: Values = self.at_each_step(self._element_margins(leaf, is_bare=True))
        return margins

    def _element_margins(self, leaf: Formula, is_bare: bool = False) -> Any:
        if comparison := leaf.comparison:
            if comparison.has_margin:
                sides = self.sides(comparison)
                return arithmetic.margins(*sides, self.has_gap or self.has_opening_gap)
            if comparison.function in ("all", "any"):
                each = self._condition_margins(comparison.conditions[0])
                return each.min(axis=0) if comparison.function == "all" else each.max(axis=0)
        elif (meant := self.names.meaning(leaf.label)).kind is Kind.DEFINED_CONDITION:
            return self.definitions.measured(meant.name, self._margins, self._condition_margins)
        return arithmetic.infinite(self.flags(leaf, is_bare))

    def _condition_margins(self, condition: Formula) -> Values:
        return evaluate(self.margin_algebra(of_elements=True), condition, {})

    def _run(self, expression: Expression) -> Any:
        if self.length <= _ROWS or not expression.is_plain:
            return super()._run(expression)
        lookup = {operand: self.value(operand) for operand in expression.operands}
        if {np.ndim(value) for value in lookup.values()} != {1}:
            return super()._run(expression)
        values = np.empty(self.length)
        for start in range(0, self.length, _ROWS):
            rows = {name: column[start : start + _ROWS] for name, column in lookup.items()}
            values[start : start + _ROWS] = arithmetic.value_of(expression, rows.__getitem__)
        return values

    def remember(self, expression: Expression, position: int, operand: Any) -> Any:
        operation: Any = expression.terms[position]
        operand = operand if np.ndim(operand) else np.broadcast_to(operand, self.length)
        if operation.symbol == "latest":
            return memory.latest(operand)
        self.has_opening_gap = True
        if operation.symbol not in SUMMING:
            return memory.earlier(operand, operation.steps or 1)
        opening = 1 + self.definitions.reach(expression.terms[:position])
        return memory.totals(operand, operation.steps, opening)

    def is_opening(self, reach: int) -> Any:
        return np.arange(self.length) <= reach

    def _step(self, index: int) -> int:
        return self.trace.start + index

    def _read(self, kind: Kind, name: str) -> Any:
        values = self._column(name, kind)
        if name not in data_of(self.trace).gapless and np.isnan(values.min()):
            missing = np.isnan(values)
            self.has_opening_gap = True
            self.has_gap |= bool(missing[..., 1:].any())
            if missing.all():  # It has no known shape, so it may stand for a number or a vector.
                self.empty.add(name)
                return np.atleast_2d(values)
        return values

    def _read_flags(self, kind: Kind, name: str) -> Any:
        found = self._ending(name) if kind is Kind.ENDING else data_of(self.trace).bits(name)
        return bits.unpack(found, self.length)

    def _column(self, name: str, kind: Kind = Kind.LABEL) -> Values:
        trace = self.trace
        data = data_of(self.trace)
        column = name if name in data.signals else name.partition("[")[0]
        if fault := data.number_notes.get(name) or data.number_notes.get(column):
            raise RsaError(str(fault))
        if (
            name in data.signals
            and data.signals[name].ndim == 1
            and name not in (data.shapes or ())
        ):
            return data.signals[name]
        if kind is Kind.SIGNAL:
            return self.arrays.picked(name, self._column)
        if kind is Kind.UNKNOWN:
            known = names_in(trace).union(self.definitions)
            hint = advice.unknown_number(name, known)
            is_recorded = data.rules and trace.ended
            if is_recorded and step_path(name) and not ("." in name and nearest(name, known)):
                hint = advice.unrecorded_path(known)
            raise RsaError(
                f"{brief(name)} is used as a number, but the trace has nothing by that name; {hint}"
            )
        values: Values = self._read_flags(kind, name).astype(np.float64)
        if (given := data.given.get(name)) is not None:
            values[np.setdiff1d(np.arange(self.length), given)] = np.nan
        return values

    def _ending(self, name: str) -> int:
        if self.trace.ended is None:
            raise RsaError(
                f"{brief(name)} is true at the last step of a trace that ended so, but this trace "
                "does not say how it ended; give it `ended`. In a table, its last row must be true "
                "in an --end-column that is named like `terminated` or `truncated`"
            )
        return int(self.trace.ended == name)
