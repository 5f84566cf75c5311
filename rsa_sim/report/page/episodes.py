"""The episodes that a page names: the way to each, and which of them get a timeline."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from rsa_sim.engine.assessment import Assessment, under_own_rules
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import counted, shorten
from rsa_sim.questions.audit.rule_tally import Tally, details_of, fails_somewhere
from rsa_sim.report import wording
from rsa_sim.report.page.commands import Commands, only
from rsa_sim.report.page.drawing import distinct_parts
from rsa_sim.report.page.timeline.view import Budget, View, in_turns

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
    """The traces that a page names. Room for timelines goes to them in the order of `add`.

    `sides` has the commands for the traces of each side. The only side, or the candidate, is "".
    """

    def __init__(self, sides: dict[str, Commands] | None = None) -> None:
        self.sides = sides or {"": Commands()}
        self.commands = self.sides[""]
        self.names: dict[Place, str] = {}
        self.rows: list[Row] = []
        self._results: dict[Place, Assessment] = {}
        self._offered: dict[Place, Trace] = {}
        self._twins: dict[Place, Place] = {}
        self._notes: dict[Place, dict[str, None]] = defaultdict(dict)

    def add(
        self, position: int, trace: Trace | Assessment, side: str = "", note: str = ""
    ) -> Assessment:
        """`note` is a sentence to show above the timeline."""
        place = side, position
        if place not in self._results:
            result = trace if isinstance(trace, Assessment) else under_own_rules(trace)
            self._results[place] = result
        self.offer(position, str(self._results[place].trace.name), None, side, note)
        return self._results[place]

    def offer(
        self, position: int, name: str, trace: Trace | None, side: str = "", note: str = ""
    ) -> None:
        """Name an episode. If its trace is at hand, it gets room that the added ones leave."""
        self.names.setdefault((side, position), name)
        if trace is not None:
            self._offered[side, position] = trace
        if note:
            self._notes[side, position][note] = None

    def pair(self, baseline: int, candidate: int) -> None:
        """Each of the two shows the other beside it."""
        self._twins["baseline", baseline] = "", candidate
        self._twins["", candidate] = "baseline", baseline

    def add_row(self, tally: Tally, position: int, trace: Trace) -> None:
        """List an episode in the table, under a rule."""
        details = details_of(tally)
        is_nearest = not fails_somewhere(tally) and position in dict(details.worst[:1])
        note = nearest_miss(tally.name) if is_nearest else ""
        rule = self.add(position, trace, note=note)[details.rule.name]
        if not any(row.tally is tally and row.position == position for row in self.rows):
            self.rows.append(Row(position, trace, tally, rule))

    def add_rows(self, tallies: Iterable[Tally], most: int) -> None:
        for example in islice(in_turns(map(_examples, tallies)), most):
            self.add_row(*example)

    @cached_property
    def labels(self) -> dict[str, str]:
        """Once all are named: each name as the page shows it."""
        return distinct_parts(self.names.values())

    @cached_property
    def keys(self) -> dict[Place, str]:
        """What the address calls each trace: its name, with its place if another has that name."""
        keys = {
            (side, position): f"{side} " * bool(side) + shorten(name, 200)
            for (side, position), name in self.names.items()
        }
        counts = Counter(keys.values())
        return {place: key + f"@{place[1]}" * (counts[key] > 1) for place, key in keys.items()}

    def views(self, budget: Budget, room: int) -> dict[Place, str]:
        """Timelines, for as long as the page stays small and quick to make."""
        views: dict[Place, str] = {}
        traces = {place: result.trace for place, result in self._results.items()} | self._offered
        if any(trace.signals for trace in traces.values()):
            budget = budget._replace(cells=budget.cells // _COST_OF_NUMBERS)
        cells = 3 * budget.cells
        for number, (place, trace) in enumerate(traces.items()):
            side, position = place
            twin = self._twins.get(place)
            if cells <= 0 and twin not in views:
                break
            more: dict[str, Any] = {"note": " ".join(self._notes[place])}
            if twin:
                more |= {"side": side or "candidate", "twin": self.keys[twin]}
            # However many follow, the first ones get a good share.
            share = budget.split(max(3, min(len(traces), 12 + 4 * number)))
            result = self.add(position, trace, side)
            view, data = fitted(result, share, room // 2, self.sides[side], **more)
            if views and len(data) > room:
                break
            views[place] = data
            cells -= view.cells
            room -= len(data)
        return views


def nearest_miss(rule: str) -> str:
    return f"This is the nearest miss of {shorten(rule, 200)}."


def origin_text(
    conditions: Mapping[str, Condition],
    agent: str | None = None,
    seed: int | None = None,
    most: int = 100,
) -> str:
    """How an episode was run, as far as that is known, with the `most` first conditions."""
    said = [] if agent is None else [f"agent {shorten(agent, 200)}"]
    if seed is not None:
        said.append(f"seed {seed}")
    for name, value in islice(conditions.items(), most):
        text = f"{value:.6g}" if isinstance(value, float) else wording.group_value(value)
        said.append(f"{shorten(name, 80)} = {shorten(text, 80)}")
    if len(conditions) > most:
        said.append(f"and {counted(len(conditions) - most, 'more condition')}")
    return ", ".join(said)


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
    held = data_of(result.trace)
    names = {rule.number: rule.name for rule in result.rules}
    for parts in (1, 4, 16):
        view = View(result, budget.split(parts), step)
        for rule in view.data["rules"]:
            rule["only"] = only(names[rule["number"]])
        view.data |= {
            "origin": origin_text(held.conditions, held.agent, held.seed),
            "command": commands.for_trace(result.trace.name),
            "advice": commands.advice,
        } | more
        data = script_json(view.data)
        if len(data) <= room:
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
