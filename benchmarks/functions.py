"""Functions that look back, against pandas, and at other sizes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import agree, race, ratio, report
from benchmarks.memory import peak
from rsa_sim import RuleMonitor, Trace, assess

STEPS = 2_000_000
RULE = "G(total(abs(diff(x)), {}) < 900)"


def ours(x: Any, steps: int = 1000) -> bool:
    return assess(RULE.format(steps), Trace.from_columns({"x": x})).holds


def theirs(x: Any) -> bool:
    return bool((pd.Series(x).diff().abs().fillna(0).rolling(1000, 1).sum() < 900).all())


def follow(steps: int, values: list[dict[str, float]]) -> None:
    monitor = RuleMonitor(RULE.format(steps))
    for step in values:
        monitor.step(step)


def run() -> None:
    long = np.random.default_rng(0).random(10 * STEPS)
    x = long[:STEPS]
    for scale in (1, 3):  # The rule holds, and it fails.
        agree((ours(scale * x), theirs(scale * x)), (scale == 1,) * 2, RULE)
    peer, usual, wide, tenfold = race(
        partial(theirs, x), partial(ours, x), partial(ours, x, 100_000), partial(ours, long)
    )
    report("a total of changes on 2,000,000 steps, against pandas", ratio(peer, usual))
    report("  its time over 100,000 steps, over that for 1,000", ratio(wide, usual))
    report("  its time on ten times the steps, over that", ratio(tenfold, usual))
    report("  its memory likewise", peak(partial(ours, long)) / peak(partial(ours, x)))
    values = [{"x": value} for value in x[:30_000].tolist()]
    times = race(partial(follow, 10_000, values), partial(follow, 10, values), rounds=3)
    report("a live step of a total over 10,000 steps, over that for 10", ratio(*times))
