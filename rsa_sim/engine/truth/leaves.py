"""The values of a rule's leaves at every step of one trace."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from rsa_sim.engine import advice
from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions
from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.signals import Values, is_binary
from rsa_sim.engine.trace import Trace, data_of, has_label, names_in
from rsa_sim.engine.truth import arithmetic, bits
from rsa_sim.engine.truth.bits import Bits
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.engine.truth.ranks import Ranks
from rsa_sim.errors import RsaError, brief, nearest
from rsa_sim.logic.expression import Comparison, Expression
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.names import Pick, name_text, picks_of, step_path


class Leaves:
    """Each value is computed once. A name that the trace cannot supply is an `RsaError`.

    `gaps` has, for each name or expression that was read and has a missing value, the first
    such step after the trace's first, or 0 if there is no other. `empty` has the names that are
    missing at every step.
    """

    def __init__(self, trace: Trace, definitions: Definitions = NO_DEFINITIONS) -> None:
        self.trace, self.definitions, self.length = trace, definitions, len(trace)
        signals = data_of(trace).signals
        self.names = NameTable(
            definitions,
            trace.labels,
            signals,
            partial(has_label, trace),
            lambda name: "[" in name and _column_of(name, signals) is not None,
        )
        self.gaps: dict[str, int] = {}
        self.empty: set[str] = set()
        self._numbers: dict[str, Values] = {}
        self._conditions: dict[str, int] = {}
        self._margins: dict[str, Values] = {}
        self._compared: dict[Formula, int] = {}
        self._defined: set[str] = set()

    def bits(self, leaf: Formula, in_definition: bool = False) -> int:
        if not leaf.comparison:
            return self.label(leaf.label, in_definition)
        if leaf not in self._compared:
            flags = arithmetic.compare(*self._sides(leaf.comparison))
            self._compared[leaf] = bits.pack(flags)
        return self._compared[leaf]

    def margins(self, leaf: Formula, in_definition: bool = False) -> Values:
        if leaf.comparison and leaf.comparison.has_margin:
            sides = self._sides(leaf.comparison)
            return arithmetic.margins(*sides, may_have_gaps=bool(self.gaps))
        if (name := self.definitions.resolved(leaf.label)) in self.definitions:
            if name not in self._margins:
                self._define_margins(name)
            if name in self._margins:
                return self._margins[name]
        return arithmetic.infinite(bits.unpack(self.bits(leaf, in_definition), self.length))

    def margin_algebra(self, in_definition: bool = False) -> Ranks:
        true = np.broadcast_to(np.inf, self.length)
        return Ranks(true, np.inf, partial(self.margins, in_definition=in_definition))

    def label(self, name: str, in_definition: bool = False) -> int:
        kind, name = self.names.meaning(name, is_bare=not in_definition)
        if kind is Kind.DEFINED_CONDITION:
            self._define(name)
            return self._conditions[name]
        if kind in (Kind.DEFINED_NUMBER, Kind.SIGNAL):
            return self._as_label(name)
        return self._ending(name) if kind is Kind.ENDING else data_of(self.trace).bits(name)

    def number(self, name: str) -> Values:
        """A name's value at each step. The result is shared: do not change it."""
        if name not in self._numbers:
            kind, target = self.names.meaning(name)
            if kind is Kind.DEFINED_NUMBER:
                self._define(target)
            elif target not in self._numbers:
                self._numbers[target] = self._noted(target, self._read(kind, target))
            self._numbers[name] = self._numbers[target]
        return self._numbers[name]

    def calculate(self, expression: Expression, name: str = "") -> Values:
        values = arithmetic.calculate(expression, self.number, self.length)
        if len(expression.terms) > 1 and np.isnan(values.min()):
            # Its own gaps are those that its operands do not explain, as for sqrt(-1).
            missing = np.isnan(values)
            for operand in expression.names:
                missing &= ~np.isnan(self.number(operand))
            if missing.any():
                self.gaps[name or expression.text] = _first_gap(missing)
        return values

    def is_signal(self, name: str) -> bool:
        return self.names.meaning(name, is_bare=True).kind in (Kind.DEFINED_NUMBER, Kind.SIGNAL)

    def _sides(self, comparison: Comparison) -> tuple[Values, str, Values]:
        left, relation, right = comparison
        return self.calculate(left), relation, self.calculate(right)

    def _define(self, wanted: str) -> None:
        """Those that it uses come first, so a long chain of definitions needs no recursion."""
        for name in (
            () if wanted in self._defined else self.definitions.behind([wanted], self._defined)
        ):
            tree = self.definitions[name]
            if isinstance(tree, Expression):
                self._numbers[name] = self.calculate(tree, name)
            elif not tree.label:
                algebra = Bits(self.length, partial(self.bits, in_definition=True))
                self._conditions[name] = evaluate(algebra, tree, {})
            self._defined.add(name)

    def _define_margins(self, wanted: str) -> None:
        for name in self.definitions.behind([wanted], self._margins):
            tree = self.definitions[name]
            if isinstance(tree, Formula) and not tree.label:
                self._margins[name] = evaluate(self.margin_algebra(True), tree, {})

    def _read(self, kind: Kind, name: str) -> Values:
        trace, data = self.trace, data_of(self.trace)
        if kind is Kind.DEFINED_CONDITION:
            return bits.unpack(self.label(name), self.length).astype(np.float64)
        column = name if name in data.signals else name.partition("[")[0]
        if fault := data.number_notes.get(name) or data.number_notes.get(column):
            raise RsaError(str(fault))
        if kind is Kind.SIGNAL and (signal := picked_signal(name, data.signals)) is not None:
            return signal
        if kind is Kind.UNKNOWN:
            known = names_in(trace).union(self.definitions)
            hint = advice.unknown_number(name, known)
            is_recorded = data.rules and trace.ended
            if is_recorded and step_path(name) and not ("." in name and nearest(name, known)):
                hint = advice.unrecorded_path(known)
            raise RsaError(
                f"{brief(name)} is used as a number, but the trace has nothing by that name; {hint}"
            )
        values = bits.unpack(self.label(name, True), self.length).astype(np.float64)
        if (given := data_of(trace).given.get(name)) is not None:
            values[np.setdiff1d(np.arange(self.length), given)] = np.nan
        return values

    def _noted(self, name: str, values: Values) -> Values:
        if name not in data_of(self.trace).gapless and np.isnan(values.min()):
            missing = np.isnan(values)
            self.gaps[name] = _first_gap(missing)
            if missing.all():
                self.empty.add(name)
        return values

    def _as_label(self, name: str) -> int:
        values = self.number(name)
        # An env leaves keys out of `info`, and reset has no action, so a path may have gaps.
        known = np.where(np.isnan(values), 0, values) if step_path(name) else values
        if not is_binary(known):
            odd = (known != 0) & (known != 1)
            index = int((odd * (1 + ~np.isnan(known))).argmax())  # A number before a gap.
            raise not_a_label(name, values[index], self.trace.start + index)
        return bits.pack(known == 1)

    def _ending(self, name: str) -> int:
        if self.trace.ended is None:
            raise RsaError(
                f"{brief(name)} is true at the last step of a trace that ended so, but this trace "
                "does not say how it ended; give it `ended`. In a table, its last row must be true "
                "in an --end-column that is named like `terminated` or `truncated`"
            )
        return int(self.trace.ended == name)


def not_a_label(name: str, value: float, step: int | None) -> RsaError:
    shown = "missing" if np.isnan(value) else f"{value:.6g}"
    place = "" if step is None else f" at step {step}"
    return RsaError(
        f"{brief(name)} is used as a label, but it is {shown}{place}, not true, false, 1 or 0; "
        f"compare it, as in `{name_text(name)} > 0`"
    )


def picked_signal(name: str, signals: Mapping[str, Values]) -> Values | None:
    """The signal with this name, or that which a path picks from a column of vectors."""
    if (found := _column_of(name, signals)) is None:
        return None
    return _picked(found[0], signals[found[0]], found[1])


def _column_of(name: str, signals: Collection[str]) -> tuple[str, list[Pick]] | None:
    if name in signals:
        return name, []
    for head in sorted((s for s in signals if name.startswith(f"{s}[")), key=len, reverse=True):
        if picks := picks_of(name[len(head) :]):
            return head, picks
    return None


def _first_gap(missing: bits.Flags) -> int:
    return int(missing[1:].argmax()) + 1 if missing[1:].any() else 0


def _picked(name: str, column: Values, picks: list[Pick]) -> Values:
    indexes = [index for pick in picks for index in (pick if isinstance(pick, tuple) else [pick])]
    shape = column.shape[1:]
    fits = len(indexes) == len(shape) and all(
        isinstance(index, int) and -size <= index < size
        for index, size in zip(indexes, shape, strict=True)
    )
    if fits:
        picked: Values = column[(slice(None), *indexes)]  # type: ignore[arg-type]
        return picked
    if not shape:
        raise RsaError(f"{brief(name)} is one number at each step, so it takes no index")
    first, last = ",".join("0" for _ in shape), ",".join(str(size - 1) for size in shape)
    raise RsaError(
        f"{brief(name)} has the shape {shape} at each step; pick one number, "
        f"from {name_text(name)}[{first}] to {name_text(name)}[{last}]"
    )
