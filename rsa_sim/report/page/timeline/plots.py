"""Plots of a trace's signals, with the thresholds that the rules compare them with."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from rsa_sim.engine.definitions import uses
from rsa_sim.engine.explain.signal_values import Compared, comparisons_behind
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.truth.arithmetic import is_vector
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.truth.operators import evaluate
from rsa_sim.errors import shorten
from rsa_sim.logic.expression import Comparison, Expression, arithmetic, call, named, number
from rsa_sim.logic.formula import Formula
from rsa_sim.report.page.timeline.columns import Columns

BYTES_PER_VALUE = 8
_MOST_LIMITS = 200
_DIGITS = 5

Number = float | str | None  # In JSON an infinity is text, and a missing value is null.


@dataclass
class Plot:
    """One quantity's line.

    Attributes:
        within: The `all` or `any` whose deciding element is drawn, if the quantity is a vector.
        limits: What it is compared with, each with the rules' leaves that do so: comparisons and
            defined labels.
    """

    expression: Expression
    within: Comparison | None = None
    limits: dict[Expression, list[Formula]] = field(default_factory=dict)

    def line_count(self, source: Leaves) -> int:
        return 1 + sum(not _is_constant(limit, source) for limit in self.limits)

    def data(
        self, source: Leaves, columns: Columns, numbers: Mapping[Formula, int]
    ) -> dict[str, Any]:
        """`numbers` has the page's number for each leaf."""
        text = self.expression.text
        values = _values(self.expression, source)
        limits = {limit: _values(limit, source) for limit in self.limits}
        if self.within:
            text = f"deciding element of {text}"
            values = _deciding_element(values, limits.values(), self.within, source)
        thresholds: list[dict[str, Any]] = []
        others = []
        for limit, levels in limits.items():
            used = {"facts": [numbers[fact] for fact in self.limits[limit]]}
            if levels.min() != levels.max():
                others.append(_line(limit.text, levels, columns, ()) | used)
            elif math.isfinite(levels[0]):
                thresholds.append({"text": shorten(limit.text, 40), "value": levels.item(0)} | used)
        facts = dict.fromkeys(fact for found in self.limits.values() for fact in found)
        missing = np.isnan(values)
        return _line(text, values, columns, [each["value"] for each in thresholds]) | {
            "gaps": columns.track(missing) if missing.any() else None,
            "thresholds": thresholds,
            "others": others,
            "facts": [numbers[fact] for fact in facts],
            "defines": shorten(", ".join(fact.label for fact in facts if fact.label), 200),
        }


def compared(facts: Iterable[Formula], source: Leaves) -> list[Plot]:
    """A plot for each quantity that some leaves compare, themselves or through definitions."""
    plots: dict[tuple[Expression, Comparison | None], Plot] = {}
    for fact in dict.fromkeys(facts):
        for each in comparisons_behind(source, [fact]):
            quantity, limit, within = _quantity_and_limit(each, source)
            plot = plots.setdefault((quantity, within), Plot(quantity, within))
            if limit in plot.limits or len(plot.limits) < _MOST_LIMITS:
                plot.limits.setdefault(limit, []).append(fact)
    return list(plots.values())


def other_signals(trace: Trace, source: Leaves, plots: list[Plot]) -> list[Plot]:
    """The trace's own single numbers that have no plot yet, under their name or another."""
    shown = {plot.expression.terms for plot in plots}
    shown |= {
        (source.definitions.resolved(name),)
        for name, *more in shown
        if isinstance(name, str) and not more
    }
    shown |= {(name,) for name in data_of(trace).number_notes}  # These cannot be read.
    return [
        Plot(named(name))
        for name, values in trace.signals.items()
        if values.ndim == 1 and (name,) not in shown and name not in source.definitions
    ]


def _quantity_and_limit(
    each: Compared, source: Leaves
) -> tuple[Expression, Expression, Comparison | None]:
    """The limit is a single number. If the quantity is not, its `all` or `any` comes third."""
    comparison, within = each
    left, relation, right, _ = comparison
    is_left_wide = is_vector(_values(left, source))
    is_right_wide = is_vector(_values(right, source))
    if not (is_left_wide or is_right_wide):
        return (right, left, None) if _is_constant(left, source) else (left, right, None)
    if is_left_wide and is_right_wide:
        vector = arithmetic(left, "-", right)
        limit = number(0.0)
    else:
        vector, limit = (left, right) if is_left_wide else (right, left)
    is_alone = within is None or within.conditions[0].comparison == comparison
    if within and not (is_alone and comparison.has_margin):
        return vector, limit, within
    # One `<` or `>` is decided by the least or the greatest element, which is a plainer name.
    must_be_high = (">" in relation) == is_left_wide
    is_any = within is not None and within.function == "any"
    return call("min" if must_be_high != is_any else "max", [vector]), limit, None


def _deciding_element(
    vector: Values, limits: Iterable[Values], within: Comparison, source: Leaves
) -> Values:
    """At each step, the truest element for `any` and the falsest for `all`.

    Equality has no margin, so of several the one that is nearest to a limit is taken.
    """
    condition = within.conditions[0]
    sign = -1.0 if within.function == "any" else 1.0
    with np.errstate(invalid="ignore"):
        distances = reduce(np.fmin, (np.abs(vector - limit) for limit in limits))
    margins = evaluate(source.margin_algebra(True), condition, {})
    keys = np.broadcast_arrays(distances, sign * margins, sign * source.condition(condition))
    return np.take_along_axis(vector, np.lexsort(keys, axis=0)[:1], axis=0).ravel()


def _values(expression: Expression, source: Leaves) -> Values:
    values: Values = source.at_each_step(source.calculate(expression))
    return values


def _is_constant(expression: Expression, source: Leaves) -> bool:
    return expression.is_plain and not any(source.definitions.expanded(uses(expression)))


def _line(text: str, values: Values, columns: Columns, limits: Iterable[float]) -> dict[str, Any]:
    least, greatest = columns.extremes(values)
    return {
        "text": shorten(text, 200),
        "least": _rounded(least, limits),
        "greatest": None if columns.widest == 1 else _rounded(greatest, limits),
    }


def _rounded(values: Values, limits: Iterable[float]) -> list[Number]:
    """To a few digits of their range, but never onto a limit or across it."""
    finite = values[np.isfinite(values)]
    digits = _DIGITS
    if len(finite) and (half_range := finite.max() / 2 - finite.min() / 2):
        size = np.abs(finite).max()
        digits += max(0, int(math.log10(size) - math.log10(half_range)))
        digits = max(digits, min(int(math.log10(size)) + 1, 16))
    elif len(finite):
        digits = 12
    rounded = np.array([float(f"{value:.{digits}g}") for value in values.tolist()])
    for limit in limits:
        is_moved = ((rounded < limit) != (values < limit)) | ((rounded > limit) != (values > limit))
        rounded = np.where(is_moved, values, rounded)
    return [v if math.isfinite(v) else None if math.isnan(v) else str(v) for v in rounded.tolist()]
