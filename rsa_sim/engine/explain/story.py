"""The steps at which something opens, closes or breaks."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.obligations import Group, steps_text
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.status import Outcome
from rsa_sim.logic.printer import abridged


class Event(NamedTuple):
    step: int
    rule: str
    kind: str  # "opened", "closed" or "decided"
    outcome: Outcome
    text: str


def story(result: Assessment, most: int | None) -> tuple[list[Event], int]:
    """The events in order, and how many obligations were left out.

    Each rule tells of at most `most` groups of obligations, and always of its own end.
    """
    events, left_out = [], 0
    for rule in result.rules:
        groups = list(islice(rule.obligations._groups(join_instant=True), most))
        left_out += len(rule.obligations) - sum(len(group.opened) for group in groups)
        events += [event for group in groups for event in _group_events(group)]
        if not rule.holds or (rule.outcome is Outcome.KEPT and not groups):
            events.append(_end(rule))
    return sorted(events, key=lambda event: (event.step, event.kind == "decided")), left_out


def _end(rule: RuleResult) -> Event:
    return Event(
        rule.step, rule.name, "decided", rule.outcome, f"the rule is {rule.outcome}: {rule.why()}"
    )


def _group_events(group: Group) -> Iterator[Event]:
    duty, first = f"`{abridged(group.duty)}`", group.opened[0]
    again = f", again at each step to {group.opened[-1]}" if len(group.opened) > 1 else ""
    if group.instant:
        yield Event(
            first, group.rule, "opened", group.outcome, f"{duty} is due and {group.outcome}{again}"
        )
    else:
        yield Event(first, group.rule, "opened", group.outcome, f"{duty} opens{again}")
        text = f"{duty} from {steps_text(group.opened)} is {group.outcome}"
        yield Event(group.closed, group.rule, "closed", group.outcome, text)
