"""`assess`, and the `Assessment` that it gives: all rules on one trace."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rsa_sim.engine.advice import never_applies_in_time
from rsa_sim.engine.causes import slip_warnings
from rsa_sim.engine.definitions import Define
from rsa_sim.engine.explain.obligation_table import ObligationTable
from rsa_sim.engine.explain.obligations import Obligations
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import missing_throughout, supplied_labels
from rsa_sim.engine.measures import is_idle_in_time
from rsa_sim.engine.node import Node, RuleResult
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.selection import rules_for, trace_for
from rsa_sim.engine.status import Judgement, Status
from rsa_sim.engine.trace import Trace, TraceLike, as_trace, data_of, index_of
from rsa_sim.errors import UnknownNameError, brief, counted, shorten, warn
from rsa_sim.notebook import ShownInNotebook


def assess(rules: Rules, trace: TraceLike, *, define: Define | None = None) -> Assessment:
    """Check rules on one trace.

    `rules` is one rule, a list of rules, or a mapping from name to rule. `trace` is a `Trace`, or
    the steps to make one of. `define` maps a name to an expression or a condition that the rules
    may use; it joins the definitions that came with the rules or the trace, and wins over them.

    >>> steps = [{"speed": 1.5}, {"speed": 2.5}, {"speed": 2.25}]
    >>> rule = assess({"slow": "G !fast"}, steps, define={"fast": "speed > 2"})["slow"]
    >>> rule.holds, rule.step, rule.margin, rule.lapses
    (False, 1, -0.5, [range(1, 3)])
    """
    prepared = prepare(rules, define)
    trace = as_trace(trace)
    prepared = rules_for(trace, prepared)
    findings = Judge(prepared).judge(trace_for(prepared, trace))
    if findings.empty:
        raise missing_throughout(min(findings.empty))
    idle = prepared.idle_windows(len(trace))
    for rule in prepared if prepared.is_timed else ():
        if is_idle_in_time(rule, findings.evaluation):
            idle.append(f"rule {brief(rule.name)}: {never_applies_in_time(rule)}")
    for warning in (*prepared.misreadings, *findings.warnings, *idle):
        warn(str(warning))
    data = data_of(trace)
    for cause in data.causes:
        if any(rule.is_subject_to(cause) for rule in prepared):
            warn(str(cause))
    assessment = Assessment(prepared, findings.trace, findings)
    # Bare sets of labels have no list of their names, and making one would add a third to the time.
    if trace.labels is None and (data.given or data.signals or prepared.definitions):
        for label, warning in slip_warnings(prepared, (*data.given, *data.signals)).items():
            if label in assessment.unseen_labels:
                warn(warning)
    return assessment


class Assessment(ShownInNotebook):
    """What `assess` found. It is true if every rule holds, and it computes on demand.

    `result["slow"]` is a rule, by name or number, and `result["slow.1.2"]` one of its parts.
    """

    def __init__(self, rules: RuleSet, trace: Trace, findings: Findings | None = None) -> None:
        self.trace = trace
        self._findings = findings or Findings(rules, trace)
        self._rules = self._findings.rules

    @property
    def rules(self) -> list[RuleResult]:
        """Each rule's result, in order."""
        return [
            RuleResult(self._findings, n, "", rule.formula)
            for n, rule in enumerate(self._rules.rules)
        ]

    @property
    def holds(self) -> bool:
        """Whether every rule holds."""
        return all(verdict.holds for verdict in self._findings.judgements)

    @property
    def unseen_labels(self) -> list[str]:
        """The labels that a rule names and the trace never has."""
        unseen = self._rules.labels - data_of(self.trace).seen()
        return sorted(unseen - supplied_labels(self._findings))

    def status(self, t: int) -> dict[str, Status]:
        """Each rule's status at step `t`."""
        return {rule.name: rule.status(t) for rule in self.rules}

    def at(self, t: int) -> Obligations:
        """The obligations that are open at step `t`, over all rules."""
        index = index_of(self.trace, t, "t")
        return Obligations(
            ObligationTable(self._findings.evaluation, self._rules.rules, open_at=index)
        )

    def records(self, *, full: bool = False) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`. `full` adds the other figures."""
        records = [
            {
                "trace": self.trace.name,
                "rule": rule.name,
                "formula": str(rule.formula),
                **brief_record(verdict, self.trace.start),
            }
            for rule, verdict in zip(self._rules, self._findings.judgements, strict=True)
        ]
        for record, result in zip(records, self.rules, strict=True) if full else ():
            record.update(margin=result.margin, lapses=len(result.lapses), steps=len(self.trace))
        return records

    def __getitem__(self, node_id: str) -> Any:
        """The rule or node with an id or number: "wipe-first", "3", "wipe-first.1.2", "3.1.2"."""
        if not isinstance(node_id, str):
            raise UnknownNameError(f"a rule's name or number is a string, not {brief(node_id)}")
        name, *path = node_id.split(".")
        position = self._rules.position(name)
        node: Node = RuleResult(self._findings, position, "", self._rules.rules[position].formula)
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


def brief_record(verdict: Judgement, start: int = 0) -> dict[str, Any]:
    holds, outcome, step, count = verdict
    return {"holds": holds, "outcome": outcome._value_, "step": start + step, "obligations": count}


def under_own_rules(trace: Trace) -> Assessment:
    return Assessment(rules_for(trace, None), trace)
