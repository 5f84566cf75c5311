"""What is going on at a step, or a trace's whole story, in the terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.agenda import Business, Subtask, agenda
from rsa_sim.engine.explain.obligations import Group, fate
from rsa_sim.engine.explain.story import story
from rsa_sim.errors import counted
from rsa_sim.logic.printer import abridged
from rsa_sim.models.grid import ACTIONS
from rsa_sim.models.outlook import Prospect
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen

# By rule. It is empty for a trace that has no model.
Outlooks = Mapping[str, list[Prospect]]

_GROUPS_PER_RULE = 20
_MOST_SUBTASKS = 6
_MOST_CHANGES = 5
_NOTICEABLE = 0.005


def show_step(screen: Screen, result: Assessment, t: int, outlooks: Outlooks) -> None:
    works = list(agenda(result, t))
    screen.say(
        (f"{result.trace.name}, step {t}", "bold"),
        f": {', '.join(sorted(result.trace[t])) or 'no labels'}",
    )
    for work in works:
        screen.gap()
        status = work.rule.status(t)
        screen.say(
            (work.rule.name, "bold"),
            " is ",
            (wording.status_words(status), status),
            f": {abridged(work.rule.formula, 200)}",
        )
        _show_work(screen, work, t)
    busy = {work.rule.name for work in works}
    if idle := Counter(status for name, status in result.status(t).items() if name not in busy):
        rules = counted(idle.total(), "other rule" if busy else "rule")
        verb = "has" if idle.total() == 1 else "have"
        statuses = ", ".join(f"{n} {wording.status_words(s)}" for s, n in idle.items())
        screen.gap()
        screen.say((f"{rules} {verb} nothing to do at step {t} ({statuses}).", "dim"))
    _show_outlooks(screen, outlooks, t)


def _show_work(screen: Screen, work: Business, t: int) -> None:
    for group, subtasks in work.groups:
        screen.say(
            f"`{abridged(group.duty)}` {_opening(group, t)}; ",
            (fate(group.outcome, group.closed), group.outcome),
            indent=2,
        )
        _show_subtasks(screen, [task for task in subtasks if task.node.id != group.node], 4)
    if more := len(work.open) - sum(len(group.opened) for group, _ in work.groups):
        screen.say(f"and {more:,} more; --json lists them all", indent=2)
    _show_subtasks(screen, work.subtasks, 2)


def _opening(group: Group, t: int) -> str:
    first, last = group.opened[0], group.opened[-1]
    if first == t:
        return f"is set off now, at step {t}"
    again = "" if first == last else f", set off at each step to {last}"
    return f"is open since step {first}{again}"


def _show_subtasks(screen: Screen, subtasks: list[Subtask], indent: int) -> None:
    for node, since, until, outcome in subtasks[:_MOST_SUBTASKS]:
        screen.say(
            f"working on `{abridged(node.formula)}` since step {since}; ",
            (fate(outcome, until), outcome),
            indent=indent,
        )
    if len(subtasks) > _MOST_SUBTASKS:
        screen.say(f"and on {len(subtasks) - _MOST_SUBTASKS:,} more", indent=indent)


def show_story(screen: Screen, result: Assessment, outlooks: Outlooks) -> None:
    trace = result.trace
    screen.headline(str(trace.name), wording.about(trace), result)
    events, left_out = story(result, _GROUPS_PER_RULE)
    width = max((len(str(event.step)) for event in events), default=0)
    for event in events:
        style = "" if event.kind == "opened" or event.outcome == "kept" else event.outcome
        screen.say(
            (f"step {event.step:<{width}}  ", "dim"),
            (event.rule, "bold"),
            ": ",
            (event.text, style),
        )
    if left_out:
        screen.say(
            (f"Left out: {counted(left_out, 'later obligation')}; see --t or --json.", "dim")
        )
    if idle := [rule.name for rule in result.rules if rule.outcome == "untriggered"]:
        screen.say((f"Never triggered: {', '.join(idle)}", "dim"))
    _show_outlooks(screen, outlooks, None)


def _show_outlooks(screen: Screen, outlooks: Outlooks, t: int | None) -> None:
    if outlooks:
        screen.gap()
        screen.say(
            ("Choice or luck", "bold"),
            ": the chance that each rule will hold, "
            f"seen from {'the start' if t is None else f'step {t}'}",
        )
    for name, prospects in outlooks.items():
        now = next(p for p in prospects if t in (None, p.step))
        agent = "" if now.agent is None else f", {wording.chance(now.agent)} for this agent"
        screen.say(
            (name, "bold"), f": {wording.chance(now.best)} with the best play{agent}", indent=2
        )
        changes = [change for p in (prospects if t is None else [now]) for change in _changes(p)]
        largest = sorted(changes, reverse=True)[:_MOST_CHANGES]
        for _, text in (change for change in changes if change in largest):
            screen.say(text, indent=4)
        if len(changes) > len(largest):
            screen.say(
                (f"and {counted(len(changes) - len(largest), 'smaller change')}", "dim"), indent=4
            )


def _changes(prospect: Prospect) -> Iterator[tuple[float, str]]:
    """What choice and luck did on the way to a step, each with its size."""
    chosen = prospect.best - prospect.chance
    action = (
        f"going {prospect.action}" if prospect.action in ACTIONS else f"action {prospect.action}"
    )
    for cause, change, after in (
        (action, prospect.choice, chosen),
        ("luck", prospect.chance, prospect.best),
    ):
        before = round(after - change, 12)
        if abs(change) >= _NOTICEABLE or (before > 0 and round(after, 12) == 0):
            figures = f"from {wording.chance(before)} to {wording.chance(round(after, 12))}"
            yield (
                abs(change),
                f"step {prospect.step}: {cause} {'cut' if change < 0 else 'raised'} the best "
                f"chance {figures}",
            )
