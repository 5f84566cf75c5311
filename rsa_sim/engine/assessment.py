"""All rules on one trace."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from rsa_sim.engine.explain.evidence import Support
from rsa_sim.engine.explain.obligations import Obligations
from rsa_sim.engine.node import Node, RuleResult
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.status import Status, Verdict
from rsa_sim.engine.trace import Trace, TraceLike, as_trace
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.verdicts import verdicts
from rsa_sim.errors import UnknownNameError, brief, counted, shorten, warn


def assess(rules: Rules, trace: TraceLike) -> Assessment:
    """Assess one rule, a list of rules or a mapping from name to rule on a trace."""
    prepared, trace = prepare(rules), as_trace(trace)
    for doubt in trace._admit(prepared):
        warn(str(doubt))
    return Assessment(prepared, trace)


class Assessment:
    """Gives rules and nodes by id, and is true if every rule holds. It computes on demand."""

    def __init__(self, rules: RuleSet, trace: Trace, known: tuple[Verdict, ...] = ()) -> None:
        self._rules, self.trace, self._known = rules, trace, known
        self._evaluation = Evaluation(trace)
        self._obligations: dict[int, Obligations] = {}

    @property
    def _verdicts(self) -> tuple[Verdict, ...]:
        if not self._known:
            self._known = verdicts(self._rules, self.trace, self._evaluation)
        return self._known

    @cached_property
    def _support(self) -> Support:
        return Support(self._evaluation)

    @property
    def rules(self) -> list[RuleResult]:
        return [RuleResult(self, n, "", rule.formula) for n, rule in enumerate(self._rules.rules)]

    @property
    def holds(self) -> bool:
        return all(verdict[0] for verdict in self._verdicts)

    @property
    def unseen_labels(self) -> list[str]:
        """The labels that a rule names and the trace never has."""
        return sorted(self._rules.labels - self.trace._seen())

    def status(self, t: int) -> dict[str, Status]:
        return {rule.name: rule.status(t) for rule in self.rules}

    def at(self, t: int) -> Obligations:
        """The obligations that are open at step `t`, over all rules."""
        return Obligations(self._evaluation, self._rules.rules, open_at=self.trace._index(t, "t"))

    def records(self) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`."""
        return [
            {
                "trace": self.trace.name,
                "rule": rule.name,
                "formula": str(rule.formula),
                **brief_record(verdict, self.trace.start),
            }
            for rule, verdict in zip(self._rules, self._verdicts, strict=True)
        ]

    def __getitem__(self, node_id: str) -> Any:
        """The rule or node with an id or number: "wipe-first", "3", "wipe-first.1.2", "3.1.2"."""
        if not isinstance(node_id, str):
            raise UnknownNameError(f"a rule's name or number is a string, not {brief(node_id)}")
        name, *path = node_id.split(".")
        position = self._rules.position(name)
        node: Node = RuleResult(self, position, "", self._rules.rules[position].formula)
        for number in path:
            count = len(node.formula.children)
            if number not in ("1", "2")[:count]:
                has = ("no children", "only child 1", "children 1 and 2")[count]
                raise UnknownNameError(
                    f"there is no node {brief(node_id)}: {shorten(node.id, 60)} has {has}"
                )
            node = node.children[int(number) - 1]
        return node

    def __contains__(self, node_id: Any) -> bool:
        try:
            return self[node_id] is not None
        except UnknownNameError:
            return False

    def __iter__(self) -> Iterator[str]:
        return iter(self._rules.names)

    def __len__(self) -> int:
        return len(self._rules.names)

    def __bool__(self) -> bool:
        return self.holds

    def __reduce__(self) -> tuple[Any, ...]:
        return Assessment, (self._rules, self.trace)

    def __repr__(self) -> str:
        outcomes = shorten(", ".join(f"{rule.name} {rule.outcome}" for rule in self.rules), 160)
        return f"<Assessment of {counted(len(self.trace), 'step')}: {outcomes}>"

    def _repr_html_(self) -> str:
        from rsa_sim.report.html import notebook_frame

        return notebook_frame(self)


def brief_record(verdict: Verdict, start: int = 0) -> dict[str, Any]:
    holds, outcome, step, count = verdict
    return {"holds": holds, "outcome": outcome._value_, "step": start + step, "obligations": count}
