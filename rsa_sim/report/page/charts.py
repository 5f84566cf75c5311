"""The charts of a summary: learning curves, and a rule's rate against a limit."""

import math
from collections.abc import Iterable

import numpy as np

from rsa_sim.questions.audit.history import Bins, Floats, History
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import Tally, details_of, draw_count, judged_count
from rsa_sim.report.page.drawing import (
    RATES,
    Axis,
    Chart,
    count_axis,
    distinct_parts,
    number_axis,
    short,
)
from rsa_sim.statistics.intervals import clopper_pearson

_MOST_POINTS = 60
_MOST_LIMITS = 200
_RATE_CAPTION = "holds, with its 95% interval"


class Curves:
    """Charts with one axis. A point is about `width` episodes, at the middle of their steps."""

    def __init__(self, summary: Summary, tallies: Iterable[Tally]) -> None:
        totals = totals_of(summary)
        self._traces, self._unit = traces, unit = summary.traces, totals.returns.width
        units = -(-traces // unit)
        points = max(1, min(_MOST_POINTS, max(traces // 20, 8), units // 2))
        # The stored bins are shared out evenly, so that the last point is no mere remainder.
        self._firsts = np.arange(points) * units // points
        self.width = round(traces / points)
        self.is_exact = not units % points + traces % unit
        lengths = totals.lengths.bins(traces, unit)
        # An episode's first step is its reset, which is no step of the environment.
        steps = lengths.total - lengths.size
        self.unit = "environment steps" if steps.any() else "episodes"
        edges = np.append(0, np.cumsum(steps if steps.any() else lengths.size))
        bounds = edges[[*self._firsts, units]]
        self._axis = count_axis(edges[-1])
        self._places = (bounds[:-1] + bounds[1:]) / 2
        self.files = list(distinct_parts(name for _, name in totals.files).values())
        positions = np.append(0, np.cumsum(lengths.size))
        self._file_ends = [float(np.interp(at, positions, edges)) for at, _ in totals.files[1:]]
        charts = [self._amounts("return", "return", totals.returns)]
        for tally in tallies:
            margins = details_of(tally).margins
            charts += [self._rates(tally), self._amounts(tally.name, "margin", margins)]
        self.charts = list(filter(None, charts))

    def _bins(self, history: History) -> Bins:
        return history.bins(self._traces, self._unit).merged(self._firsts)

    def _rates(self, tally: Tally) -> Chart | None:
        if not (bins := self._bins(details_of(tally).history)).size.any():
            return None
        share = draw_count(tally) / judged_count(tally)  # Agents of one episode are one draw.
        held = share * bins.total
        failed = share * (bins.size - bins.total)
        band = np.array(list(map(clopper_pearson, held, failed))).T
        return self._chart(tally.name, "rate", _RATE_CAPTION, bins, band, RATES)

    def _amounts(self, title: str, kind: str, history: History) -> Chart | None:
        bins = self._bins(history)
        extent = float(bins.least.min()), float(bins.greatest.max())
        if not np.isfinite([*extent, *bins.total]).all():
            return None
        caption = "finite margins: " * (kind == "margin") + "mean and range"
        band = np.array([bins.least, bins.greatest])
        return self._chart(title, kind, caption, bins, band, number_axis(extent))

    def _chart(
        self, title: str, kind: str, caption: str, bins: Bins, band: Floats, y: Axis
    ) -> Chart:
        chart = Chart(kind, title, caption, self._axis, y)
        known = np.flatnonzero(bins.size)
        means = bins.total / np.maximum(bins.size, 1)
        for place in self._file_ends:
            chart.vertical(place)
        # The line breaks wherever there is no value.
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            chart.band(self._places[run].tolist(), band[0, run], band[1, run])
            chart.line(self._places[run], means[run])
        first, last = map("{:.0%}".format if y is RATES else short, means[known[[0, -1]]])
        chart.description = f"{kind} from {first} at first to {last} at last"
        return chart


def rate_against_limit(tally: Tally) -> Chart | None:
    """The rate that an audit would give at each value of the number of `tightest=`."""
    boundaries = details_of(tally).boundaries
    found = tally.tightest
    if boundaries is None or found is None:
        return None
    values, held, failed = boundaries.counts()
    if not (finite := values[np.isfinite(values)]).size or not boundaries.finished:
        return None
    x = number_axis(boundaries.sign * finite[[0, -1]], found.name, margin=0.08)
    caption = _RATE_CAPTION + ", over all groups" * bool(details_of(tally).groups)
    chart = Chart("rate", tally.name, caption, x, RATES)
    chosen = np.unique(np.linspace(0, len(finite), _MOST_LIMITS).round().astype(int))
    # Each rate stays as it is up to the next boundary.
    edges = np.clip(boundaries.sign * np.append(values[chosen], math.inf), x.low, x.high)
    limits = np.repeat(edges, 2)[1:-1]
    held = held[chosen]
    failed = failed[chosen]
    intervals = list(map(boundaries.interval, held.tolist(), failed.tolist()))
    low, high = np.repeat(np.array(intervals).T, 2, axis=1)
    chart.band(limits.tolist(), low, high)
    chart.line(limits, np.repeat(held / (held + failed), 2))
    if math.isfinite(found.value):
        chart.vertical(found.value, "tightest")
    if tally.required and tally.required < 1:
        chart.horizontal(tally.required)
        # The curve is low at one end, which leaves room there for the label.
        end, side = (x.low, "right") if boundaries.sign > 0 else (x.high, "left")
        chart.point(end, tally.required, f"level {side}", f"required {100 * tally.required:g}%")
        if found.passing_value is not None and math.isfinite(found.passing_value):
            chart.vertical(found.passing_value)
            chart.point(found.passing_value, 0, f"note {side}", "passes")
    return chart
