"""The signal values behind a comparison or a defined label, in words: "speed was 2.31"."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.errors import shorten
from rsa_sim.logic.expression import Comparison, Expression, Operation, pieces
from rsa_sim.logic.formula import Formula, Op, leaves
from rsa_sim.logic.names import name_text

_MOST_NAMES = 3
_MOST_STEPS = 5_000_000  # Past this, the search for the nearest step costs more than the reason.


class Compared(NamedTuple):
    """A comparison, and the `all(...)` or `any(...)` that it is in, if there is one."""

    comparison: Comparison
    within: Comparison | None


def readings(evaluation: Evaluation, parts: list[Formula], t: int) -> str:
    """The values that some leaves compare at a step, or "" if they compare none."""
    said: dict[str, str] = {}
    for comparison, within in _most_telling(evaluation.leaves, parts, t):
        for text, phrase in _Reading(evaluation.leaves, t, within).phrases(comparison).items():
            said.setdefault(text, phrase)
    for part in parts:
        if part.comparison and part.comparison.function in ("all", "any"):
            said |= _Reading(evaluation.leaves, t, part.comparison).flag_phrases(part.comparison)
    told = sorted(said.values(), key=lambda text: not text.endswith("missing"))
    return " and ".join(told[:_MOST_NAMES])


def deciding_clause(source: Leaves, call: Comparison, t: int) -> Formula:
    """The part of the condition in `all` or `any` that decided it, for the element that did."""
    clause = call.conditions[0]
    element = _deciding_element(source, call, t)

    def holds(part: Formula) -> bool:
        flags = source.at_each_step(source.condition(part))[..., t]
        return bool(flags[element] if flags.ndim else flags)

    truth = holds(clause)
    if truth == (call.function == "all"):
        return clause  # Every element had a part in that.
    while clause.op in ((Op.OR,) if truth else (Op.AND, Op.IMPLIES)):
        left, right = clause.children
        clause = left if clause.op is not Op.IMPLIES and holds(left) == truth else right
    return clause


def _deciding_element(source: Leaves, call: Comparison, t: int) -> int:
    condition = call.conditions[0]
    margins = evaluate(source.margin_algebra(True), condition, {})[:, t]
    order = np.lexsort((margins, source.condition(condition)[:, t]))
    return int(order[0] if call.function == "all" else order[-1])


def opening_steps(evaluation: Evaluation, parts: list[Formula], t: int) -> int:
    """If step `t` is too early for what some leaves compare, how many steps are; else 0."""
    source = evaluation.leaves
    most = 0
    for comparison, _ in _most_telling(source, parts):
        for side in (comparison.left, comparison.right):
            reach = source.definitions.reach(side.terms)
            if t <= reach:
                start = source.at_each_step(source.calculate(side))[..., : reach + 1]
                most = max(most, reach + bool(np.isnan(start[..., reach:]).any()))
    return most if t < most else 0


def nearest_step(evaluation: Evaluation, formula: Formula, steps: range) -> int | None:
    """Where a condition came nearest to its other truth value, if it compares numbers."""
    if formula.temporal or evaluation.leaves.length > _MOST_STEPS:
        return None
    if not _most_telling(evaluation.leaves, leaves(formula)):
        return None
    distances = np.abs(evaluation.margins(formula)[steps.start : steps.stop])
    return steps[int(distances.argmin())] if np.isfinite(distances.min()) else None


def comparisons_behind(source: Leaves, parts: list[Formula]) -> Iterator[Compared]:
    """Those among some leaves, in their definitions, and inside `rise`, `all` and `any`."""
    pending: list[tuple[Formula, Comparison | None]] = [(part, None) for part in parts]
    seen = set(pending)
    for leaf, within in pending:
        inner: Any = source.definitions.get(leaf.label)
        if (comparison := leaf.comparison) and not comparison.function:
            yield Compared(comparison, within)
        elif comparison:
            inner = comparison.conditions[0]
            within = None if comparison.function == "rise" else comparison
        if isinstance(inner, Formula):
            found = [(part, within) for part in leaves(inner) if (part, within) not in seen]
            pending += found
            seen.update(found)


def _most_telling(source: Leaves, parts: list[Formula], t: int | None = None) -> list[Compared]:
    """Given a step, the comparisons that did not decide their `all` or `any` there come last."""
    found = list(comparisons_behind(source, parts))
    aside: set[Compared] = set()
    for call in {each.within for each in found}:
        if call and t is not None:
            clause = leaves(deciding_clause(source, call, t))
            deciding = {each.comparison for each in comparisons_behind(source, clause)}
            aside.update(e for e in found if e.within == call and e.comparison not in deciding)
    found.sort(key=lambda each: (each in aside, not each.comparison.has_margin))
    return found[: 2 * _MOST_NAMES]


class _Reading:
    """The values at one step. Of a vector, it has the element that decided `within`."""

    def __init__(self, source: Leaves, t: int, within: Comparison | None) -> None:
        self._source = source
        self._t = t
        self._element = _deciding_element(source, within, t) if within else 0
        self._digits = 3

    def phrases(self, comparison: Comparison) -> dict[str, str]:
        """A phrase for each quantity that is compared, by its text."""
        sides = (comparison.left, comparison.right)
        found = [pieces(side, lambda operation: not operation.is_plain) for side in sides]
        quantities = {piece.text: piece for each in found for piece in each.values()}
        values = {text: self._value(quantity) for text, quantity in quantities.items()}
        left, right = map(_with_names_for, sides, found)
        with np.errstate(all="ignore"):
            self._digits = _digits(left, right, values)
            said = {text: self._phrase(quantities[text], value) for text, value in values.items()}
            for side in (left, right):
                is_whole = not any(math.isnan(values[name]) for name in side.names)
                if is_whole and np.isnan(arithmetic.value_of(side, values.__getitem__)):  # type: ignore[arg-type]
                    said.setdefault(side.text, f"{shorten(side.text, 50)} was missing")
        return said

    def flag_phrases(self, within: Comparison) -> dict[str, str]:
        """A phrase for each vector of true and false that `all(...)` or `any(...)` reads."""
        said = {}
        for leaf in leaves(within.conditions[0]):
            if leaf.label and self._source.is_signal(leaf.label):
                flags = Expression(name_text(leaf.label), (leaf.label,))
                value = self._value(flags)
                shown = "missing" if math.isnan(value) else "true" if value else "false"
                said[flags.text] = f"{self._name(flags, self._element)} was {shown}"
        return said

    def _value(self, quantity: Expression, steps_back: int = 0) -> float:
        at_each_step = self._source.at_each_step(self._source.calculate(quantity))
        values = at_each_step[..., self._t - steps_back]
        return float(values[self._element] if values.ndim else values)

    def _phrase(self, quantity: Expression, value: float) -> str:
        call = quantity.terms[-1]
        shown = _text(value, self._digits)
        if not isinstance(call, Operation):
            return f"{self._name(quantity, self._element)} was {shown}"
        operand = Expression(call.operand, quantity.terms[:-1])
        if call.symbol in ("min", "max"):
            elements = self._source.calculate(operand)[:, self._t]
            element = elements.argmin() if call.symbol == "min" else elements.argmax()
            if not np.isnan(elements).all():
                return f"{self._name(operand, int(element))} was {shown}"
        if call.symbol == "diff" and not math.isnan(value):
            before, after = (
                _text(self._value(operand, back), self._digits_of_change(operand, value))
                for back in (call.steps or 1, 0)
            )
            took = f" in {call.steps:,} steps" * (call.steps > 1)
            return f"{self._name(operand, self._element)} went from {before} to {after}{took}"
        if call.symbol == "count" and self._value(operand):
            span = f" in {call.steps:,} steps" * (call.steps > 1)
            name = shorten(operand.text, 50)
            came = f"{name} came" if " " not in name else f"`{name}` held"
            return f"{came} for the {_ordinal(int(value))} time{span}"
        return f"{self._name(quantity, self._element)} was {shown}"

    def _digits_of_change(self, operand: Expression, change: float) -> int:
        """Enough that the change can be read off the two values."""
        ratio = abs(self._value(operand) / change) if change else 1
        extra = math.ceil(math.log10(ratio)) if 1 < ratio < math.inf else 0
        return min(self._digits + extra, 17)

    def _name(self, quantity: Expression, element: int) -> str:
        source = self._source
        name = quantity.terms[0]
        text = shorten(quantity.text, 50)
        if not arithmetic.is_vector(source.at_each_step(source.calculate(quantity))):
            return text
        if len(quantity.terms) == 1 and isinstance(name, str):
            if name in source.definitions:
                return f"{text}[{element}]"
            if source.names.meaning(name).kind is Kind.SIGNAL:
                return shorten(name_text(source.arrays.elements(name).names[element]), 50)
        return f"element {element} of {text}"


def _with_names_for(side: Expression, found: dict[range, Expression]) -> Expression:
    """The expression with the text of each piece, as a name, in place of that piece."""
    terms = list(side.terms)
    for span, piece in reversed(found.items()):
        terms[span.start : span.stop] = [piece.text]
    return side._replace(terms=tuple(terms))


def _digits(left: Expression, right: Expression, values: dict[str, float]) -> int:
    """Enough that the values shown lie in the same order: 2.0004 is not "2" beside `x < 2`."""

    def verdict(digits: int) -> list[bool]:
        shown: Any = {name: float(f"{value:.{digits}g}") for name, value in values.items()}
        above, below = (arithmetic.value_of(side, shown.__getitem__) for side in (left, right))
        return [bool(arithmetic.compare(above, relation, below)) for relation in "<>"]

    exact = verdict(17)
    return next(digits for digits in range(3, 18) if verdict(digits) == exact)


def _text(value: float, digits: int) -> str:
    if math.isnan(value):
        return "missing"
    whole_digits = len(f"{abs(value):.0f}") if abs(value) < 1e15 else 0
    return f"{value + 0.0:.{max(digits, whole_digits)}g}"


def _ordinal(number: int) -> str:
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 * (number % 100 not in (11, 12, 13)))
    return f"{number:,}{suffix or 'th'}"
