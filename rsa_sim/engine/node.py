"""The public view of a rule, or of one of its parts, on one trace."""

from __future__ import annotations

from functools import partial

import numpy as np

from rsa_sim.engine import measures
from rsa_sim.engine.explain.moments import Moments
from rsa_sim.engine.explain.obligations import Obligations
from rsa_sim.engine.explain.reason import Reason, UnsureReason
from rsa_sim.engine.judge.findings import Findings, findings_of
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.signals import Values
from rsa_sim.engine.status import Outcome, Status, Timesets, timesets
from rsa_sim.engine.trace import index_of
from rsa_sim.engine.truth import bits
from rsa_sim.errors import RsaError, listed, shorten
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.printer import abridged


class Node:
    """A subformula, assessed on each suffix of the trace. `t0` names the suffix."""

    def __init__(self, findings: Findings, position: int, path: str, formula: Formula) -> None:
        self._findings = findings
        self._position = position
        self._path = path
        self.formula = formula

    @property
    def id(self) -> str:
        """The rule's name and the path from its root, such as "wipe-first.1.2"."""
        return self._findings.rules.names[self._position] + self._path

    @property
    def number(self) -> str:
        """The id with the rule's position for its name, such as "3.1.2"."""
        return f"{self._position + 1}{self._path}"

    @property
    def children(self) -> list[Node]:
        return [
            Node(self._findings, self._position, f"{self._path}.{number}", child)
            for number, child in enumerate(self.formula.children, 1)
        ]

    def holds_at(self, t0: int | None = None) -> bool:
        """Whether it is true from step `t0` on. A rule's root may leave `t0` out."""
        return self._findings.evaluation.holds(self.formula, self._index(t0))

    def truth(self) -> bits.Flags:
        """One entry per `t0`, the first for the trace's first step."""
        return self._findings.evaluation.flags(self.formula)

    def margins(self) -> Values:
        """How near it is to the other truth value, for each `t0`: positive only where it holds."""
        return self._findings.evaluation.margins(self.formula) + 0.0

    def timesets(self, *, t0: int | None = None) -> Timesets:
        """The steps at which it is active, satisfied, inactive and violated."""
        evaluation = self._findings.evaluation
        steps = self._findings.trace.steps
        index = self._index(t0)
        holds = evaluation.holds(self.formula, index)
        satisfied = evaluation.satisfied(self.formula, index) if holds else None
        return timesets(holds, steps[index], self._step(satisfied), steps.stop)

    def status(self, t: int, *, t0: int | None = None) -> Status:
        """The status at step `t`, on the suffix that starts at `t0`."""
        if index_of(self._findings.trace, t, "t") < self._index(t0):
            raise RsaError(f"t = {t} is before t0 = {t0}; a status needs t0 <= t")
        return self.timesets(t0=t0).status(int(t))

    def decided(self, *, t0: int | None = None) -> int | None:
        """The first step that settles the node, or None if only the end of the trace does."""
        return self._step(self._findings.evaluation.decided(self.formula, self._index(t0)))

    def why(self, *, t0: int | None = None) -> Reason:
        """The reason for its truth at `t0`; `str` gives it in English."""
        return Reason(self, self._findings.trace.start + self._index(t0))

    def points_of_interest(self) -> list[int]:
        """Each `t0` at which the node turns active or violated."""
        evaluation = self._findings.evaluation
        true = evaluation.bits(self.formula)
        active = true ^ evaluation.idle(self.formula)
        violated = true ^ (1 << evaluation.length) - 1
        turns = active & ~(active >> 1) | violated & ~(violated >> 1)
        points = np.flatnonzero(bits.unpack(turns, evaluation.length)) + self._findings.trace.start
        return list(points.tolist())

    def __bool__(self) -> bool:
        raise RsaError(f"node {self.id} is true or false only at a step; use holds_at(t0)")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Node) and findings_of(other) is self._findings and other.id == self.id
        )

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"<Node {shorten(self.id, 60)}: {abridged(self.formula)}>"

    def _step(self, index: int | None) -> int | None:
        return None if index is None else self._findings.trace.start + index

    def _index(self, t0: int | None) -> int:
        if t0 is not None:
            return index_of(self._findings.trace, t0, "t0")
        if self._path:
            raise RsaError(
                f"node {shorten(self.id, 60)} is below the root, so it needs t0, the step that it "
                "starts from; its points of interest are: "
                f"{listed(self.points_of_interest(), 12) or 'none'}"
            )
        return 0


class RuleResult(Node):
    """A rule's root node, with how the rule ended. It is true if the rule holds."""

    @property
    def name(self) -> str:
        return self.id

    @property
    def holds(self) -> bool:
        return self._findings.judgements[self._position].holds

    @property
    def outcome(self) -> Outcome:
        """Kept, untriggered, broken, unfinished or unsure."""
        return self._findings.judgements[self._position].outcome

    @property
    def step(self) -> int:
        """The decided step, or the last step if there is none."""
        return self._findings.trace.start + self._findings.judgements[self._position].step

    @property
    def margin(self) -> float | None:
        """How near the rule came to the other verdict.

        It is None if the rule has no <, <=, > or >=, or is unsure.
        """
        rule = rule_of(self)
        if not rule.has_margin or self.outcome is Outcome.UNSURE:
            return None
        return measures.margin(rule, self._findings.evaluation)

    @property
    def lapses(self) -> measures.Lapses:
        """Each run of consecutive steps at which the rule is at fault, as a range."""
        at_fault = measures.faults(rule_of(self), self._findings.evaluation)
        return measures.Lapses(at_fault, self._findings.trace.steps)

    @property
    def obligations(self) -> Obligations:
        """One for each time that a trigger of the rule fired."""
        count = self._findings.judgements[self._position].obligations
        return Obligations(partial(self._findings.obligation_table, self.name), count)

    def why(self, *, t0: int | None = None) -> Reason:
        """The reason for its outcome, or with `t0` for its truth there."""
        if t0 is None and self.outcome is Outcome.UNSURE:
            return UnsureReason(self)
        return super().why(t0=t0)

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"<Rule {self.name}: {abridged(self.formula)}, {self.outcome} at step {self.step}>"


def moments_of(node: Node) -> Moments:
    """The words for steps in what is said of a node."""
    findings = findings_of(node)
    return Moments(findings.trace, findings.rules.in_seconds and rule_of(node).formula.has_seconds)


def rule_of(node: Node) -> Rule:
    """The rule that a node is part of."""
    rules = findings_of(node).rules
    return rules.rules[rules.position(node.id.partition(".")[0])]
