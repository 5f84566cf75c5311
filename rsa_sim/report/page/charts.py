"""Learning curves: each rule's rate, and the return, against environment steps."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from rsa_sim.engine.tally.history import Bins, Floats, History
from rsa_sim.engine.tally.statistics import clopper_pearson
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import Tally, details_of

_FEWEST_TRACES = 20
_MOST_POINTS = 60
_MERGES = (np.add, np.add, np.minimum, np.maximum)  # For each field of Bins.
_MOST_GAPS = 4.9  # Just under 5, which would mark a rate at every 20%.


class Tick(NamedTuple):
    place: float  # In percent, from the left or from the top.
    text: str


class Chart(NamedTuple):
    """`line` and `band` are SVG path data on a square of 100."""

    title: str
    kind: str  # "return", "rate" or "margin"
    ticks: list[Tick]
    line: str
    band: str
    description: str


class Curves:
    """Charts with one axis. A point is about `width` episodes, at the middle of their steps."""

    def __init__(self, summary: Summary, tallies: Iterable[Tally]) -> None:
        self._traces = traces = summary.traces
        unit = totals_of(summary).returns.width
        self._unit, units = unit, -(-traces // unit)
        points = max(1, min(_MOST_POINTS, max(traces // 20, 8), units // 2))
        # The stored bins are shared out evenly, so that the last point is no mere remainder.
        self._firsts = np.arange(points) * units // points
        self.width, self.is_exact = round(traces / points), not units % points + traces % unit
        lengths = totals_of(summary).lengths.bins(traces, unit)
        # An episode's first step is its reset, which is no step of the environment.
        steps = lengths.total - lengths.size
        self.unit = "environment steps" if steps.any() else "episodes"
        edges = np.append(0, np.cumsum(steps if steps.any() else lengths.size))
        total, bounds = edges[-1], edges[[*self._firsts, units]]
        self._places = 50 * (bounds[:-1] + bounds[1:]) / total
        positions = np.append(0, np.cumsum(lengths.size))
        self.files = [
            Tick(100 * np.interp(position, positions, edges) / total, name)
            for position, name in totals_of(summary).files
        ]
        self.ticks = [
            Tick(100 * at / total, _short(at))
            for at in round_numbers(0, total, 6)
            if at.is_integer()
        ]
        charts = [self._amounts("return", "return", totals_of(summary).returns)]
        for tally in tallies if traces >= _FEWEST_TRACES else ():
            charts += [
                self._rates(tally),
                self._amounts(tally.name, "margin", details_of(tally).margins),
            ]
        self.charts = [chart for chart in charts if chart and traces >= _FEWEST_TRACES]

    def _bins(self, history: History) -> Bins:
        fields = zip(_MERGES, history.bins(self._traces, self._unit), strict=True)
        with np.errstate(over="ignore", invalid="ignore"):
            return Bins(*(merge.reduceat(field, self._firsts) for merge, field in fields))

    def _rates(self, tally: Tally) -> Chart | None:
        if not (bins := self._bins(details_of(tally).history)).size.any():
            return None
        counts = zip(bins.total.tolist(), bins.size.tolist(), strict=True)
        low, high = np.array([clopper_pearson(int(held), int(n - held)) for held, n in counts]).T
        return self._chart(tally.name, "rate", bins, (low, high), (0, 1), "{:.0%}".format)

    def _amounts(self, title: str, kind: str, history: History) -> Chart | None:
        bins = self._bins(history)
        least, greatest = float(bins.least.min()), float(bins.greatest.max())
        if not math.isfinite(4 * (greatest - least)) or not np.isfinite(bins.total).all():
            return None
        if greatest - least <= 1e-9 * abs(greatest):
            least, greatest = least - max(abs(least), 1), greatest + max(abs(least), 1)
        return self._chart(
            title, kind, bins, (bins.least, bins.greatest), (least, greatest), _short
        )

    def _chart(
        self,
        title: str,
        kind: str,
        bins: Bins,
        band: tuple[Floats, Floats],
        extent: tuple[float, float],
        text: Callable[[float], str],
    ) -> Chart:
        def place(value: float) -> float:
            return 100 * (extent[1] - value) / (extent[1] - extent[0])

        def points(values: Floats, run: Iterable[int]) -> str:
            return " ".join(f"{self._places[n]:.2f},{place(values[n]):.2f}" for n in run)

        known, means = np.flatnonzero(bins.size), bins.total / np.maximum(bins.size, 1)
        # The line breaks wherever there is no value.
        runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        return Chart(
            title,
            kind,
            [Tick(place(tick), text(tick)) for tick in round_numbers(*extent, _MOST_GAPS)],
            " ".join(f"M{points(means, run[:1])} L{points(means, run)}" for run in runs),
            " ".join(f"M{points(band[0], run)} {points(band[1], run[::-1])}Z" for run in runs),
            f"{kind} from {text(means[known[0]])} at first to {text(means[known[-1]])} at last",
        )


def round_numbers(low: float, high: float, most_gaps: float) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten, from `low` to `high`."""
    rough = (high - low) / most_gaps
    power = 10.0 ** math.floor(math.log10(rough))
    gap = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
    return [n * gap for n in range(math.ceil(low / gap), math.floor(high / gap) + 1)]


def _short(number: float) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if size <= abs(number) < 1000 * size:
            return f"{number / size:.6g}{suffix}"
    return f"{number:.6g}"
