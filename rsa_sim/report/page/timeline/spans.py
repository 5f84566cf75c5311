"""The brackets on a timeline: each is a group of obligations that open on consecutive steps."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.evidence import covered
from rsa_sim.engine.explain.obligation_table import Group
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.measures import firings
from rsa_sim.engine.node import RuleResult, rule_of
from rsa_sim.engine.status import Outcome
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.earliness import Steps
from rsa_sim.logic.printer import abridged
from rsa_sim.report.page.timeline.columns import starts

# Of more obligations than this, only those that open at a step shown in detail are drawn.
_MOST_READ = 50_000


def spans(rule: RuleResult, detailed: Sequence[int], most: int) -> list[Group]:
    """In order of opening. Of too many, those that fail and those at detailed steps stay."""

    def priority(span: Group) -> tuple[bool, bool]:
        is_remote = bisect_left(detailed, span.opened[0]) == bisect_left(detailed, span.closed + 1)
        return is_remote, span.outcome is Outcome.KEPT

    opened_at = detailed if len(rule.obligations) > _MOST_READ else None
    found = findings_of(rule).obligation_table(rule.name).groups(join_all=True, opened_at=opened_at)
    return sorted(sorted(found, key=priority)[:most], key=lambda span: span.opened[0])


def trigger_steps(rule: RuleResult) -> list[Steps]:
    """Where each trigger starts to fire."""
    evaluation = findings_of(rule).evaluation
    steps = findings_of(rule).trace.steps
    fired = (firings(evaluation, trigger) for trigger in rule_of(rule).triggers)
    return [starts(bits.unpack(each, len(steps)), steps) for each in fired]


def undrawn(rule: RuleResult, drawn: list[Group]) -> Flags:
    """The steps at which an obligation is open that has no bracket."""
    table = findings_of(rule).obligation_table(rule.name)
    trace = findings_of(rule).trace
    flags = np.zeros(len(trace), bool)
    for trigger in rule_of(rule).triggers:
        duty = f"{rule.name}{trigger.path}.2"
        is_left_out = np.ones(len(trace), bool)
        for span in (span for span in drawn if span.node == duty):
            is_left_out[span.opened.start - trace.start : span.opened.stop - trace.start] = False
        for outcome in (Outcome.KEPT, Outcome.BROKEN, Outcome.UNFINISHED):
            found = table.spans(duty, outcome) - trace.start
            opened, closed = found[:, is_left_out[found[0]]]
            if len(opened):
                flags[covered(opened, closed + 1)] = True
    return flags


def span_data(span: Group, result: Assessment) -> dict[str, Any]:
    return {
        "due": span.due and span.due.step,
        "duty": result[span.node].number,
        "opened": [span.opened[0], span.opened[-1]],
        "closed": span.closed,
        "outcome": span.outcome,
        "text": f"`{abridged(span.duty)}` {_description(span)}",
    }


def _description(span: Group) -> str:
    is_many = len(span.opened) > 1
    asked = f"is asked for {'in' if is_many else 'at'} {span.moments.steps(span.opened)}"
    if span.due is not None:
        asked += f", {'first ' * is_many}due by {span.due.text}"
    if span.outcome is Outcome.UNFINISHED:
        return f"{asked}, and still open when the trace ends"
    if span.instant:
        return f"{asked}, and {span.outcome} at once"
    when = "at" if span.first_closed == span.closed else "first at"
    return f"{asked}, and {span.outcome} {when} {span.moments.step(span.first_closed)}"
