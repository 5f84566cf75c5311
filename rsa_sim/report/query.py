"""One node at one `t0` and `t`, in the terminal and as JSON."""

from typing import Any

from rsa_sim.engine.node import Node
from rsa_sim.errors import listed
from rsa_sim.files.log_format import timesets_record
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen


def show_query(screen: Screen, node: Node, t0: int, t: int) -> None:
    status, timesets, decided = node.status(t, t0=t0), node.timesets(t0=t0), node.decided(t0=t0)
    screen.say(
        f"At step {t}, from t0 = {t0}, ",
        (node.id, "bold"),
        f" `{abridged(node.formula, 200)}` is ",
        (wording.status_words(status), status),
        ".",
    )
    screen.gap()
    facts = [
        (name, wording.span(steps))
        for name, steps in zip(timesets._fields, timesets, strict=True)
        if steps
    ]
    facts += [
        ("decided", "only by the end of the trace" if decided is None else f"at step {decided}"),
        ("why", str(node.why(t0=t0))),
        ("points of interest", listed(node.points_of_interest(), 20) or "none"),
    ]
    for name, fact in facts:
        screen.say((f"{name}: ", "dim"), fact)
    if node.children:
        screen.gap()
        screen.say(f"Its children at step {t}, from t0 = {t0}:")
    for child in node.children:
        status = child.status(t, t0=t0)
        screen.say(
            f"{child.number} `{abridged(child.formula)}`: ",
            (wording.status_words(status), status),
            indent=2,
        )


def query_record(node: Node, t0: int, t: int) -> dict[str, Any]:
    def record(node: Node) -> dict[str, Any]:
        return {
            "node": node.id,
            "number": node.number,
            "formula": str(node.formula),
            "holds": node.holds_at(t0),
            "status": node.status(t, t0=t0),
            "timesets": timesets_record(node.timesets(t0=t0)),
        }

    reason = node.why(t0=t0)
    return {
        "format": "rsa-sim-query/1",
        "trace": node._result.trace.name,
        "t0": t0,
        "t": t,
        **record(node),
        "decided": reason.decided,
        "why": str(reason),
        "evidence": [
            {"label": label, "first": steps[0], "last": steps[-1], "present": present}
            for label, steps, present in reason.evidence
        ],
        "points_of_interest": node.points_of_interest(),
        "children": [record(child) for child in node.children],
    }
