"""All that is computed about some rules on one trace. Assessments and their nodes show it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rsa_sim.engine import measures
from rsa_sim.engine.explain.evidence import Citations
from rsa_sim.engine.explain.obligation_table import ObligationTable
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.status import Judgement, Outcome
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.truth.cautious_form import cautious_forms
from rsa_sim.engine.truth.evaluation import Evaluation, evaluation_of
from rsa_sim.engine.truth.second_look import SecondLook, can_differ
from rsa_sim.errors import RsaWarning

if TYPE_CHECKING:
    from rsa_sim.engine.assessment import Assessment
    from rsa_sim.engine.node import Node


class Findings:
    """Each part comes from the full evaluation when it is first read, unless a `Judge` set it."""

    warnings: Sequence[RsaWarning] = ()
    empty: Collection[str] = ()  # The names that the rules read, and that no step has a value for.
    # A fast path takes only a trace that is like an earlier one, and on which no rule is unsure.
    is_from_fast_path = False
    letters: tuple[Letter, ...] = ()  # From a fast path: the leaves that are true at each step.

    def __init__(self, rules: RuleSet, trace: Trace) -> None:
        self.rules = rules.at(trace.dt) if rules.in_seconds else rules
        self.trace = trace
        self._obligations: dict[str, ObligationTable] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Findings, (self.rules, self.trace)

    @cached_property
    def evaluation(self) -> Evaluation:
        return evaluation_of(self.trace, self.rules.definitions)

    @cached_property
    def judgements(self) -> tuple[Judgement, ...]:
        return tuple(map(self._judged, self.rules))

    def _judged(self, rule: Rule) -> Judgement:
        verdict = measures.judged(rule, self.evaluation)
        look = self.second_look(rule.name) if verdict.holds else None
        if look is None or look.holds:
            return verdict
        return Judgement(False, Outcome.UNSURE, look.step, verdict.obligations)

    def second_look(self, name: str) -> SecondLook | None:
        """The cautious form of a rule that has been evaluated, or None if it cannot differ."""
        leaves = self.evaluation.leaves
        if not (leaves.has_gap or leaves.has_opening_gap):
            return None
        form = cautious_forms(self.rules)[name]
        return SecondLook(form, leaves) if can_differ(form, leaves) else None

    def is_unsure(self, name: str) -> bool:
        return self.judgements[self.rules.position(name)].outcome is Outcome.UNSURE

    @cached_property
    def margins(self) -> dict[str, float]:
        """By name, of the rules that have one. An unsure rule has none."""
        with_margin = (r for r in self.rules if r.has_margin and not self.is_unsure(r.name))
        return {rule.name: measures.margin(rule, self.evaluation) for rule in with_margin}

    def lapse_counts(self, rule: Rule) -> tuple[int, int]:
        """The lapses, and the steps at fault, of a rule that fails."""
        if not self.is_from_fast_path and self.is_unsure(rule.name):
            return 0, 0
        if not rule.repeats:
            return 1, 1
        if self.is_from_fast_path:
            return measures.lapse_counts_on_letters(rule, self.letters)
        return measures.lapse_counts(measures.faults(rule, self.evaluation))

    @cached_property
    def citations(self) -> Citations:
        return Citations(self.evaluation)

    def obligation_table(self, name: str) -> ObligationTable:
        """One rule's obligations."""
        if name not in self._obligations:
            rule = self.rules.rules[self.rules.position(name)]
            self._obligations[name] = ObligationTable(self.evaluation, [rule])
        return self._obligations[name]


def findings_of(view: Assessment | Node) -> Findings:
    return view._findings  # noqa: SLF001
