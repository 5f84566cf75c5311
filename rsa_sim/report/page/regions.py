"""The charts of a diagnosis: the episodes on a region's features, with the region drawn."""

import math
from itertools import combinations
from typing import Any, NamedTuple

from rsa_sim.errors import counted, shorten
from rsa_sim.questions.diagnose.regions import Bound
from rsa_sim.questions.diagnose.result import Points
from rsa_sim.report import wording
from rsa_sim.report.page.drawing import Axis, Chart, Link, named_axis, number_axis, scatter

_MOST_LEVELS = 5


class _Feature(NamedTuple):
    """Each episode's place on the axis, or None if it has none, and the region's two ends."""

    axis: Axis
    places: list[float | None]
    region: tuple[float, float]


def region_charts(rule: str, bounds: list[Bound], points: Points) -> list[Chart]:
    """One for each pair of features, of the episodes that are within the bounds on any third."""
    features = {
        name: _feature(name, values, [bound for bound in bounds if bound.name == name], turn)
        for turn, (name, values) in enumerate(points.values.items(), 1)
    }
    if len(features) == 1:
        lanes = [failed + scatter(n) for n, failed in enumerate(points.failed)]
        features[""] = _Feature(named_axis(["holds", "fails"]), [*lanes], (-0.5, 1.5))
    charts = []
    # A feature with many values goes across, where there is more room.
    names = sorted(features, key=lambda name: -len({*points.values.get(name, ())}))
    for pair in combinations(names, 2):
        (x, y) = map(features.__getitem__, pair)
        others = [b for b in bounds if b.name not in pair]
        chart = Chart("scatter", "", "", x.axis, y.axis)
        chart.band(x.region, [y.region[0]] * 2, [y.region[1]] * 2, "region")
        chosen = [
            n
            for n in sorted(range(len(points.names)), key=points.failed.__getitem__)
            if all(_is_within(points.values[bound.name][n], bound) for bound in others)
        ]
        for n in chosen:
            if (across := x.places[n]) is not None and (up := y.places[n]) is not None:
                look = "fails" if points.failed[n] else "holds"
                link = Link(points.positions[n], rule)
                chart.point(across, up, look, shorten(points.names[n], 200), link)
        chart.caption = chart.description = (
            f"{counted(len(chart.points), 'episode')} of the half that tested the region"
            + f", those with {' and '.join(map(str, others))}" * bool(others)
            + f"; {len(chosen) - len(chart.points):,} more have no finite value to draw"
            * (len(chosen) > len(chart.points))
        )
        charts.append(chart)
    return charts


def _feature(name: str, values: list[Any], bounds: list[Bound], turn: int) -> _Feature:
    known = {value for value in values if value is not None}
    finite = [value for value in known if bounds[0].relation != "==" and math.isfinite(value)]
    if len(finite) > _MOST_LEVELS:
        axis = number_axis([*finite, *(bound.value for bound in bounds)], name, margin=0.03)
        low = max([axis.low, *(bound.value for bound in bounds if bound.relation == ">")])
        high = min([axis.high, *(bound.value for bound in bounds if bound.relation == "<")])
        places = [v if v is not None and math.isfinite(v) else None for v in values]
        return _Feature(axis, places, (low, high))
    levels = sorted(known, key=str if bounds[0].relation == "==" else float)
    if is_many := len(levels) > _MOST_LEVELS and not finite:
        levels = [bounds[0].value]
    inside = [n for n, level in enumerate(levels) if all(_is_within(level, b) for b in bounds)]
    texts = [wording.group_value(level) for level in levels] + ["others"] * is_many
    numbers = {level: n for n, level in enumerate(levels)}
    places = [
        None if value is None else numbers.get(value, len(levels)) + scatter(n ** (turn + 1) % 997)
        for n, value in enumerate(values)
    ]
    ends = (inside[0] - 0.5, inside[-1] + 0.5) if inside else (-0.5, -0.5)
    return _Feature(named_axis(texts, name), places, ends)


def _is_within(value: Any, bound: Bound) -> bool:
    if value is None or bound.relation == "==":
        return bool(value == bound.value)
    return bool(value < bound.value if bound.relation == "<" else value > bound.value)
