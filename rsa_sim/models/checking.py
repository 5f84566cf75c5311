"""The analysis behind `rsa-sim check`: which outcomes a model allows, and which rules conflict."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rsa_sim.engine import causes
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet, rule_set
from rsa_sim.engine.status import CERTAIN_OUTCOMES, Outcome
from rsa_sim.errors import Cause
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.models import search
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.model import Model, structure_of, trace_along
from rsa_sim.models.policies import as_policy
from rsa_sim.models.probability import can_end, chance
from rsa_sim.models.product import Product
from rsa_sim.models.rule_translation import all_over_labels, over_labels, refuse_unanswerable


class Finding(NamedTuple):
    """The result for one rule. `runs` has a shortest run for each outcome that is possible."""

    rule: Rule
    runs: dict[Outcome, Assessment]
    can_trigger: bool
    chances: dict[str, float]
    fails: bool
    undecided: list[str]  # The causes for which it cannot pass.

    @property
    def passes(self) -> bool:
        return not self.fails and not self.undecided


class Check:
    """In an MDP a rule is kept or unfinished only on a whole episode, which `horizon` bounds.

    `slips` are the causes that the user's definitions give.
    """

    def __init__(
        self,
        model: Model,
        rules: RuleSet,
        horizon: int,
        max_states: int,
        on_rule: Callable[[], None],
        slips: Iterable[Cause] = (),
    ) -> None:
        structure = structure_of(model)
        rules = structure.in_steps(rules)
        self.rules = rules
        refuse_unanswerable(rules, structure.vocabulary, structure.dynamics.occurring)
        self.model = model
        self._dynamics = structure.dynamics
        self._max_states = max_states
        self.horizon = horizon if isinstance(model, LabelledMDP) else None
        declared = rules.declared | (structure.vocabulary or set())
        by_label = causes.of_labels(rules.rules, self._dynamics.occurring, declared)
        absent = rules.labels - self._dynamics.occurring - rules.declared
        self.absent_labels = sorted(absent.difference(by_label))
        longest = None if self.horizon is None else self.horizon + 1
        self._causes = [*slips, *by_label.values(), *causes.of_form(rules, longest)]
        self._latest: dict[Formula, Product] = {}
        self.findings = []
        for rule in rules:
            self.findings.append(self._finding(rule))
            on_rule()
        everything = all_over_labels(rules)
        self.best_together = None
        if self.horizon is not None:
            self.best_together = self._chance(self._product(everything), "best")
        self.conflict = [rule.name for rule in self._conflict(rules.rules)]

    @property
    def passes(self) -> bool:
        return not self.conflict and all(finding.passes for finding in self.findings)

    def _finding(self, rule: Rule) -> Finding:
        paths = {
            o: search.shortest_path(self._dynamics, rule, o, self._max_states)
            for o in CERTAIN_OUTCOMES
        }
        fails = paths[Outcome.BROKEN] is not None
        chances = {}
        if self.horizon is not None:
            product = self._product(over_labels(rule))
            chances = {word: self._chance(product, word) for word in ("best", "worst", "uniform")}
            if can_end(product, False):
                fails = True
            else:
                chances = dict.fromkeys(chances, 1.0)
                paths[Outcome.UNFINISHED] = None
            if not self._can_hold(search.kept(rule)):
                paths[Outcome.KEPT] = None
        elif paths[Outcome.KEPT] is None and paths[Outcome.UNTRIGGERED] is None:
            fails = True  # It holds on no run.
        alone = rule_set({"rule": rule.formula}, definitions=self.rules.definitions)
        runs = {
            outcome: Assessment(alone, trace_along(self.model, path, self.rules.dt))
            for outcome, path in paths.items()
            if path is not None
        }
        can_trigger = self._can_hold(Formula(Op.NOT, search.untriggered(rule)))
        undecided = [str(cause) for cause in self._causes if rule.is_subject_to(cause)]
        return Finding(rule, runs, can_trigger, chances, fails, undecided)

    def _conflict(self, rules: list[Rule]) -> list[Rule]:
        """A minimal set of rules that cannot hold together, or [] if all can."""

        def clash(some: list[Rule]) -> bool:
            return bool(some) and not self._can_hold(all_over_labels(some))

        if not clash(rules):
            return []
        for rule in reversed(rules):
            if clash(rest := [other for other in rules if other is not rule]):
                rules = rest
        return rules

    def _can_hold(self, formula: Formula) -> bool:
        if self.horizon is None:
            return search.shortest_holding(self._dynamics, formula, self._max_states) is not None
        return can_end(self._product(formula), True)

    def _product(self, formula: Formula) -> Product:
        """Questions about one formula come together, and a product is too large to keep two."""
        if formula not in self._latest:
            self._latest.clear()
            self._latest[formula] = Product(
                self._dynamics, formula, self.horizon or 0, self._max_states
            )
        return self._latest[formula]

    def _chance(self, product: Product, word: str) -> float:
        return chance(product, as_policy(structure_of(self.model), word, product.horizon))
