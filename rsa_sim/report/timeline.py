"""Terminal output for one trace: each rule's outcome and a timeline of its statuses."""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.evidence import covered
from rsa_sim.engine.explain.moments import Moments, time_of
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.measures import covered_index
from rsa_sim.engine.node import Node, RuleResult, rule_of
from rsa_sim.engine.status import Outcome
from rsa_sim.logic.formula import FUTURE, Op
from rsa_sim.logic.printer import abridged
from rsa_sim.logic.walk import FIRST_STEP, WALKED, End
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen

# A column that stands for several steps shows the latest of these that it holds.
INACTIVE, ACTIVE, SATISFIED, VIOLATED, BROKE, UNSURE = range(6)
_MARKS = ".=*x!?"
_STYLES = ("inactive", "active", "satisfied", "violated", "broken", "unsure")
_KEY = "= active  * active and satisfied  . inactive  x violated  ! broke here"
_MOST_ROWS = 6
_WIDEST_CAPTION = 34

Marks = NDArray[np.uint8]


class Row(NamedTuple):
    caption: str
    marks: Marks


def show_trace(screen: Screen, result: Assessment) -> None:
    trace = result.trace
    caption_width = min(_WIDEST_CAPTION, max(screen.width - 3 - len(trace), screen.width // 3))
    columns = screen.width - caption_width - 3
    stride = -(-len(trace) // columns)
    spacing = " " * (2 * len(trace) <= columns)
    shown = trace.steps[::stride]
    rulers = {"step": [str(step) for step in shown]}
    if Moments(trace, findings_of(result).rules.in_seconds).has_times:
        rulers["seconds"] = [time_of(trace, step) for step in shown]
    for unit, texts in rulers.items():
        ruler = _ruler(texts, 1 + len(spacing), columns)
        screen.say((f"{screen.cell(unit, caption_width)} {ruler}", "dim"), indent=2)
    for rule in result.rules:
        name = rule.name if rule.name == rule.number else f"{rule.number} {rule.name}"
        screen.say((name, "bold"), ": ", (wording.ending(rule), rule.outcome))
        if reading := findings_of(result).rules.reading(rule.name):
            screen.say((reading, "dim"), indent=2)
        formula = abridged(rule.formula, 400)
        if not screen.fits(formula, caption_width):
            screen.say(formula, indent=2)
            formula = "the whole rule"
        rows = list(islice(_parts(rule), _MOST_ROWS + 1))
        for caption, marks in [Row(formula, _statuses(rule)), *rows[:_MOST_ROWS]]:
            binned = np.maximum.reduceat(marks, np.arange(0, len(marks), stride)).tolist()
            runs = (
                ((_MARKS[mark] + spacing) * len(list(run)), _STYLES[mark])
                for mark, run in groupby(binned)
            )
            screen.say(screen.cell(caption, caption_width) + " ", *runs, indent=2)
        if len(rows) > _MOST_ROWS:
            screen.say(("and more parts; see explain, or --html", "dim"), indent=2)
        if not rule.holds:
            screen.say(f"why: {rule.why()}", indent=2)
    screen.gap()
    is_unsure = any(rule.outcome is Outcome.UNSURE for rule in result.rules)
    screen.say((_KEY + "  ? unsure" * is_unsure, "dim"))
    if stride > 1:
        screen.say((f"Each column is {stride:,} steps.", "dim"))


def _ruler(texts: Iterable[str], cell: int, columns: int) -> str:
    ruler = ""
    for column, text in enumerate(texts):
        is_round = column % 5 == 0 and (not ruler or len(ruler) < column * cell - 1)
        if is_round and column * cell + len(text) <= columns:
            ruler = ruler.ljust(column * cell) + text
    return ruler


def _statuses(node: Node) -> Marks:
    """From the trace's first step."""
    trace = findings_of(node).trace
    marks = np.full(len(trace), INACTIVE, np.uint8)
    timesets = node.timesets(t0=trace.start)
    for steps, mark in (
        (timesets.active, ACTIVE),
        (timesets.satisfied, SATISFIED),
        (timesets.violated, VIOLATED),
    ):
        if steps:
            marks[steps.start - trace.start : steps.stop - trace.start] = mark
    if isinstance(node, RuleResult) and node.outcome is Outcome.BROKEN:
        marks[node.step - trace.start] = BROKE
    if isinstance(node, RuleResult) and node.outcome is Outcome.UNSURE:
        marks[node.step - trace.start :] = UNSURE
    return marks


def _parts(rule: RuleResult) -> Iterator[Row]:
    """What a `G` or a Boolean root leaves unsaid: its obligations, or else its parts."""
    triggers = {rule.name + end.path for end in rule_of(rule).triggers}
    # Each node comes with the steps that the Gs above it cover, or None if there is no G.
    stack: list[tuple[Node, End | None]] = [(rule, None)]
    while stack:
        node, covers = stack.pop()
        op = node.formula.op
        is_temporal = node.formula.looks_ahead
        if covers:
            has_trigger = any(path.startswith(node.id) for path in triggers)
            goes_below = op in WALKED and (is_temporal or has_trigger)
            if node.id in triggers:
                yield _obligations(rule, node.children[1])
            elif not goes_below:
                yield _truth(node, covers)
        else:
            goes_below = op is Op.ALWAYS or (op not in FUTURE and (node is rule or is_temporal))
            if node is not rule and (op in FUTURE or not is_temporal):
                yield Row(_caption(node), _statuses(node))
        if op is Op.ALWAYS:
            above = covers or End("", node.formula, FIRST_STEP)
            (covers,) = above._replace(formula=node.formula).below()
        stack += [(child, covers) for child in reversed(node.children) if goes_below]


def _truth(node: Node, covers: End) -> Row:
    evaluation = findings_of(node).evaluation
    steps = covered_index(covers, evaluation)
    marks = np.full(evaluation.length, INACTIVE, np.uint8)
    marks[steps] = np.where(node.truth()[steps], SATISFIED, VIOLATED)
    return Row(_caption(node), marks)


def _obligations(rule: RuleResult, duty: Node) -> Row:
    trace = findings_of(rule).trace
    table = findings_of(rule).obligation_table(rule.name)
    marks = np.full(len(trace), INACTIVE, np.uint8)
    looks = (
        (Outcome.KEPT, ACTIVE, SATISFIED),
        (Outcome.UNFINISHED, VIOLATED, VIOLATED),
        (Outcome.BROKEN, VIOLATED, BROKE),
    )
    for outcome, while_open, on_closing in looks:
        opened, closed = table.spans(duty.id, outcome) - trace.start
        if len(opened):
            marks[covered(opened, closed + 1)] = while_open
            marks[closed] = on_closing
    return Row(_caption(duty), marks)


def _caption(node: Node) -> str:
    number = node.number if len(node.number) < 16 else f"{node.number[:5]}...{node.number[-5:]}"
    return f"{number} {abridged(node.formula)}"
