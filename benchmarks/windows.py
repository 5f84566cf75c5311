"""Windows over float columns, against sentil."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import sentil

from benchmarks.measure import agree, race, ratio, report
from benchmarks.workloads import label_sets
from rsa_sim import RuleMonitor, Trace, assess

STEPS = 1_000_000
LIVE_STEPS = 100_000
WIDTHS = 10, 1000, 100_000
METHODS = "truth", "margins"
# What must follow `x > 0.9`, in our words and in sentil's.
DUTIES = {
    "F[0,{}] y < 0.1": "eventually[0,{}](y < 0.1)",
    "y > 0.2 U[2,{}] y < 0.1": "((y > 0.2) until[2,{}] (y < 0.1))",
    "O[0,{}] y < 0.1": "once[0,{}](y < 0.1)",
}


def at_every_step(method: str, rule: str, trace: Callable[[], Trace]) -> Any:
    return getattr(assess(rule, trace())["1"], method)()


def whole_traces() -> None:
    draw = np.random.default_rng(0)
    columns = {"x": draw.random(STEPS), "y": draw.random(STEPS)}
    theirs = sentil.Trace(np.arange(float(STEPS)), columns)
    ready = Trace.from_columns(columns)
    # sentil's time leaves out its copy of the columns, so ours is given both ways.
    ways = list(product(METHODS, (partial(Trace.from_columns, columns), lambda: ready)))
    cases = []
    for (duty, text), width in product(DUTIES.items(), WIDTHS):
        if "until" in text and width == WIDTHS[-1]:
            continue  # sentil does not finish: its time grows with this window.
        rule = f"G(x > 0.9 -> {duty.format(width)})"
        formula = sentil.Formula.parse(f"always((x > 0.9) implies {text.format(width)})")
        evaluate = partial(formula.robustness_signal, theirs)
        ours = [partial(at_every_step, method, rule, trace) for method, trace in ways]
        expected = evaluate()
        agree(ours[0]().tobytes(), (expected > 0).tobytes(), rule)
        agree(np.array_equal(ours[-1](), expected), True, f"the margins of {rule}")
        peer, *times = race(evaluate, *ours, rounds=3 if "until" in text else 7)
        cases.append([ratio(peer, own) for own in times])
    worst = iter(np.min(cases, axis=0))
    for what in METHODS:
        report(f"{what}, 1,000,000 steps, against sentil: worst case", next(worst))
        report("  from a trace that is already made, as sentil's is", next(worst))


def step_by_step() -> None:
    """sentil answers for a deadline's first step, so it gets the same rule said of the past."""
    draw = np.random.default_rng(0)
    columns = {"a": draw.random(LIVE_STEPS) < 0.1, "b": draw.random(LIVE_STEPS) < 0.02}
    columns["b"][-1100:] = False  # So the last deadline passes.
    steps = label_sets(columns)
    monitor = RuleMonitor("G(a -> F[0,1000] b)")
    theirs = sentil.OnlineMonitor(
        "historically((once[1000,1000](a > 0)) implies (once[0,1000](b > 0)))"
    )
    order = sorted(columns, key=theirs.symbol_index)
    packed = [
        (float(t), [1.0 if x in step else -1.0 for x in order]) for t, step in enumerate(steps)
    ]

    def ours() -> list[Any]:
        monitor.reset()
        return [monitor.step(step) for step in steps]

    def with_sentil() -> list[Any]:
        theirs.reset()
        return [theirs.update_packed(t, values) for t, values in packed]

    intact = (np.cumsum([bool(broken) for broken in ours()]) == 0).tolist()
    agree(intact, [verdict.value > 0 for verdict in with_sentil()], "sentil online")
    report(
        "RuleMonitor.step on G(a -> F[0,1000] b), against sentil's faster call",
        ratio(*race(with_sentil, ours)),
    )


def run() -> None:
    whole_traces()
    step_by_step()
