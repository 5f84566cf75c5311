"""Terminal output of `query`: one subformula's status at step `t`, evaluated from step `t0`."""

from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import Node, RuleResult, rule_of
from rsa_sim.engine.status import Outcome, Status
from rsa_sim.errors import listed
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen


def margin_at(node: Node, t0: int) -> float | None:
    """None for a part of a rule that has no margin."""
    if not rule_of(node).has_margin:
        return None
    return float(node.margins()[t0 - findings_of(node).trace.start])


def show_query(screen: Screen, node: Node, t0: int, t: int) -> None:
    status = node.status(t, t0=t0)
    timesets = node.timesets(t0=t0)
    decided = node.decided(t0=t0)
    reason = node.why(t0=t0)
    screen.say(
        f"At step {t}, from t0 = {t0}, ",
        (node.id, "bold"),
        f" `{abridged(node.formula, 200)}` is ",
        (wording.status_words(status), status),
        ".",
    )
    if status is Status.VIOLATED and decided is not None and t < decided:
        screen.say(f"It is fine so far, and breaks at step {decided}: statuses look ahead.")
    if isinstance(node, RuleResult) and node.outcome is Outcome.UNSURE:
        screen.say("But the rule is ", (wording.ending(node), node.outcome), f": {node.why()}")
    screen.gap()
    facts = [
        (name, wording.span(steps))
        for name, steps in zip(timesets._fields, timesets, strict=True)
        if steps
    ]
    when = "only by the end of the trace" if decided is None else f"at step {decided}"
    facts.append(("decided", when))
    margin = margin_at(node, t0)
    if margin is not None:
        facts.append(("margin", wording.margin(margin)))
    facts.append(("why", str(reason)))
    facts.append(("points of interest", listed(node.points_of_interest(), 20) or "none"))
    for name, fact in facts:
        screen.say((f"{name}: ", "dim"), fact)
    if node.children:
        screen.gap()
        screen.say(f"Its children at step {t}, from t0 = {t0}:")
    parts = reason.parts
    # A reason has a run of parts for each child, so its ends show every child that it cites.
    elsewhere = {part.node.id: part for part in (*parts[:1], *parts[-1:])}
    for child in node.children:
        status = child.status(t, t0=t0)
        part = elsewhere.get(child.id)
        aside = ""
        if part is not None and part.t0 != t0:
            truth = "true" if part.holds else "false"
            aside = f"; the reason above takes it from another t0, {part.t0}, where it is {truth}"
        name = f"{child.number} `{abridged(child.formula)}`: "
        screen.say(name, (wording.status_words(status), status), aside, indent=2)
