"""Breadth-first search for a model's shortest run on which a rule has a given outcome."""

from collections.abc import Callable
from functools import cache

from rsa_sim.engine.live.future import verdict
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.status import Outcome
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.logic.walk import FIRST_STEP
from rsa_sim.models.dynamics import Dynamics
from rsa_sim.models.product import Exploration
from rsa_sim.models.rule_translation import all_of, over_labels


def shortest_path(
    model: Dynamics, rule: Rule, outcome: Outcome, max_states: int
) -> list[int] | None:
    if outcome in (Outcome.KEPT, Outcome.UNTRIGGERED):
        formula = kept(rule) if outcome is Outcome.KEPT else untriggered(rule)
        return shortest_holding(model, formula, max_states)
    wanted = False if outcome is Outcome.BROKEN else None  # An unfinished rule is still open.
    return _first(model, over_labels(rule), max_states, lambda v, holds: v is wanted and not holds)


def shortest_holding(model: Dynamics, formula: Formula, max_states: int) -> list[int] | None:
    return _first(model, formula, max_states, lambda _, holds: holds)


def untriggered(rule: Rule) -> Formula:
    """A formula that holds on just the traces that leave the rule untriggered."""
    if not rule.needs_trigger:
        return Formula(Op.FALSE)
    quiet = [(Formula(Op.NOT, end.formula.children[0]), end.covers) for end in rule.triggers]
    never = all_of(
        off if covers == FIRST_STEP else Formula(Op.ALWAYS, off, window=covers)
        for off, covers in quiet
    )
    return over_labels(rule, never)


def kept(rule: Rule) -> Formula:
    if not rule.needs_trigger:
        return over_labels(rule)
    return all_of([over_labels(rule), Formula(Op.NOT, untriggered(rule))])


def _first(
    model: Dynamics, formula: Formula, max_states: int, wanted: Callable[[bool | None, bool], bool]
) -> list[int] | None:
    found = Exploration(model, formula, max_states)
    is_goal = cache(lambda memory: wanted(verdict(memory), found.automaton.accepts(memory)))
    return next((found.path(pair) for pair in found if is_goal(found.memories[pair])), None)
