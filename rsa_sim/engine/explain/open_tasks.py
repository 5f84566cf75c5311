"""The obligations and temporal subformulas that are still open at one step."""

from collections.abc import Container, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.obligation_table import Group, ObligationTable
from rsa_sim.engine.explain.obligations import Obligations
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import Node, RuleResult
from rsa_sim.engine.status import Outcome, outcome
from rsa_sim.engine.trace import index_of
from rsa_sim.engine.truth.earliness import Steps
from rsa_sim.logic.formula import FUTURE, Formula, Op


class Subtask(NamedTuple):
    """A temporal subformula that an explanation cites, open from step `since` to `until`."""

    node: Node
    since: int
    until: int
    outcome: Outcome


class RuleActivity(NamedTuple):
    """What one rule has open at a step. `subtasks` are those outside its obligations."""

    rule: RuleResult
    open: Obligations
    groups: list[tuple[Group, list[Subtask]]]
    subtasks: list[Subtask]


def rule_activities(
    result: Assessment, t: int, most_groups: int | None = 8, join_all: bool = False
) -> Iterator[RuleActivity]:
    """The rules that have something to do at step `t`. `join_all` groups by stretch."""
    index = index_of(result.trace, t, "t")
    for rule, root in zip(findings_of(result).rules, result.rules, strict=True):
        table = ObligationTable(findings_of(result).evaluation, [rule], open_at=index)
        groups = [
            (group, subtasks(result[group.node], group.opened, t))
            for group in islice(table.groups(join_all=join_all), most_groups)
        ]
        own = subtasks(root, result.trace.steps[:1], t, leave_out=rule.conditional)
        if groups or own:
            yield RuleActivity(root, Obligations(table), groups, own)


def subtasks(top: Node, starts: range, t: int, leave_out: Container[Formula] = ()) -> list[Subtask]:
    """The innermost subtasks under way at `t`, in the explanations of `top` at `starts`."""
    citations = findings_of(top).citations
    start = findings_of(top).trace.start
    scores = citations.evaluation.scores
    last = citations.evaluation.length - 1
    found: list[Subtask] = []
    stack: list[tuple[Node, Steps, Container[Formula]]]
    stack = [(top, np.arange(starts.start, starts.stop) - start, leave_out)]
    while stack:
        node, steps, leave_out = stack.pop()
        steps = steps[steps <= t - start]
        if not len(steps) or not node.formula.looks_ahead or node.formula in leave_out:
            continue
        steps = steps[scores.settled(scores.at(node.formula, steps)) >= t - start]
        if not len(steps):
            continue
        if node.formula.op in FUTURE:
            if found and node.id.startswith(found[-1].node.id + "."):
                found.pop()
            score = scores.at(node.formula, steps[:1])
            until = min(int(scores.settled(score)[0]), last)
            ending = outcome(score[0] > 0, abs(score[0]) > 1)
            found.append(Subtask(node, start + int(steps[0]), start + until, ending))
        leave_out = leave_out if node.formula.op in (Op.ALWAYS, Op.AND) else ()
        cited = zip(node.children, citations.cited(node.formula, steps), strict=True)
        stack += [(child, at, leave_out) for child, at in reversed(list(cited))]
    return found
