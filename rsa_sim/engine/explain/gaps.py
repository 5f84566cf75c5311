"""Why a rule is unsure: the missing value that it rests on, and what to do about that."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rsa_sim.engine.explain.evidence import Citations
from rsa_sim.engine.explain.moments import Moments
from rsa_sim.engine.explain.phrases import quoted
from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.truth.doubts import Doubts, sides_of
from rsa_sim.engine.truth.second_look import SecondLook
from rsa_sim.errors import shorten
from rsa_sim.logic.expression import SUMMING, Expression, Operation, operands_of
from rsa_sim.logic.formula import Formula, leaves


class Gap(NamedTuple):
    """The rule's `leaf` is in doubt at `step`, as `quantity` is missing at the step `since`."""

    leaf: Formula
    step: int
    quantity: Expression
    since: int


def gap_behind(look: SecondLook) -> Gap:
    """The last gap among those that make the cautious form fail. Steps count from 0."""
    evaluation = look.evaluation
    start = look.evaluation.trace.start
    uses = {label.label: use for label, use in look.form.stand_ins.items()}
    found = []
    for label, steps, truth in Citations(evaluation).evidence(look.form.formula, 0):
        if use := uses.get(label):
            cited = evaluation.flags(use.part)[steps.start - start : steps.stop - start]
            if (cited != truth).any():
                found.append((steps.start - start + int((cited != truth).argmax()), use))
    step, use = max(found, key=lambda each: each[0])
    return Gap(use.part, step, *_source(look.doubts, use.part, step, use.is_awaited))


def unsure_sentence(look: SecondLook, gap: Gap, moments: Moments) -> str:
    leaf, step, quantity, since = gap
    start = look.evaluation.trace.start
    name = shorten(quantity.text, 50)
    checked = f" at {moments.step(start + step)}" * (step != since)
    is_name = len(quantity.terms) == 1
    said = (
        f"{name if is_name else f'`{name}`'} was missing at "
        f"{moments.step(start + since)}, so {quoted(leaf)} could not be checked"
        f"{checked}, and the rule may have held only for that reason. "
    )
    opening = 1 + look.form.risks.of(leaf).reach
    if step < opening and not _is_missing(look.doubts, quantity)[opening:].any():
        count = 1 + int(np.flatnonzero(_is_missing(look.doubts, quantity))[-1]) + step - since
        return said + f"It has no value so early; start waiting later, as in F[{count},]."
    return said + (
        f"Mend its source, or if the gap is expected, say what it means: `default({name}, 0)` "
        f"puts a number in its place, and `latest({name})` the last value."
    )


def _at_each_step(doubts: Doubts, flags: Any) -> Any:
    """Of a vector, whether any element is true."""
    steps = doubts.is_opening(0).shape
    return np.broadcast_to(np.atleast_2d(flags).any(axis=0), steps)


def _is_missing(doubts: Doubts, quantity: Expression) -> Any:
    return _at_each_step(doubts, np.isnan(doubts.calculate(quantity)))


def _source(doubts: Doubts, leaf: Formula, t: int, is_awaited: bool) -> tuple[Expression, int]:
    """Follow a doubt down through definitions and functions, to where the value went missing."""
    tree: Formula | Expression = leaf
    while True:
        if isinstance(tree, Formula):
            tree, t = _below_condition(doubts, tree, t, is_awaited)
        elif below := _below_number(doubts, tree, t):
            tree, t = below
            is_awaited = True  # A condition that is used as a number has no opening steps.
        else:
            return tree, t


def _below_condition(
    doubts: Doubts, condition: Formula, t: int, is_awaited: bool
) -> tuple[Formula | Expression, int]:
    leaf = next(each for each in leaves(condition) if _in_doubt(doubts, each, is_awaited)[t])
    if leaf.comparison and leaf.comparison.function:
        inner = leaf.comparison.conditions[0]
        return inner, t if _in_doubt(doubts, inner, is_awaited)[t] else t - 1
    if leaf.label:
        kind, name = doubts.names.meaning(leaf.label)
        if kind is Kind.DEFINED_CONDITION:
            return doubts.definitions[name], t
    return next(side for side in sides_of(leaf) if _differs(doubts, side)[t]), t


def _below_number(
    doubts: Doubts, number: Expression, t: int
) -> tuple[Formula | Expression, int] | None:
    """None if nothing that it is computed from is to blame."""
    term = number.terms[-1]
    definitions = doubts.definitions
    if isinstance(term, Formula):
        return term, t
    if isinstance(term, str):
        name = definitions.base(definitions.resolved(term))
        while alias := definitions.alias(name):
            name = definitions.base(alias)
        return (definitions[name], t) if name in definitions else None
    assert isinstance(term, Operation)
    back = t - (term.steps or 1)
    steps = {"prev": [back], "diff": [t, back]}.get(term.symbol, [t])
    for operand in operands_of(number, len(number.terms) - 1):
        differs = _differs(doubts, operand)
        if term.symbol in SUMMING:
            first = max(back + 1 if term.steps else 0, 1 + doubts.risks.of(operand).reach)
            steps = (first + np.flatnonzero(differs[first : t + 1])[:1]).tolist()
        for step in steps:
            if step >= 0 and differs[step]:
                return operand, step
    return None


def _in_doubt(doubts: Doubts, condition: Formula, is_awaited: bool) -> Any:
    least, most = doubts.extremes.of(condition, is_awaited)
    return _at_each_step(doubts, least != most)


def _differs(doubts: Doubts, number: Expression) -> Any:
    """Where it is missing, or rests on a condition in doubt."""
    return _at_each_step(doubts, doubts.calculate(number) != doubts.plain.calculate(number))
