"""Each rule's rate, and the return, over the course of many traces."""

from itertools import groupby
from typing import NamedTuple

from rsa_sim.engine.tally.summary import Summary

_FEWEST_TRACES = 20
_MOST_POINTS = 100


class Chart(NamedTuple):
    """`path` is SVG path data on a square of 100."""

    title: str
    is_return: bool
    top: str
    bottom: str
    path: str
    description: str


def bin_width(summary: Summary) -> int:
    unit = summary._returns.width
    wanted = max(-(-summary.traces // _MOST_POINTS), min(10, summary.traces // 10), 1)
    return -(-wanted // unit) * unit


def charts(summary: Summary, most: int) -> list[Chart]:
    if summary.traces < _FEWEST_TRACES:
        return []
    count, width = summary.traces, bin_width(summary)
    places = [50 * (first + min(first + width, count)) / count for first in range(0, count, width)]
    drawn = []
    returns = summary._returns.means(count, width)
    if known := [value for value in returns if value is not None]:
        low, high = min(known), max(known)
        low, high = (low, high) if high - low > 1e-9 * abs(high) else (low - 1, high + 1)
        text = f"from {known[0]:.4g} at first to {known[-1]:.4g} at last"
        drawn.append(
            Chart(
                "mean return",
                True,
                f"{high:.4g}",
                f"{low:.4g}",
                _path(places, returns, low, high),
                text,
            )
        )
    for name, tally in list(summary.items())[:most]:
        rates = tally._history.means(count, width)
        if known := [value for value in rates if value is not None]:
            text = f"holds in {known[0]:.0%} at first and {known[-1]:.0%} at last"
            drawn.append(Chart(name, False, "100%", "0%", _path(places, rates, 0, 1), text))
    return drawn


def _path(places: list[float], values: list[float | None], low: float, high: float) -> str:
    """A line that is broken wherever there is no value."""
    points = [
        None if y is None else f"{x:.2f},{100 * (high - y) / (high - low or 1):.2f}"
        for x, y in zip(places, values, strict=True)
    ]
    runs = (list(filter(None, run)) for is_drawn, run in groupby(points, key=bool) if is_drawn)
    return " ".join(f"M{run[0]} L{' '.join(run)}" for run in runs)
