"""Timing by turns, so that a noisy machine slows every contender alike."""

import statistics
import time
from collections.abc import Callable, Sequence

Times = list[float]


def race(
    *contenders: Callable[[], object],
    rounds: int = 7,
    clock: Callable[[], float] = time.perf_counter,
) -> list[Times]:
    """Each contender's seconds in each round, after a round to warm up."""
    times: list[Times] = [[] for _ in contenders]
    for _ in range(rounds + 1):
        for own, contender in zip(times, contenders, strict=True):
            start = clock()
            contender()
            own.append(clock() - start)
    return [own[1:] for own in times]


def ratio(above: Sequence[float], below: Sequence[float]) -> float:
    """The median of the rounds' ratios."""
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def report(what: str, value: float, unit: str = "x") -> None:
    print(f"  {what:<72}{value:>9,.2f} {unit}".rstrip(), flush=True)


def agree(ours: object, theirs: object, what: str) -> None:
    if ours != theirs:
        raise SystemExit(f"the answers differ: {what}")
