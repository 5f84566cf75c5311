"""Memory, as tracemalloc counts it, which includes NumPy's arrays."""

import gc
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from benchmarks import wrappers
from benchmarks.measure import agree, race, ratio, report
from benchmarks.offline import outcomes
from benchmarks.workloads import Columns
from rsa_sim import Trace, assess, audit, load_scenario, read_traces
from rsa_sim.envs import AuditRules, MonitorRules


def peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def long_trace() -> None:
    vehicle = load_scenario("autonomous-vehicle")
    steps = [step for trip in vehicle.traces.values() for step in trip]
    labels = frozenset[str]().union(*steps)

    def work(found: Columns) -> object:
        return outcomes(vehicle.rules, Trace.from_columns(found))

    short, long = (
        {label: np.resize([label in step for step in steps], size) for label in labels}
        for size in (10**6, 10**7)
    )
    report(
        "21 rules on 10,000,000 steps: memory beyond the input",
        peak(partial(work, long)) / 1e6,
        "MB",
    )
    report(
        "  its time over that of 1,000,000 steps",
        ratio(*race(partial(work, long), partial(work, short))),
    )


def early_breach() -> None:
    draw = np.random.default_rng(0)
    found = {label: np.resize(draw.random(10**6) < 0.3, 10**8) for label in "abc"}

    def verdict() -> Any:
        rule = assess("G(a -> !c W b)", Trace.from_columns(found))["1"]
        agree(rule.step < 1000, True, "the rule breaks early")
        return rule

    def reason() -> object:
        why = verdict().why()
        return str(why), why.evidence

    what = "reason for an early breach in 100,000,000 steps: time over verdict's"
    report(what, ratio(*race(reason, verdict, rounds=3)))
    report("  its memory over the verdict's", peak(reason) / peak(verdict))


def long_training(log: Path) -> None:
    env = MonitorRules(gymnasium.make("CartPole-v1"), wrappers.RULES, wrappers.LABELS)
    audited = AuditRules(env, wrappers.RULES, wrappers.LABELS, log=log)
    draw = np.random.default_rng(0)
    held = []
    tracemalloc.start()
    for _ in range(20):
        wrappers.play(audited, draw.integers(2, size=50_000).tolist())
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # Caches fill and are emptied, so the highest readings are compared.
    report(
        "both wrappers and a log: memory in a million steps, 2nd half over 1st",
        max(held[10:]) / max(held[:10]),
    )
    report("  the most that they held", max(held) / 1e6, "MB")
    longer = log.with_name("longer.jsonl")
    longer.write_bytes(log.read_bytes() * 4)
    once, fourfold = (peak(partial(audit, None, read_traces(path))) for path in (log, longer))
    report("auditing that log: peak memory", once / 1e6, "MB")
    report("  for a log four times as long, over that", fourfold / once)


def run() -> None:
    long_trace()
    early_breach()
    with tempfile.TemporaryDirectory() as folder:
        long_training(Path(folder, "training.jsonl"))
