"""Assembling the JSON data for one trace's page, within a size budget."""

from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.moments import time_of
from rsa_sim.engine.explain.obligation_table import Group
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import Node, RuleResult
from rsa_sim.engine.status import Outcome
from rsa_sim.engine.trace import data_of
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.earliness import Steps
from rsa_sim.errors import RsaError, counted, shorten
from rsa_sim.logic.formula import Formula, Op, leaves
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording
from rsa_sim.report.page.timeline.columns import Columns, around, lapse_steps, stretch
from rsa_sim.report.page.timeline.faults import Faults
from rsa_sim.report.page.timeline.grid_map import grid_map
from rsa_sim.report.page.timeline.plots import BYTES_PER_VALUE, compared, other_signals
from rsa_sim.report.page.timeline.reasons import cell, turning_steps
from rsa_sim.report.page.timeline.spans import span_data, spans, trigger_steps, undrawn

T = TypeVar("T")

MOST_RULES = 200
_MOST_FORMULAS = 600
_MOST_LABELS = 200
_FEWEST_EVENTS = 30
_LAPSES_IN_DETAIL = 8
_BYTES_PER_TIME = 20
_MOST_PLOTS = 24
_MOST_CITED = 500
_FEWEST_STEPS = 12
_FEWEST_COLUMNS = 600
_MOST_COLUMNS = 50_000
_STEPS_PER_COST = 20_000  # The longer the trace, the longer each reason takes to work out.
_NODE_VISITS = 1_000_000  # A reason may visit every node below its own.


class Budget(NamedTuple):
    """Limits on a view's size. A cell is the reason for one subformula, started at one step.

    `spans` limits the brackets, and also the events that a reader can jump to.
    """

    cells: int
    track_bytes: int
    spans: int

    def split(self, parts: float) -> "Budget":
        return Budget(*(int(amount / parts) for amount in self))


class View:
    """`data` is ready for JSON. What does not fit is left out, and named in its notes.

    Rows cover the whole trace. Reasons cover the `detailed` steps: in a long trace, those near
    the `anchors`, which are the step to open at, the failures, and both ends.
    """

    def __init__(self, result: Assessment, budget: Budget, step: int | None = None) -> None:
        self._result = result
        self._trace = result.trace
        self._budget = budget
        self._notes: list[str] = []
        self._sentences: dict[str, int] = {}
        self._rules = self._limited(sorted(result.rules, key=_urgency), MOST_RULES, "rule")
        self._nodes = self._distinct_nodes()
        self._numbers = {formula: number for number, formula in enumerate(self._nodes)}
        self._faults = {rule: Faults(result, rule) for rule in self._rules}
        self._opens_at = self._trace.start if step is None else step
        lapses = self._lapse_steps()
        self.anchors = list(dict.fromkeys(self._anchors(step) + lapses[:_LAPSES_IN_DETAIL]))
        near = around(self.anchors, self._trace.steps, self._room())
        near = sorted({*near, *lapses[: self._room() // 2]})
        self._spans = self._spans_near(near)
        self._detailed = self._detailed_steps(near)
        self.cells = sum(1 + formula.size // 50 for formula in self._nodes) * len(self._detailed)
        named = {formula.label for formula in self._nodes}
        labels = sorted(data_of(self._trace).seen() - named)
        unused = self._limited(labels, _MOST_LABELS, "unused label")
        self._leaves = findings_of(result).evaluation.leaves
        facts = (fact for rule in self._rules for fact in leaves(rule.formula))
        plots = compared(filter(self._nodes.__contains__, facts), self._leaves)
        plots += other_signals(self._trace, self._leaves, plots)
        plots = self._limited(plots, _MOST_PLOTS, "signal")
        tracks = len(self._nodes) + len(self._rules) + len(unused)
        lines = sum(plot.line_count(self._leaves) for plot in plots)
        has_times = data_of(self._trace).times is not None
        tracks += _BYTES_PER_TIME * has_times
        self._columns = self._fitting_columns(tracks + BYTES_PER_VALUE * lines)
        firsts = self._columns.first_steps
        self.data: dict[str, Any] = {
            "name": shorten(self._trace.name or "", 200),
            "about": wording.about(self._trace),
            "verdict": wording.verdict(result),
            "first": self._trace.steps[0],
            "last": self._trace.steps[-1],
            "columns": None if self._columns.widest == 1 else firsts,
            "dt": self._trace.dt,
            "times": [time_of(self._trace, first) for first in firsts] if has_times else None,
            "detailed": self._detailed,
            "opens": None if step is None else [self._busiest(step).number, step],
            "rules": [self._rule(rule) for rule in self._rules],
            "formulas": [self._formula(node) for node in self._nodes.values()],
            "unused": [self._unused_label(label) for label in unused],
            "plots": [plot.data(self._leaves, self._columns, self._numbers) for plot in plots],
            "sentences": list(self._sentences),
            "map": self._map(),
            "notes": self._notes,
        }

    def _limited(self, items: list[T], most: int, noun: str) -> list[T]:
        if len(items) > most:
            self._notes.append(f"Left out: {counted(len(items) - most, noun)}.")
        return items[:most]

    def _distinct_nodes(self) -> dict[Formula, Node]:
        """A node for each subformula, breadth first, so that what is left out lies deepest."""
        found: dict[Formula, Node] = {rule.formula: rule for rule in self._rules}
        queue = list(found.values())
        visits = sum(formula.size for formula in found)
        for node in queue:
            new = {child.formula: child for child in node.children if child.formula not in found}
            visits += sum(formula.size for formula in new)
            is_full = len(found) + len(new) > _MOST_FORMULAS
            if new and (is_full or visits * _FEWEST_STEPS > _NODE_VISITS):
                self._notes.append(
                    f"Left out: the deepest subformulas, beyond the first {len(found)}, "
                    "and their evidence."
                )
                break
            found |= new
            queue += new.values()
        return found

    def _anchors(self, step: int | None) -> list[int]:
        steps = self._trace.steps
        failed = [rule for rule in self._rules if not rule.holds]
        anchors = [steps[0]] if step is None else [step, steps[0]]
        for rule in failed:
            reason = rule.why()
            anchors += [rule.step, *turning_steps(reason)]
            if rule.outcome is Outcome.UNSURE:
                anchors += [cited[0] for _, cited, _ in reason.evidence]
        worst = [faults.worst for faults in self._faults.values() if faults.worst is not None]
        return [*anchors, steps[-1], *worst]

    def _stretch(self, steps: Steps, sharers: int) -> dict[str, Any]:
        return stretch(steps, self._opens_at, max(self._budget.spans // sharers, _FEWEST_EVENTS))

    def _lapse_steps(self) -> list[int]:
        """The first steps of the lapses that a reader can jump to, the rules taking turns."""
        lists = (self._stretch(f.lapses, len(self._rules))["steps"] for f in self._faults.values())
        return list(in_turns(sorted(steps, key=lambda t: t < self._opens_at) for steps in lists))

    def _room(self) -> int:
        """How many steps can have their reasons."""
        cells = self._budget.cells // (1 + len(self._trace) // _STEPS_PER_COST)
        visits = sum(formula.size for formula in self._nodes)
        return max(min(cells // len(self._nodes), _NODE_VISITS // visits), _FEWEST_STEPS)

    def _detailed_steps(self, near: list[int]) -> list[int]:
        room = self._room()
        total = len(self._trace)
        triggers = [span.opened[0] for found in self._spans.values() for span in found]
        detailed = sorted({*near, *self.anchors[:room], *triggers[: room // 2]})
        if len(detailed) < total:
            self._notes.append(
                f"Step-by-step reasons cover {len(detailed):,} of {total:,} steps, around "
                "the failures and the ends. Rows and outcomes cover every step."
            )
        return detailed

    def _fitting_columns(self, bytes_each: int) -> Columns:
        most = min(max(self._budget.track_bytes // bytes_each, _FEWEST_COLUMNS), _MOST_COLUMNS)
        steps = self._trace.steps
        lapsed = [f.flags for f in self._faults.values() if len(f.lapses)]
        listed = max(self._budget.spans // len(self._rules), _FEWEST_EVENTS)
        each = max(listed, most // 4 // max(len(lapsed), 1))
        singles = [lapse_steps(flags, steps, self._opens_at, each).tolist() for flags in lapsed]
        columns = Columns(steps, self.anchors, list(chain(*singles)), most)
        if columns.widest > 1:
            self._notes.append(
                f"Away from the failures and the ends, up to {columns.widest:,} steps are drawn "
                "as one, which shows whatever happens in any of them. Its hatching is pale if only "
                "some are at fault."
            )
        return columns

    def _busiest(self, step: int) -> RuleResult:
        """The rule with most to say about a step."""
        decided = (Outcome.BROKEN, Outcome.UNSURE)
        broken = (r for r in self._rules if r.outcome in decided and r.step == step)
        busy = {obligation.rule for obligation in self._result.at(step)[:1000]}
        asked = (rule for rule in self._rules if rule.name in busy)
        return next(chain(broken, asked, self._rules))

    def _spans_near(self, steps: list[int]) -> dict[RuleResult, list[Group]]:
        most = max(self._budget.spans // len(self._rules), 10)
        found = {rule: spans(rule, steps, most) for rule in self._rules}
        drawn = sum(len(span.opened) for rule in found for span in found[rule])
        if left_out := sum(len(rule.obligations) for rule in found) - drawn:
            self._notes.append(f"Left out: the brackets of {counted(left_out, 'obligation')}.")
        return found

    def _rule(self, rule: RuleResult) -> dict[str, Any]:
        faults = self._faults[rule]
        drawn = self._spans[rule]
        marked = [span.opened[0] for span in drawn] + [faults.worst]
        marked.append(None if rule.outcome is Outcome.UNTRIGGERED else rule.step)
        others = np.array([step for step in marked if step is not None], np.intp)
        events = np.unique(np.concatenate([faults.lapses, *trigger_steps(rule), others]))
        is_cut = len(rule.obligations) > sum(len(span.opened) for span in drawn)
        return {
            "name": shorten(rule.name, 200),
            "number": rule.number,
            "text": shorten(findings_of(self._result).rules.sentence(rule.name), 500),
            "formula": self._numbers[rule.formula],
            "holds": rule.holds,
            "outcome": rule.outcome,
            "step": rule.step,
            "doubt": str(rule.why()) if rule.outcome is Outcome.UNSURE else None,
            "spans": [span_data(span, self._result) for span in drawn],
            "undrawn": self._columns.track(undrawn(rule, drawn)) if is_cut else None,
            "events": self._stretch(events, len(self._rules)),
            "lapses": self._stretch(faults.lapses, len(self._rules)),
            "evidence": None if rule.holds else self._evidence(rule),
            **faults.data(self._columns),
        }

    def _evidence(self, rule: RuleResult) -> list[tuple[int, int, int]]:
        """What a failure cites, which may lie far from the detailed steps."""
        facts = {
            fact.label or str(fact): self._numbers[fact]
            for fact in leaves(rule.formula)
            if fact in self._numbers
        }
        cited = rule.why().evidence[-_MOST_CITED:]
        return [(facts[name], steps[0], steps[-1]) for name, steps, _ in cited if name in facts]

    def _formula(self, node: Node) -> dict[str, Any]:
        formula = node.formula
        points = node.points_of_interest()
        truth = node.truth()
        is_whole = all(child in self._nodes for child in formula.children)
        met = truth & node.children[0].truth() if formula.op is Op.IMPLIES else None
        return {
            "text": shorten(formula.label, 200) if formula.label else abridged(formula, 300),
            "isFact": formula.op in (Op.LABEL, Op.COMPARISON),
            "isNegation": formula.op is Op.NOT,
            "children": [self._numbers[child] for child in formula.children if is_whole],
            "truth": self._columns.track(truth),
            "met": None if met is None else self._columns.track(met),
            "points": self._stretch(np.array(points), len(self._nodes)),
            "cells": [cell(node, t0, self._sentences) for t0 in self._detailed],
        }

    def _unused_label(self, label: str) -> dict[str, str]:
        present = bits.unpack(data_of(self._trace).bits(label), len(self._trace))
        return {"text": shorten(label, 200), "truth": self._columns.track(present)}

    def _map(self) -> dict[str, Any] | None:
        try:
            return grid_map(self._trace, self._columns.first_steps)
        except RsaError as error:
            self._notes.append(f"No map: {error}.")
            return None


def in_turns(queues: Iterable[Iterable[T]]) -> Iterator[T]:
    """The first of each queue, then the second of each, and so on."""
    return (item for item in chain.from_iterable(zip_longest(*queues)) if item is not None)


def _urgency(rule: RuleResult) -> tuple[int, int]:
    """Failed rules, the earliest first; then kept ones; then those that nothing set off."""
    if rule.holds:
        return 2 + (rule.outcome is Outcome.UNTRIGGERED), 0
    return int(rule.outcome is Outcome.UNFINISHED), rule.step
