"""The explanations that the page shows when a subformula is selected at a step."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from rsa_sim.engine.explain.reason import Reason
from rsa_sim.engine.node import Node


class Reasons:
    """Makes cells, each one subformula's reason at one step. They share a list of `sentences`."""

    def __init__(self) -> None:
        self.sentences: dict[str, int] = {}

    def cell(self, node: Node, t0: int) -> list[Any]:
        """The timesets, the decided step, the sentence, and the parts that it rests on."""
        reason = node.why(t0=t0)
        return [
            [[steps[0], steps[-1]] if steps else 0 for steps in node.timesets(t0=t0)],
            reason.decided,
            self.sentences.setdefault(str(reason), len(self.sentences)),
            [[_place(first), first.t0, last.t0] for first, last in _stretches(reason)],
        ]


def turning_steps(reason: Reason, most: int = 4) -> list[int]:
    """Where the parts of a reason start, from the top down: a trigger, say, and its answer."""
    steps, reasons = {reason.t0: None}, [reason]
    for part in reasons:
        if len(steps) >= most or len(reasons) > 100:
            break
        for first, _ in _stretches(part):
            steps[first.t0] = None
            reasons.append(first)
    return list(steps)


def _stretches(reason: Reason) -> Iterator[tuple[Reason, Reason]]:
    """For each child that a reason cites, its reasons at the first and the last step cited."""
    if not (parts := reason.parts):
        return
    first, last = parts[0], parts[-1]
    if _place(first) == _place(last):
        yield first, last
    else:
        cut = bisect_left(parts, _place(last), 1, len(parts) - 1, key=_place)
        yield first, parts[cut - 1]
        yield parts[cut], last


def _place(part: Reason) -> int:
    """Which child of its parent it is, from 0."""
    return int(part.node.number[-1]) - 1
