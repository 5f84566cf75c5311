"""The explanations that the page shows when a subformula is selected at a step."""

from typing import Any

from rsa_sim.engine.explain.reason import Reason, spans_of
from rsa_sim.engine.node import Node

_MOST_TURNING_STEPS = 4


def cell(node: Node, t0: int, sentences: dict[str, int]) -> list[Any]:
    """One subformula's timesets, decided step, sentence and cited parts, from one step.

    Cells share their `sentences`, which has a number for each, and which this adds to.
    """
    reason = node.why(t0=t0)
    return [
        [[steps[0], steps[-1]] if steps else 0 for steps in node.timesets(t0=t0)],
        reason.decided,
        sentences.setdefault(str(reason), len(sentences)),
        [[int(child.number[-1]) - 1, steps[0], steps[-1]] for child, steps in spans_of(reason)],
    ]


def turning_steps(reason: Reason) -> list[int]:
    """Where the parts of a reason start, from the top down: a trigger, say, and its answer."""
    steps = {reason.t0: None}
    reasons = [reason]
    for part in reasons:
        if len(steps) >= _MOST_TURNING_STEPS or len(reasons) > 100:
            break
        for child, cited in spans_of(part):
            steps[cited[0]] = None
            reasons.append(Reason(child, cited[0]))
    return list(steps)
