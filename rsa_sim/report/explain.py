"""Terminal output of `explain`: what is open at one step, or the events of a whole trace."""

from collections.abc import Iterator, Mapping
from math import isnan

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.events import trace_events
from rsa_sim.engine.explain.moments import Moments
from rsa_sim.engine.explain.obligation_table import Group, fate
from rsa_sim.engine.explain.open_tasks import RuleActivity, Subtask, rule_activities
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import RuleResult, moments_of
from rsa_sim.errors import counted
from rsa_sim.logic.formula import Op
from rsa_sim.logic.printer import abridged
from rsa_sim.models.grid import ACTIONS
from rsa_sim.models.outlook import Prospect
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen

# By rule. It is empty for a trace that has no model.
Outlooks = Mapping[str, list[Prospect]]

_GROUPS_PER_RULE = 20
_MOST_SUBTASKS = 6
_MOST_NUMBERS = 12
_MOST_CHANGES = 5
_NOTICEABLE = 0.005


def show_step(screen: Screen, result: Assessment, t: int, outlooks: Outlooks) -> None:
    busy = {activity.rule.name: activity for activity in rule_activities(result, t, join_all=True)}
    step = Moments(result.trace, findings_of(result).rules.in_seconds).step(t)
    screen.say((f"{result.trace.name}, {step}", "bold"), f": {_state(result, t)}")
    shown = [rule for rule in result.rules if rule.name in busy or _has_failed(rule, t)]
    for rule in sorted(shown, key=lambda rule: rule.holds):
        screen.gap()
        formula = f": {abridged(rule.formula, 200)}"
        screen.say((wording.rule_name(rule.name), "bold"), " ", wording.standing(rule, t), formula)
        screen.say((findings_of(result).rules.sentence(rule.name), "dim"), indent=2)
        if rule.name in busy:
            _show_activity(screen, busy[rule.name], t)
        if _has_failed(rule, t):
            screen.say(f"why: {rule.why()}", indent=2)
    if idle := len(result) - len(shown):
        rules = counted(idle, "other rule" if shown else "rule")
        screen.gap()
        screen.say((f"{rules} ask{'s' * (idle == 1)} for nothing at step {t}.", "dim"))
    _show_outlooks(screen, outlooks, t)


def _has_failed(rule: RuleResult, t: int) -> bool:
    return not rule.holds and rule.step <= t


def _state(result: Assessment, t: int) -> str:
    """The labels at a step, and the values of what the rules define or compare."""
    findings = findings_of(result)
    values = findings.evaluation.leaves
    index = t - result.trace.start
    labels = set(result.trace[t]).difference(values.definitions)
    named = [leaf for rule in findings.rules for leaf in rule.leaves if leaf.label]
    labels.update(leaf.label for leaf in named if findings.evaluation.holds(leaf, index))
    compared = sorted({name for rule in findings.rules for name in rule.direct.numbers})
    columns = {name: values.at_each_step(values.value(name)) for name in compared}
    numbers = [(name, v[index]) for name, v in columns.items() if v.ndim == 1][:_MOST_NUMBERS]
    said = [f"{name} {'is missing' if isnan(n) else f'= {n:.4g}'}" for name, n in numbers]
    return ", ".join([*sorted(labels), *said]) or "no labels"


def _show_activity(screen: Screen, activity: RuleActivity, t: int) -> None:
    for group, subtasks in activity.groups:
        closed = group.first_closed if group.outcome == "broken" else group.closed
        opening = f"{_opening(group, t)}; "
        end = fate(group.outcome, closed, group.moments)
        if group.opened[0] == closed and not group.duty.temporal:
            opening = "is asked for now, and "
            end = "holds" if group.outcome == "kept" else "fails"
        screen.say(f"`{abridged(group.duty)}` {opening}", (end, group.outcome), indent=2)
        _show_subtasks(screen, [task for task in subtasks if task.node.id != group.node], 4)
    if more := len(activity.open) - sum(len(group.opened) for group, _ in activity.groups):
        screen.say(f"and {more:,} more; --json lists them all", indent=2)
    # A whole `G` rule is no task: its heading has said all that there is.
    is_standing = activity.rule.formula.op is Op.ALWAYS
    tasks = [task for task in activity.subtasks if not (is_standing and task.node == activity.rule)]
    _show_subtasks(screen, tasks, 2)


def _opening(group: Group, t: int) -> str:
    first = group.opened[0]
    last = group.opened[-1]
    due = "" if group.due is None else f", and due by {group.due.text}"
    if first == t:
        return f"is set off now, at step {t}{due}"
    again = "" if first == last else f", set off throughout steps {first} to {last}"
    return f"is open since {group.moments.step(first)}{again}{due}"


def _show_subtasks(screen: Screen, subtasks: list[Subtask], indent: int) -> None:
    for node, since, until, outcome in subtasks[:_MOST_SUBTASKS]:
        moments = moments_of(node)
        limit = moments.deadline(node.formula, since)
        due = "" if limit is None else f", due by {limit.text}"
        screen.say(
            f"working on `{abridged(node.formula)}` since {moments.step(since)}{due}; ",
            (fate(outcome, until, moments), outcome),
            indent=indent,
        )
    if len(subtasks) > _MOST_SUBTASKS:
        screen.say(f"and on {len(subtasks) - _MOST_SUBTASKS:,} more", indent=indent)


def show_story(screen: Screen, result: Assessment, outlooks: Outlooks) -> None:
    trace = result.trace
    screen.headline(str(trace.name), wording.about(trace), result)
    events, left_out = trace_events(result, _GROUPS_PER_RULE, join_all=True)
    rules = findings_of(result).rules
    moments = Moments(trace, rules.in_seconds)
    width = max((len(moments.step(event.step)) for event in events), default=0)
    texts = {name: rules.sentence(name) for name in rules.names}
    for event in events:
        style = "" if event.kind == "opened" or event.outcome == "kept" else event.outcome
        when = f"{moments.step(event.step):<{width}}  "
        screen.say((when, "dim"), (event.rule, "bold"), ": ", (event.text, style))
        if text := texts.pop(event.rule, None):  # Once, where the rule first comes up.
            screen.say((text, "dim"), indent=width + 2)
    if left_out:
        later = counted(left_out, "later obligation")
        screen.say((f"Left out: {later}; see --t or --json.", "dim"))
    if idle := [rule.name for rule in result.rules if rule.outcome == "untriggered"]:
        screen.say((f"Never triggered: {', '.join(idle)}", "dim"))
    _show_outlooks(screen, outlooks, None)


def _show_outlooks(screen: Screen, outlooks: Outlooks, t: int | None) -> None:
    if outlooks:
        screen.gap()
        start = "the start" if t is None else f"step {t}"
        meaning = f": the chance that each rule will hold, seen from {start}"
        screen.say(("Choice or luck", "bold"), meaning)
    for name, prospects in outlooks.items():
        now = next(p for p in prospects if t in (None, p.step))
        agent = "" if now.agent is None else f", {wording.chance(now.agent)} for this agent"
        best = wording.chance(now.best)
        screen.say((name, "bold"), f": {best} with the best play{agent}", indent=2)
        changes = [change for p in (prospects if t is None else [now]) for change in _changes(p)]
        largest = sorted(changes, reverse=True)[:_MOST_CHANGES]
        for _, text in (change for change in changes if change in largest):
            screen.say(text, indent=4)
        if len(changes) > len(largest):
            smaller = counted(len(changes) - len(largest), "smaller change")
            screen.say((f"and {smaller}", "dim"), indent=4)


def _changes(prospect: Prospect) -> Iterator[tuple[float, str]]:
    """What choice and luck did on the way to a step, each with its size."""
    chosen = prospect.best - prospect.chance
    verb = "going" if prospect.action in ACTIONS else "action"
    for cause, change, after in (
        (f"{verb} {prospect.action}", prospect.choice, chosen),
        ("luck", prospect.chance, prospect.best),
    ):
        before = round(after - change, 12)
        if abs(change) >= _NOTICEABLE or (before > 0 and round(after, 12) == 0):
            effect = "cut" if change < 0 else "raised"
            figures = f"from {wording.chance(before)} to {wording.chance(round(after, 12))}"
            yield abs(change), f"step {prospect.step}: {cause} {effect} the best chance {figures}"
