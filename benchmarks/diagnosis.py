"""`diagnose` against the audit of the same episodes, and its growth with their number."""

from functools import partial

import numpy as np

from benchmarks.measure import agree, race, ratio, report
from benchmarks.memory import peak
from rsa_sim import Trace, audit, diagnose

RULES = {"slow": "G(speed < 1)", "safe": "G !crash"}
_STEPS = 10


def episodes(count: int) -> list[Trace]:
    """Short ones, whose audit is quick. They have 10 conditions and 10 signals."""
    draw = np.random.default_rng(0)
    traces = []
    for row in draw.random((count, 10)).tolist():
        columns = {f"s{n}": values for n, values in enumerate(draw.random((9, _STEPS)))}
        columns["speed"] = draw.random(_STEPS) * (1.2 if row[0] > 0.7 and row[1] < 0.4 else 1.002)
        columns["crash"] = draw.random(_STEPS) < 0.01
        conditions = {f"c{n}": value for n, value in enumerate(row)}
        traces.append(Trace.from_columns(columns, conditions=conditions))
    return traces


def run() -> None:
    many = episodes(100_000)
    large, usual = (partial(diagnose, RULES, traces) for traces in (many, many[:10_000]))
    agree([bound.name for bound in usual()["slow"].where or []], ["c0", "c1"], "the region")
    audited, diagnosed, fewer = race(partial(audit, RULES, many), large, usual, rounds=3)
    what = "diagnose on 100,000 episodes with 20 features"
    report(f"{what}, over their audit", ratio(diagnosed, audited))
    report("  its time over that of 10,000 episodes", ratio(diagnosed, fewer))
    report("  its memory beyond the input", peak(large) / 1e6, "MB")
    report("  the same for 10,000 episodes", peak(usual) / 1e6, "MB")
    # The quickest audit there is: two steps of labels, already in memory.
    rows = np.random.default_rng(0).random((100_000, 20)).tolist()
    names = [f"c{n}" for n in range(20)]
    many = [
        Trace([[], ["crash"] * (row[0] > 0.8)], conditions=dict(zip(names, row, strict=True)))
        for row in rows
    ]
    times = race(*(partial(work, RULES["safe"], many) for work in (diagnose, audit)), rounds=3)
    report("the same with two steps of labels, over their audit", ratio(*times))
