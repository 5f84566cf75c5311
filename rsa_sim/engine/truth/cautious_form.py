"""A rule's cautious form, in which a missing value never helps the rule to hold.

A comparison on a missing value is false, so `G !(x > 2)` is true of a sensor that has failed.
The cautious form has a stand-in for each leaf that a gap could turn in the rule's favour. A rule
that is true is unsure if this form is not. `doubts.py` gives the stand-ins their values.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from rsa_sim.engine.definitions import Definitions
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.logic.expression import Expression, Operand, reach_of
from rsa_sim.logic.formula import Formula, Op, bottom_up, with_children

# The child that an operator waits for. Under a negation F is a G, which waits for nothing, and
# G is an F.
_AWAITED = {Op.EVENTUALLY: 0, Op.UNTIL: 1, Op.STRONG_RELEASE: 0}
_AWAITED_IF_NEGATED = {Op.ALWAYS: 0, Op.RELEASE: 1, Op.WEAK_UNTIL: 0}


class Use(NamedTuple):
    """A part of a rule, and how it stands there.

    `is_negated` says that it is under an odd number of negations, and `is_awaited` that it is in
    what an `F`, `U` or `M` waits for.
    """

    part: Formula
    is_negated: bool = False
    is_awaited: bool = False


class Risk(NamedTuple):
    """What a gap can do to a condition or a number.

    `wrongly_false` and `wrongly_true` say which way a gap can turn a condition. A number has both
    if it is computed from such a condition, as a gap then changes it without making it missing.
    `reach` is how many steps its `prev` and `diff` look back.
    """

    wrongly_false: bool = False
    wrongly_true: bool = False
    reach: int = 0

    @property
    def exists(self) -> bool:
        return self.wrongly_false or self.wrongly_true


class Risks:
    """The `Risk` of each part of some rules, which use the definitions in `names`."""

    def __init__(self, definitions: Definitions, names: Iterable[str]) -> None:
        self._definitions = definitions
        self._known: dict[Operand | Expression, Risk] = {}
        for name in definitions.behind(names):
            self._known[name] = self.of(definitions[name])

    def __getstate__(self) -> dict[str, object]:
        # A formula is pickled as its text, so those of all subformulas would take quadratic time.
        by_name = {key: risk for key, risk in self._known.items() if isinstance(key, str)}
        return {**vars(self), "_known": by_name}

    def of(self, tree: Operand | Expression) -> Risk:
        if isinstance(tree, str):
            return self._known.get(self._definitions.base(tree), Risk())
        if tree not in self._known:
            if isinstance(tree, Expression):
                self._known[tree] = self._of_number(tree)
            else:
                for part in bottom_up(tree, self._known.__contains__):
                    self._known[part] = self._known.get(part) or self._of_part(part)
        return self._known[tree]

    def _of_part(self, part: Formula) -> Risk:
        if part.label:
            return self.of(part.label)
        if comparison := part.comparison:
            if comparison.function in ("all", "any"):
                return self.of(comparison.conditions[0])
            sides = _joined([self.of(comparison.left), self.of(comparison.right)])
            return sides if comparison.function else sides._replace(wrongly_false=True)
        below = [(self._known[use.part], use.is_negated) for use in uses_below(Use(part))]
        return _joined([_negated(risk) if is_negated else risk for risk, is_negated in below])

    def _of_number(self, expression: Expression) -> Risk:
        exists = any(self.of(operand).exists for operand in expression.operands)
        reach = reach_of(expression.terms, lambda operand: self.of(operand).reach)
        return Risk(exists, exists, reach)


def _negated(risk: Risk) -> Risk:
    return Risk(risk.wrongly_true, risk.wrongly_false, risk.reach)


def _joined(risks: list[Risk]) -> Risk:
    return Risk(
        any(risk.wrongly_false for risk in risks),
        any(risk.wrongly_true for risk in risks),
        max((risk.reach for risk in risks), default=0),
    )


class CautiousForm:
    """`stand_ins` maps each new label in `formula` to the use of a leaf that it replaces.

    A rule that no gap can help, such as `G(x <= 2)`, has none, and is its own cautious form.
    """

    def __init__(self, rule: Formula, risks: Risks) -> None:
        self.risks = risks
        self.stand_ins: dict[Formula, Use] = {}
        forms: dict[Use, Formula] = {}
        pending = [Use(rule)]
        while pending:
            use = pending[-1]
            risk = risks.of(use.part)
            if not (risk.wrongly_false if use.is_negated else risk.wrongly_true):
                forms[use] = use.part
            elif not use.part.children:
                forms[use] = _stand_in(use)
                self.stand_ins[forms[use]] = use
            elif waiting := [below for below in uses_below(use) if below not in forms]:
                pending += waiting
                continue
            else:
                forms[use] = _rebuilt(use.part, [forms[below] for below in uses_below(use)])
            pending.pop()
        self.formula = forms[Use(rule)]
        self.awaited = [use.part for use in self.stand_ins.values() if use.is_awaited]

    def for_the_rule(self, letter: Letter) -> Letter:
        """A letter for the rule as written, in which each leaf has its stand-in's value."""
        turned = {
            use.part.label or use.part
            for stand_in, use in self.stand_ins.items()
            if (stand_in.label in letter) != ((use.part.label or use.part) in letter)
        }
        return letter ^ turned if turned else letter


def _stand_in(use: Use) -> Formula:
    """No rule has such a label, and equal uses in several rules get the same one."""
    return Formula(Op.LABEL, label=f"\0{use.is_negated:d}{use.is_awaited:d} {use.part}")


def uses_below(use: Use) -> list[Use]:
    part, is_negated, is_awaited = use
    if part.op is Op.IFF:
        left, right = part.children
        sides = [(left, True), (right, False), (right, True), (left, False)]
        return [Use(side, is_negated != flips, is_awaited) for side, flips in sides]
    awaited = (_AWAITED_IF_NEGATED if is_negated else _AWAITED).get(part.op)
    negated = 0 if part.op in (Op.NOT, Op.IMPLIES) else None
    return [
        Use(child, is_negated != (number == negated), is_awaited or number == awaited)
        for number, child in enumerate(part.children)
    ]


def _rebuilt(part: Formula, below: list[Formula]) -> Formula:
    if part.op is Op.IFF:
        return Formula(Op.AND, Formula(Op.IMPLIES, *below[:2]), Formula(Op.IMPLIES, *below[2:]))
    return with_children(part, *below)


@lru_cache(maxsize=64)
def cautious_forms(rules: RuleSet) -> dict[str, CautiousForm]:
    """By the rule's name."""
    risks = Risks(rules.definitions, (name for rule in rules for name in rule.definitions))
    return {rule.name: CautiousForm(rule.formula, risks) for rule in rules}


def cautious_formulas(rules: RuleSet) -> dict[str, Formula]:
    """What a monitor follows, by the rule's name."""
    if rules.is_plain:
        return rules.formulas
    return {name: form.formula for name, form in cautious_forms(rules).items()}
