"""`by=`, `tightest=` and `episodes=`: their cost over a plain audit, and at ten times the size."""

import random
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.measure import agree, race, ratio, report
from benchmarks.memory import peak
from rsa_sim import Summary, Trace, audit

EPISODES = 20_000
RULES = {"slow": "G(speed < limit)", "answered": "G(call -> F answer)"}


def traces(count: int) -> Iterator[Trace]:
    """Episodes of 20 steps. They take turns, so that making them costs little of the time."""
    draw = random.Random(0)

    def trace() -> Trace:
        steps = [
            {"speed": draw.random(), "call": draw.random() < 0.1, "answer": draw.random() < 0.3}
            for _ in range(20)
        ]
        conditions = {"gravity": draw.choice([-9, -10, -11]), "wind": draw.uniform(0, 20)}
        return Trace(steps, conditions=conditions)

    distinct = [trace() for _ in range(200)]
    return (distinct[number % len(distinct)] for number in range(count))


def audited(count: int, **options: Any) -> Summary:
    return audit(RULES, traces(count), define={"limit": 0.99}, **options)


def kept_bytes(count: int) -> int:
    tracemalloc.start()
    summary = audited(count, episodes=True)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    agree(summary.traces, count, "the number of episodes")
    return size


def run() -> None:
    plain = partial(audited, EPISODES)
    small = partial(audited, EPISODES, by=["gravity", "wind"])
    large = partial(audited, 10 * EPISODES, by=["gravity", "wind"])
    broken = sum(group["slow"].broken for group in small().groups.values())
    agree(broken, plain()["slow"].broken, "the sum over the groups")
    base, grouped, tenfold, rows, tightest = race(
        plain,
        small,
        large,
        partial(plain, episodes=True),
        partial(plain, tightest="limit"),
        rounds=3,
    )
    report(
        f"15 groups of {EPISODES:,} short episodes: time over a plain audit", ratio(grouped, base)
    )
    report("  ten times the episodes: time over that", ratio(tenfold, grouped))
    memory = peak(small)
    report("  peak memory", memory / 1e6, "MB")
    report("  ten times the episodes: peak memory over that", peak(large) / memory)
    report("episodes=True: time over a plain audit", ratio(rows, base))
    report("  an episode with two rules", kept_bytes(EPISODES) / EPISODES, "B")
    report("tightest=: time over a plain audit", ratio(tightest, base))
