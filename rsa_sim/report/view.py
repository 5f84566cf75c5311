"""Everything that the page shows of one trace, computed here so that the page only looks it up."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.obligations import Group, fate, steps_text
from rsa_sim.engine.explain.sentences import sentence
from rsa_sim.engine.node import Node, RuleResult
from rsa_sim.engine.status import Outcome
from rsa_sim.errors import RsaError, counted, shorten
from rsa_sim.files.scenario import model_of
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording

# A cell is one subformula at one t0. On a long trace each takes longer to work out.
_CELLS, _CELLS_IF_LONG, _LONG = 16_000, 5_000, 20_000
# A reason may visit every node below its own, so the sizes of the cells' formulas are bounded too.
_NODE_VISITS = 1_000_000
_MOST_STEPS, _FEWEST_STEPS = 600, 24
_MOST_RULES, _MOST_FORMULAS, _MOST_LABELS, _MOST_SPANS = 200, 600, 200, 3000
_LARGEST_MAP = 100_000


class View:
    """`data` is ready for JSON. What does not fit is left out, and named in its notes."""

    def __init__(self, result: Assessment) -> None:
        self._result, self._trace = result, result.trace
        self._notes: list[str] = []
        self._obligations_left_out = 0
        self._sentences: dict[str, int] = {}
        rules = self._limited(sorted(result.rules, key=bool), _MOST_RULES, "rule")
        self._rules = sorted(rules, key=lambda rule: rule._position)
        self._formulas = self._numbered_formulas()
        self._steps = self._shown_steps()
        self.cells = sum(1 + formula.size // 50 for formula in self._formulas) * len(self._steps)
        named = [formula.label for formula in self._formulas if formula.op is Op.LABEL]
        others = self._limited(
            sorted(self._trace._seen() - set(named)), _MOST_LABELS, "unused label"
        )
        self._labels = {label: number for number, label in enumerate([*named, *others])}
        rows = [self._trace[t] for t in self._steps]
        self.data: dict[str, Any] = {
            "name": shorten(self._trace.name or "", 200),
            "about": wording.about(self._trace),
            "verdict": wording.verdict(result),
            "steps": self._steps,
            "labels": [
                [shorten(label, 200), "".join("01"[label in row] for row in rows)]
                for label in self._labels
            ],
            "rules": [self._rule(rule) for rule in self._rules],
            "formulas": [self._formula(formula) for formula in self._formulas],
            "sentences": list(self._sentences),
            "map": self._map(),
            "notes": self._notes,
        }
        if self._obligations_left_out:
            self._notes.append(f"Left out: {counted(self._obligations_left_out, 'obligation')}.")

    def _limited(self, items: list[Any], most: int, noun: str) -> list[Any]:
        if len(items) > most:
            self._notes.append(f"Left out: {counted(len(items) - most, noun)}.")
        return items[:most]

    def _numbered_formulas(self) -> dict[Formula, int]:
        """Breadth first, so that what is left out lies deepest."""
        order = list(dict.fromkeys(rule.formula for rule in self._rules))
        found, nodes = set(order), sum(formula.size for formula in order)
        for formula in order:
            new = [child for child in dict.fromkeys(formula.children) if child not in found]
            nodes += sum(child.size for child in new)
            if new and (
                len(order) + len(new) > _MOST_FORMULAS or nodes * _FEWEST_STEPS > _NODE_VISITS
            ):
                self._notes.append(
                    f"Left out: the deepest subformulas, beyond the first {len(order)}, "
                    "and their evidence."
                )
                break
            order += new
            found.update(new)
        return {formula: number for number, formula in enumerate(order)}

    def _shown_steps(self) -> list[int]:
        steps = self._trace.steps
        cells = _CELLS if len(steps) < _LONG else _CELLS_IF_LONG
        nodes = sum(formula.size for formula in self._formulas)
        room = max(
            min(cells // len(self._formulas), _NODE_VISITS // nodes, _MOST_STEPS), _FEWEST_STEPS
        )
        if len(steps) <= room:
            return list(steps)
        anchors = list(dict.fromkeys([steps[0], steps[-1], *self._failure_steps()]))[: room // 8]
        width = room // len(anchors)
        starts = [
            min(max(anchor - width // 2, steps.start), steps.stop - width) for anchor in anchors
        ]
        shown = sorted({t for start in starts for t in range(start, start + width)})
        self._notes.append(
            f"Left out: {len(steps) - len(shown):,} of {len(steps):,} steps, "
            "with the evidence that leads through them. "
            "Shown are the start, the end and the steps around a failure; "
            "outcomes and reasons cover the whole trace."
        )
        return shown

    def _failure_steps(self) -> Iterator[int]:
        failed = [rule for rule in self._rules if not rule.holds]
        yield from (rule.step for rule in failed)
        for rule in failed:
            yield from (
                self._trace.start + steps[0]
                for _, steps in self._result._support.parts(rule.formula, 0)
            )

    def _rule(self, rule: RuleResult) -> dict[str, Any]:
        most = _MOST_SPANS // len(self._rules)
        groups = list(
            islice(
                rule.obligations._touching(np.array(self._steps))._groups(join_instant=True), most
            )
        )
        self._obligations_left_out += len(rule.obligations) - sum(
            len(group.opened) for group in groups
        )
        return {
            "name": shorten(rule.name, 200),
            "number": rule.number,
            "text": shorten(self._result._rules.texts.get(rule.name, ""), 500),
            "formula": self._formulas[rule.formula],
            "outcome": rule.outcome,
            "ending": wording.ending(rule),
            "broke": rule.step if rule.outcome is Outcome.BROKEN else None,
            "labels": sorted(
                self._labels[label] for label in rule.formula.labels if label in self._labels
            ),
            "spans": [_span(rule, group) for group in groups],
        }

    def _formula(self, formula: Formula) -> dict[str, Any]:
        support, start = self._result._support, self._trace.start
        node, scores = Node(self._result, 0, "", formula), support.evaluation.scores
        settled = scores.settled(scores.at(formula, np.array(self._steps) - start)).tolist()
        points, shown = node.points_of_interest(), set(self._steps)
        cells = [
            [
                [[steps[0], steps[-1]] if steps else 0 for steps in node.timesets(t0=t0)],
                start + decided if decided < len(self._trace) else None,
                self._sentences.setdefault(
                    sentence(support, formula, t0 - start), len(self._sentences)
                ),
                [
                    [child, start + steps[0], start + steps[-1]]
                    for child, steps in support.parts(formula, t0 - start)
                ],
            ]
            for t0, decided in zip(self._steps, settled, strict=True)
        ]
        is_whole = all(child in self._formulas for child in formula.children)
        return {
            "text": abridged(formula, 300),
            "label": self._labels.get(formula.label),
            "children": [self._formulas[child] for child in formula.children if is_whole],
            "points": [point for point in points if point in shown],
            "pointCount": len(points),
            "cells": cells,
        }

    def _map(self) -> dict[str, Any] | None:
        try:
            model = model_of(self._trace)
        except RsaError as error:
            self._notes.append(f"No map: {error}.")
            return None
        grid, states = model and model._grid, self._trace.states
        if not model or not grid or not states or len(states) != len(self._trace):
            return None
        if grid.width * len(grid.rows) > _LARGEST_MAP or not model._numbers.keys() >= set(states):
            self._notes.append("Left out: the map, which is too large or does not fit the trace.")
            return None
        path = [states[t - self._trace.start] for t in self._steps]
        return {
            "rows": grid.rows,
            "legend": grid.legend,
            "colours": grid.colours(),
            "blocked": sorted(grid.blocked),
            "path": path,
        }


def _span(rule: RuleResult, group: Group) -> dict[str, Any]:
    end = f"{group.outcome} at once" if group.instant else fate(group.outcome, group.closed)
    return {
        "node": shorten(rule.number + group.node.removeprefix(rule.name), 200),
        "opened": group.opened[0],
        "closed": group.closed,
        "outcome": group.outcome,
        "text": f"`{abridged(group.duty)}` opened at {steps_text(group.opened)}, {end}",
    }
