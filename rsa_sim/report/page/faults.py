"""A rule's lapses and the step of its least margin, as data for the page."""

from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.truth.bits import Flags
from rsa_sim.errors import counted
from rsa_sim.logic.walk import FIRST_STEP, walk
from rsa_sim.report import wording
from rsa_sim.report.page.columns import Columns

_MOST_ENDS = 50


class Faults:
    """`worst` is the step of the rule's least margin, if that is finite and it has many steps."""

    def __init__(self, result: Assessment, rule: RuleResult) -> None:
        self._steps, self._lapses, self._margin = result.trace.steps, rule.lapses, rule.margin
        # With no G above it, an end is at fault at the first step however late it fails.
        repeated = [end for end in walk(rule.formula) if end.covers != FIRST_STEP]
        self._ends = [
            (result[rule.number + end.path], covered)
            for end in repeated[:_MOST_ENDS]
            if (covered := end.covers.ahead(0, len(self._steps)))
        ]
        self.worst = self._worst_step()

    def data(self, columns: Columns) -> dict[str, Any]:
        at_fault = self._flags() if self._ends and self._lapses else None
        return {
            "faults": None if at_fault is None else columns.track(at_fault),
            "ends": [
                [node.number, self._steps[covered[0]], self._steps[covered[-1]]]
                for node, covered in self._ends
            ],
            "worst": self.worst,
            "measures": " ".join(filter(None, [self._how_often(at_fault), self._how_near()])),
        }

    def _worst_step(self) -> int | None:
        if self._margin is None or not np.isfinite(self._margin):
            return None
        for node, covered in self._ends:
            margins = node.margins()[covered.start : covered.stop]
            if margins.min() == self._margin:
                return self._steps[covered[int(margins.argmin())]]
        return None

    def _flags(self) -> Flags:
        flags = np.zeros(len(self._steps), bool)
        for lapse in self._lapses:
            flags[lapse.start - self._steps.start : lapse.stop - self._steps.start] = True
        return flags

    def _how_often(self, at_fault: Flags | None) -> str:
        if at_fault is None:
            return ""
        steps, lapses = counted(int(at_fault.sum()), "step"), counted(len(self._lapses), "lapse")
        return f"At fault for {steps}, in {lapses}."

    def _how_near(self) -> str:
        if self._margin is None:
            return ""
        where = "" if self.worst is None else f", set at step {self.worst}"
        return f"Its margin is {wording.margin(self._margin)}{where}."
