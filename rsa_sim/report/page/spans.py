"""A rule's obligations, joined into stretches that the page draws as one bracket each."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.obligation_table import Obligation, time_allowed
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.status import Outcome
from rsa_sim.logic.printer import abridged

_MOST_READ = 50_000


@dataclass
class Span:
    """Obligations of one trigger that open on consecutive steps and end alike."""

    first: Obligation
    last: Obligation
    closed: int
    is_instant: bool

    def __len__(self) -> int:
        return self.last.opened - self.first.opened + 1

    def data(self, result: Assessment) -> dict[str, Any]:
        duty = result[self.first.node]
        allowed = time_allowed(duty.formula)
        due = None if allowed is None else self.first.opened + allowed
        return {
            "due": due,
            "duty": duty.number,
            "opened": [self.first.opened, self.last.opened],
            "closed": self.closed,
            "outcome": self.first.outcome,
            "text": f"`{abridged(duty.formula)}` {self._story(due)}",
        }

    def _story(self, due: int | None) -> str:
        first, last = self.first, self.last
        if len(self) == 1:
            asked = f"is asked for at step {first.opened}"
        else:
            asked = f"is asked for in steps {first.opened} to {last.opened}"
        if due is not None:
            asked += f", {'first ' if len(self) > 1 else ''}due by step {due}"
        if first.outcome is Outcome.UNFINISHED:
            return f"{asked}, and still open when the trace ends"
        if self.is_instant:
            return f"{asked}, and {first.outcome} at once"
        when = "at" if first.closed == self.closed else "first at"
        return f"{asked}, and {first.outcome} {when} step {first.closed}"


def spans(rule: RuleResult, detailed: Sequence[int], most: int) -> list[Span]:
    """In order of opening. Of too many, those that fail and those at detailed steps stay."""
    found = _joined(_within_reach(rule.obligations, detailed))

    def is_remote(span: Span) -> bool:
        return bisect_left(detailed, span.first.opened) == bisect_left(detailed, span.closed + 1)

    found.sort(key=lambda span: (is_remote(span), span.first.outcome is Outcome.KEPT))
    return sorted(found[:most], key=lambda span: span.first.opened)


def _within_reach(obligations: Sequence[Obligation], steps: Sequence[int]) -> Iterator[Obligation]:
    """All of them, or if there are very many, those that open at one of the steps."""
    if len(obligations) <= _MOST_READ:
        yield from obligations
        return
    opened, stop = attrgetter("opened"), 0
    for step in steps:
        start = bisect_left(obligations, step, stop, key=opened)
        stop = bisect_left(obligations, step + 1, start, key=opened)
        yield from obligations[start:stop]


def _joined(obligations: Iterable[Obligation]) -> list[Span]:
    found: list[Span] = []
    latest: dict[str, Span] = {}
    for one in obligations:
        span, is_instant = latest.get(one.node), one.opened == one.closed
        if span and (span.last.opened + 1, span.last.outcome) == (one.opened, one.outcome):
            span.last, span.closed = one, max(span.closed, one.closed)
            span.is_instant &= is_instant
        else:
            latest[one.node] = Span(one, one, one.closed, is_instant)
            found.append(latest[one.node])
    return found
