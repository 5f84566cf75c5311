"""Choosing the episodes that a summary page lists, and those that get a timeline."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from rsa_sim.engine.assessment import Assessment, under_own_rules
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import shorten
from rsa_sim.questions.audit.rule_tally import Tally, details_of
from rsa_sim.report.page.commands import Commands
from rsa_sim.report.page.view import Budget, View, in_turns

_COST_OF_NUMBERS = 5  # A reason that gives values takes about this much longer to word.

Place = tuple[str, int]  # A trace's side, and its position there.


class Row(NamedTuple):
    """A rule on a trace that fails it, or that has one of its least margins.

    `position` is the trace's place in its source.
    """

    position: int
    trace: Trace
    tally: Tally
    rule: RuleResult


class Episodes:
    """The traces that a page can name, those of most interest first.

    `sides` has the commands for the traces of each side. The only side, or the candidate, is "".
    """

    def __init__(self, sides: dict[str, Commands]) -> None:
        self._sides, self.commands = sides, sides[""]
        self._results: dict[Place, Assessment] = {}
        self._twins: dict[Place, Place] = {}
        self.rows: list[Row] = []

    def add(self, position: int, trace: Trace | Assessment, side: str = "") -> Assessment:
        if (side, position) not in self._results:
            result = trace if isinstance(trace, Assessment) else under_own_rules(trace)
            self._results[side, position] = result
        return self._results[side, position]

    def pair(self, baseline: int, candidate: int) -> None:
        """Each of the two shows the other beside it."""
        old, new = ("baseline", baseline), ("", candidate)
        self._twins |= {old: new, new: old}

    def add_rows(self, tallies: Iterable[Tally], most: int) -> None:
        for tally, position, trace in islice(in_turns(map(_examples, tallies)), most):
            rule = self.add(position, trace)[details_of(tally).rule.name]
            self.rows.append(Row(position, trace, tally, rule))

    def failures_of(self, tally: Tally) -> list[Row]:
        return [row for row in self.rows if row.tally is tally and not row.rule.holds]

    def key(self, position: int, side: str = "") -> str:
        """What the address calls a trace: its name, with its place if another has that name."""
        name = shorten(str(self._results[side, position].trace.name), 200)
        names = [
            shorten(str(r.trace.name), 200) for (s, _), r in self._results.items() if s == side
        ]
        return f"{side} " * bool(side) + name + f"@{position}" * (names.count(name) > 1)

    def views(self, budget: Budget, room: int) -> dict[Place, str]:
        """Timelines, for as long as the page stays small and quick to make."""
        views: dict[Place, str] = {}
        if any(result.trace.signals for result in self._results.values()):
            budget = budget._replace(cells=budget.cells // _COST_OF_NUMBERS)
        cells = 3 * budget.cells
        share = budget.split(max(len(self._results), 3))
        for (side, position), result in self._results.items():
            more: dict[str, Any] = {}
            if twin := self._twins.get((side, position)):
                more = {"side": side or "candidate", "twin": self.key(twin[1], twin[0])}
            view, data = fitted(result, share, room // 2, self._sides[side], **more)
            if views and (len(data) > room or cells <= 0):
                break
            views[side, position], cells, room = data, cells - view.cells, room - len(data)
        return views


def fitted(
    result: Assessment,
    budget: Budget,
    room: int,
    commands: Commands,
    step: int | None = None,
    **more: Any,
) -> tuple[View, str]:
    """A view and its JSON, with the budget lowered if need be until it fits in `room` bytes.

    `more` is added to its data.
    """
    for parts in (1, 4, 16):
        view = View(result, budget.split(parts), step)
        view.data |= {
            "command": commands.for_trace(result.trace.name),
            "advice": commands.advice,
        } | more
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
