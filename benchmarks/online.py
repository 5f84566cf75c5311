"""One step at a time, against sentil's and reelay's monitors on the past-time equivalent."""

from itertools import permutations
from typing import Any

import numpy as np
import reelay
import sentil

from benchmarks.measure import agree, race, ratio, report
from benchmarks.workloads import LABELS, atoms, kinds, label_sets
from rsa_sim import RuleMonitor

RULE = "G(muddy -> !inside W wiped)"
PAST = "historically(not (inside and ((not wiped) since (muddy and (not wiped)))))"
STEPS = 100_000


def compare(kind: str, steps: list[frozenset[str]]) -> None:
    one = RuleMonitor(RULE)
    theirs = sentil.OnlineMonitor(atoms(PAST))
    shapes = "G({} -> F {})", "G({} -> !washed W {})"
    twenty = RuleMonitor(
        [shape.format(*pair) for shape in shapes for pair in permutations(LABELS, 2)][:20]
    )
    order = sorted(LABELS[:3], key=theirs.symbol_index)
    packed = [
        (float(t), [1.0 if label in step else -1.0 for label in order])
        for t, step in enumerate(steps)
    ]
    named = [(t, dict(zip(order, values, strict=True))) for t, values in packed]
    flags = [{label: label in step for label in LABELS} for step in steps]

    def ours(monitor: RuleMonitor = one) -> list[Any]:
        monitor.reset()
        return [monitor.step(step) for step in steps]

    def with_sentil(update: Any, inputs: list[Any]) -> list[Any]:
        theirs.reset()
        return [update(t, values) for t, values in inputs]

    def with_reelay() -> list[Any]:
        monitor = reelay.discrete_timed_monitor(pattern=atoms(PAST, r"{\1}"), condense=False)
        return [monitor.update(step) for step in flags]

    intact = (np.cumsum([bool(broken) for broken in ours()]) == 0).tolist()
    agree(
        intact,
        [verdict.value > 0 for verdict in with_sentil(theirs.update, named)],
        "sentil online",
    )
    agree(intact, [verdict["value"] for verdict in with_reelay()], "reelay")
    single, many, by_name, by_place, by_reelay = race(
        ours,
        lambda: ours(twenty),
        lambda: with_sentil(theirs.update, named),
        lambda: with_sentil(theirs.update_packed, packed),
        with_reelay,
    )
    report(
        f"RuleMonitor.step on a {kind} trace, against sentil's faster call",
        min(ratio(by_name, single), ratio(by_place, single)),
    )
    report("  against reelay", ratio(by_reelay, single))
    report("  the time of 20 rules over that of one", ratio(many, single))


def run() -> None:
    traces = kinds(STEPS, np.random.default_rng(0))
    for kind in ("random", "holding"):
        compare(kind, label_sets(traces[kind]))
