"""Windows in seconds on a million uneven rows, over the same rules in steps, in CPU time."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks.measure import race, ratio, report
from rsa_sim import Trace, assess, audit

ROWS = 1_000_000
MEAN_INTERVAL = 0.01  # In seconds.
WIDTHS = 10, 1000, 100_000  # In steps.
DUTIES = ["F[0,{high}] y < 0.1", "y > 0.2 U[{low},{high}] y < 0.1", "O[0,{high}] y < 0.1"]


def verdict(rule: str, trace: Trace) -> object:
    return assess(rule, trace)["1"].step


def tally(rule: str, trace: Trace) -> object:
    return audit(rule, [trace])


def cost(task: Callable[[str, Trace], object], rule: str, columns: Any, times: Any) -> object:
    return task(rule, Trace.from_columns(columns, times=times))


def run() -> None:
    draw = np.random.default_rng(0)
    columns = {"x": draw.random(ROWS), "y": draw.random(ROWS)}
    times = draw.exponential(MEAN_INTERVAL, ROWS).cumsum()
    for what, task in (("an audit, with margin and lapses", tally), ("the verdict alone", verdict)):
        ratios = []
        for duty, width in product(DUTIES, WIDTHS):
            rule = f"G(x > 0.9 -> {duty})"
            in_seconds = rule.format(low=f"{2 * MEAN_INTERVAL}s", high=f"{width * MEAN_INTERVAL}s")
            uneven = partial(cost, task, in_seconds, columns, times)
            in_steps = partial(cost, task, rule.format(low=2, high=width), columns, None)
            ratios.append(ratio(*race(uneven, in_steps, rounds=3, clock=time.process_time)))
        report(f"1,000,000 rows, {what}: worst case", max(ratios))
        report("  best case", min(ratios))
