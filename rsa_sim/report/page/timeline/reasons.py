"""The explanations that the page shows when a subformula is selected at a step."""

from typing import Any

from rsa_sim.engine.explain.reason import Reason, spans_of
from rsa_sim.engine.node import Node

_MOST_TURNING_STEPS = 4


class Reasons:
    """Makes cells, each one subformula's reason at one step. They share a list of `sentences`."""

    def __init__(self) -> None:
        self.sentences: dict[str, int] = {}

    def cell(self, node: Node, t0: int) -> list[Any]:
        """The timesets, the decided step, the sentence, and the parts that it rests on."""
        reason = node.why(t0=t0)
        cited = [(int(child.number[-1]) - 1, steps) for child, steps in spans_of(reason)]
        return [
            [[steps[0], steps[-1]] if steps else 0 for steps in node.timesets(t0=t0)],
            reason.decided,
            self.sentences.setdefault(str(reason), len(self.sentences)),
            [[position, steps[0], steps[-1]] for position, steps in cited],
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
