"""A trace as a list of events: obligations that open and close, and rules that are decided."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.obligation_table import Group
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.status import Outcome
from rsa_sim.logic.printer import abridged


class Event(NamedTuple):
    step: int
    rule: str
    kind: str  # "opened", "closed" or "decided"
    outcome: Outcome
    text: str


def trace_events(
    result: Assessment, most: int | None, join_all: bool = False
) -> tuple[list[Event], int]:
    """The events in order, and how many obligations were left out.

    Each rule tells of at most `most` groups of obligations, and always of its own end.
    With `join_all`, a group is a whole stretch of firings with one outcome.
    """
    events = []
    left_out = 0
    for rule in result.rules:
        table = findings_of(rule).obligation_table(rule.name)
        groups = list(islice(table.groups(join_instant=True, join_all=join_all), most))
        left_out += len(rule.obligations) - sum(len(group.opened) for group in groups)
        events += [event for group in groups for event in _group_events(group)]
        if not rule.holds or (rule.outcome is Outcome.KEPT and not groups):
            text = f"the rule is {rule.outcome}: {rule.why()}"
            events.append(Event(rule.step, rule.name, "decided", rule.outcome, text))
    return sorted(events, key=lambda event: (event.step, event.kind == "decided")), left_out


def _group_events(group: Group) -> Iterator[Event]:
    duty = f"`{abridged(group.duty)}`"
    first = group.opened[0]
    steps = group.moments.steps(group.opened)
    when = f"{'at' if len(group.opened) == 1 else 'throughout'} {steps}"
    if group.instant:
        how = {Outcome.KEPT: "is met", Outcome.BROKEN: "fails"}.get(group.outcome, "is unfinished")
        yield Event(first, group.rule, "opened", group.outcome, f"{duty} {how} {when}")
        return
    opens = f"{duty} is set off" + f" {when}" * (len(group.opened) > 1)
    if group.due is not None:
        opens += f", and is {'first ' * (len(group.opened) > 1)}due by {group.due.text}"
    yield Event(first, group.rule, "opened", group.outcome, opens)
    closed = group.first_closed if group.outcome is Outcome.BROKEN else group.closed
    text = f"{duty} from {steps} is {group.outcome}"
    yield Event(closed, group.rule, "closed", group.outcome, text)
