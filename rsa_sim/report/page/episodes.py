"""Choosing the episodes that a summary page lists, and those that get a timeline."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.tally.batch import under_own_rules
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import Tally, details_of
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import shorten
from rsa_sim.report.page.commands import Commands
from rsa_sim.report.page.view import Budget, View, in_turns

_COST_OF_NUMBERS = 5  # A reason that gives values takes about this much longer to word.


class Row(NamedTuple):
    """A rule on a trace that fails it, or that has one of its least margins.

    `position` is the trace's place in its source.
    """

    position: int
    trace: Trace
    tally: Tally
    rule: RuleResult


class Episodes:
    """The traces of a summary that the page can name, those of most interest first."""

    def __init__(
        self, summary: Summary, tallies: Iterable[Tally], most_rows: int, commands: Commands
    ) -> None:
        self.commands = commands
        self.results: dict[int, Assessment] = {}
        self.rows = [
            Row(
                position, trace, tally, self._assessed(position, trace)[details_of(tally).rule.name]
            )
            for tally, position, trace in list(in_turns(map(_examples, tallies)))[:most_rows]
        ]
        self.first = [
            self._assessed(*example).trace for example in enumerate(totals_of(summary).first)
        ]

    def failures_of(self, tally: Tally) -> list[Row]:
        return [row for row in self.rows if row.tally is tally and not row.rule.holds]

    def key(self, position: int) -> str:
        """What the address calls a trace: its name, with its place if another has that name."""
        name = shorten(str(self.results[position].trace.name), 200)
        namesakes = sum(shorten(str(r.trace.name), 200) == name for r in self.results.values())
        return name if namesakes == 1 else f"{name}@{position}"

    def views(self, budget: Budget, room: int) -> dict[int, str]:
        """Timelines by position, for as long as the page stays small and quick to make."""
        views: dict[int, str] = {}
        if any(result.trace.signals for result in self.results.values()):
            budget = budget._replace(cells=budget.cells // _COST_OF_NUMBERS)
        cells = 3 * budget.cells
        share = budget.split(max(len(self.results), 3))
        for position, result in self.results.items():
            view, data = fitted(result, share, room // 2, self.commands)
            if views and (len(data) > room or cells <= 0):
                break
            views[position], cells, room = data, cells - view.cells, room - len(data)
        return views

    def _assessed(self, position: int, trace: Trace) -> Assessment:
        if position not in self.results:
            self.results[position] = under_own_rules(trace)
        return self.results[position]


def fitted(
    result: Assessment, budget: Budget, room: int, commands: Commands, step: int | None = None
) -> tuple[View, str]:
    """A view and its JSON, with the budget lowered if need be until it fits in `room` bytes."""
    for parts in (1, 4, 16):
        view = View(result, budget.split(parts), step)
        view.data |= {"command": commands.for_trace(result.trace), "advice": commands.advice}
        if len(data := script_json(view.data)) <= room:
            break
    return view, data


def script_json(data: Any) -> str:
    """JSON that no user's text can end a script element with."""
    return json.dumps(data, separators=(",", ":"), default=dict).replace("<", "\\u003c")


def _examples(tally: Tally) -> Iterator[tuple[Tally, int, Trace]]:
    """In turns, a rule's last failure, its least margin and its first failure; then the next."""
    failures = details_of(tally).failures
    examples = in_turns([reversed(failures.last), details_of(tally).worst, failures.first])
    for position, trace in dict(examples).items():
        yield tally, position, trace
