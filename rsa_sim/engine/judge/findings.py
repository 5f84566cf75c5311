"""Rules on one trace, and what has been computed about them. Assessments and nodes show it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from rsa_sim.engine.explain.evidence import Citations
from rsa_sim.engine.explain.obligation_table import ObligationTable
from rsa_sim.engine.judge.verdict_table import verdicts
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.status import Judgement
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.truth.evaluation import Evaluation, evaluation_of

if TYPE_CHECKING:
    from rsa_sim.engine.assessment import Assessment
    from rsa_sim.engine.node import Node

_SHORT = 1000


class Findings:
    """Each part is computed when it is first asked for, unless it was given."""

    def __init__(
        self,
        rules: RuleSet,
        trace: Trace,
        judgements: tuple[Judgement, ...] = (),
        evaluation: Evaluation | None = None,
    ) -> None:
        self.rules, self.trace = rules, trace
        self._evaluation = evaluation
        self._ledgers: dict[str, ObligationTable] = {}
        if judgements:
            self.judgements = judgements

    def __reduce__(self) -> tuple[Any, ...]:
        return Findings, (self.rules, self.trace)

    @property
    def evaluation(self) -> Evaluation:
        if self._evaluation is None:
            self._evaluation = evaluation_of(self.trace, self.rules.definitions)
        return self._evaluation

    @cached_property
    def judgements(self) -> tuple[Judgement, ...]:
        # A short trace's seldom need an evaluation, and a long one's is worth keeping.
        evaluation = self.evaluation if data_of(self.trace).length > _SHORT else self._evaluation
        return verdicts(self.rules, self.trace, evaluation)

    @cached_property
    def citations(self) -> Citations:
        return Citations(self.evaluation)

    def ledger(self, name: str) -> ObligationTable:
        """One rule's obligations."""
        if name not in self._ledgers:
            rule = self.rules.rules[self.rules.position(name)]
            self._ledgers[name] = ObligationTable(self.evaluation, [rule])
        return self._ledgers[name]


def findings_of(view: Assessment | Node) -> Findings:
    return view._findings  # noqa: SLF001
