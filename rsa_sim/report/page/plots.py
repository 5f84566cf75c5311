"""Plots of a trace's signals, with the thresholds that the rules compare them with."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsa_sim.engine.definitions import uses
from rsa_sim.engine.explain.signal_values import Compared, comparisons_behind
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.truth.arithmetic import is_vector
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.errors import shorten
from rsa_sim.logic.expression import Expression, arithmetic, call, named, number
from rsa_sim.logic.formula import Formula
from rsa_sim.report.page.columns import Columns

BYTES_PER_VALUE = 8
_MOST_LIMITS = 4
_DIGITS = 5

Number = float | str | None  # In JSON an infinity is text, and a missing value is null.


@dataclass
class Plot:
    """`facts` are the comparisons and defined labels, among the rules' leaves, that rest on it."""

    expression: Expression
    limits: dict[Expression, None] = field(default_factory=dict)
    facts: dict[Formula, None] = field(default_factory=dict)

    def shown_limits(self) -> list[Expression]:
        return list(self.limits)[:_MOST_LIMITS]

    def data(self, source: Leaves, columns: Columns) -> dict[str, Any]:
        values = source.at_each_step(source.calculate(self.expression))
        limits = {
            limit.text: source.at_each_step(source.calculate(limit))
            for limit in self.shown_limits()
        }
        fixed = {text: float(v[0]) for text, v in limits.items() if v.min() == v.max()}
        return _line(self.expression.text, values, columns, fixed.values()) | {
            "gaps": columns.track(missing) if (missing := np.isnan(values)).any() else None,
            "thresholds": [
                {"text": shorten(text, 40), "value": value}
                for text, value in fixed.items()
                if math.isfinite(value)
            ],
            "others": [_line(t, v, columns, ()) for t, v in limits.items() if t not in fixed],
        }


def compared(facts: Iterable[Formula], source: Leaves) -> list[Plot]:
    """A plot for each quantity that some leaves compare, themselves or through definitions."""
    plots: dict[Expression, Plot] = {}
    for fact in facts:
        for each in comparisons_behind(source, [fact]):
            left, right = _as_single_numbers(each, source)
            quantity, limit = (right, left) if _is_constant(left, source) else (left, right)
            plot = plots.setdefault(quantity, Plot(quantity))
            plot.limits[limit] = plot.facts[fact] = None
    return list(plots.values())


def other_signals(trace: Trace, source: Leaves, plots: list[Plot]) -> list[Plot]:
    """The trace's own single numbers that have no plot yet, under their name or another."""
    shown = {plot.expression.terms for plot in plots}
    shown |= {
        (source.definitions.resolved(name),)
        for name, *more in shown
        if isinstance(name, str) and not more
    }
    return [
        Plot(named(name))
        for name, values in trace.signals.items()
        if values.ndim == 1 and (name,) not in shown and name not in source.definitions
    ]


def _as_single_numbers(each: Compared, source: Leaves) -> tuple[Expression, Expression]:
    """A vector is drawn as its least or greatest element, whichever decides the comparison."""
    (left, relation, right, _), within = each
    wide = [is_vector(source.at_each_step(source.calculate(side))) for side in (left, right)]
    is_any = within is not None and within.function == "any"
    ends = ["min", "max"] if (">" in relation) != is_any else ["max", "min"]
    if all(wide):
        return call(ends[0], [arithmetic(left, "-", right)]), number(0.0)
    return call(ends[0], [left]) if wide[0] else left, call(ends[1], [right]) if wide[1] else right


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
