"""How near an episode came to failing a rule: its margin, and a second number for ties.

Margins tie where a trigger is a flag. That of `G(obs[6] > 0 -> speed < 1)` is 0 whenever the
lander is fast in the air, and that of `G(contact -> speed < 1)` is infinite until it touches.
The second number counts a flag as far from its other value, and adds up the distances of all
that must change. It only steers a search: no verdict or reported margin comes from it.
"""

from math import inf
from typing import Any

import numpy as np

from rsa_sim.engine import measures
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.truth.ranks import Ranked, Ranks
from rsa_sim.logic.formula import Formula
from rsa_sim.questions.search.strategy import Score

_FAR = 1e6  # How far a flag counts as being from its other value.


def scores_of(result: Assessment) -> dict[str, Score]:
    """By name, for the rules that have a margin. An unsure rule has failed."""
    findings = findings_of(result)
    summed = Evaluation(_LeavesWithFarFlags(findings.trace, findings.rules.definitions))
    return {
        rule.name: (findings.margins.get(rule.name, -inf), measures.margin(rule, summed))
        for rule in findings.rules
        if rule.has_margin
    }


class _SummingRanks(Ranks):
    def either(self, p: Ranked, q: Ranked) -> Ranked:
        summed: Ranked = np.maximum(p, q) + np.clip(np.minimum(p, q), 0, _FAR)
        return summed

    def both(self, p: Ranked, q: Ranked) -> Ranked:
        return -self.either(-p, -q)


class _LeavesWithFarFlags(Leaves):
    def margin_algebra(self, of_elements: bool = False) -> Ranks:
        plain = super().margin_algebra(of_elements)

        def leaf(formula: Formula) -> Any:
            margins = plain.leaf(formula)
            compared = formula.comparison
            if compared and compared.has_margin and len(np.unique(margins)) <= 2:  # A flag.
                flags = self.flags(formula)
                margins = arithmetic.infinite(flags if of_elements else self.at_each_step(flags))
            return np.nan_to_num(margins, posinf=_FAR, neginf=-_FAR)

        return _SummingRanks(plain.constant(True), np.inf, leaf, self.times)
