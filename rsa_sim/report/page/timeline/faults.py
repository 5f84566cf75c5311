"""A rule's lapses and the step of its least margin, as data for the page."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.measures import covered, faults
from rsa_sim.engine.node import RuleResult, rule_of
from rsa_sim.engine.truth import bits
from rsa_sim.errors import counted
from rsa_sim.report import wording
from rsa_sim.report.page.timeline.columns import Columns, starts

_MOST_ENDS = 50


class Faults:
    """`worst` is the step of the rule's least margin, if that is finite and it has many steps.

    `lapses` has the first step of each lapse.
    """

    def __init__(self, result: Assessment, rule: RuleResult) -> None:
        self._steps = result.trace.steps
        self._margin = rule.margin
        evaluation = findings_of(rule).evaluation
        at_fault = faults(rule_of(rule), evaluation)
        self.flags = bits.unpack(at_fault, len(self._steps))
        # With no G above it, an end is at fault at the first step however late it fails.
        repeated = [end for end in rule_of(rule).ends if end.repeats]
        covering = ((end, covered(end, evaluation)) for end in repeated[:_MOST_ENDS])
        self._ends = [(result[rule.number + end.path], steps) for end, steps in covering if steps]
        self.worst = self._worst_step()
        self.lapses = starts(self.flags & bool(self._ends), self._steps)

    def data(self, columns: Columns) -> dict[str, Any]:
        return {
            "faults": columns.track(self.flags) if len(self.lapses) else None,
            "ends": [[node.number, *self._first_and_last(steps)] for node, steps in self._ends],
            "worst": self.worst,
            "measures": " ".join(self._measures()),
        }

    def _first_and_last(self, steps: int) -> tuple[int, int]:
        return self._steps[-steps.bit_length()], self._steps[-(steps & -steps).bit_length()]

    def _worst_step(self) -> int | None:
        if self._margin is None or not np.isfinite(self._margin):
            return None
        for node, steps in self._ends:
            margins = np.where(bits.unpack(steps, len(self._steps)), node.margins(), np.inf)
            if margins.min() == self._margin:
                return self._steps[int(margins.argmin())]
        return None

    def _measures(self) -> Iterator[str]:
        if len(self.lapses):
            steps = counted(int(self.flags.sum()), "step")
            yield f"At fault for {steps}, in {counted(len(self.lapses), 'lapse')}."
        if self._margin is not None:
            where = "" if self.worst is None else f", set at step {self.worst}"
            yield f"Its margin is {wording.margin(self._margin)}{where}."
