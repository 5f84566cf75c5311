"""Rewriting rules over a model's labels, and refusing those that need numbers or endings."""

from collections.abc import Iterable
from functools import reduce

from rsa_sim import limits
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.errors import RsaError, brief, shorten
from rsa_sim.logic.formula import Formula, Op, Window, bottom_up, replaced
from rsa_sim.logic.printer import abridged


def over_labels(rule: Rule, formula: Formula | None = None) -> Formula:
    """A rule's formula, or one made of its parts, with each definition written out."""
    written: dict[Formula, Formula] = {}
    for name, tree in rule.definitions.items():  # Each comes after those that it uses.
        if isinstance(tree, Formula):
            written[Formula(Op.LABEL, label=name)] = replaced(tree, written)
    whole = replaced(formula or rule.formula, written)
    if written and whole.size > limits.RULE_NODES:
        raise RsaError(
            f"rule {brief(rule.name)} has more than {limits.RULE_NODES:,} nodes once its "
            "definitions are written out, which is the limit"
        )
    return whole


def all_over_labels(rules: Iterable[Rule]) -> Formula:
    return all_of(map(over_labels, rules))


def all_of(formulas: Iterable[Formula]) -> Formula:
    return reduce(lambda rest, formula: Formula(Op.AND, formula, rest), reversed(list(formulas)))


def refuse_unanswerable(rules: RuleSet, vocabulary: Labels | None, occurring: Labels) -> None:
    for rule in rules:
        # With no vocabulary, an ending written in the rule itself is a label like any other.
        ordinary = rule.direct.labels if vocabulary is None else vocabulary
        if lack := lacking(rule, occurring | ordinary):
            raise RsaError(f"rule {brief(rule.name)} uses {lack}; give its states a label for that")
    rules.check_vocabulary(vocabulary)


def lacking(rule: Rule, labels: Labels) -> str | None:
    """What a rule reads that a trace may have, but a model with these labels does not."""
    for name, tree in [("", rule.formula), *reversed(rule.definitions.items())]:
        parts = bottom_up(tree) if isinstance(tree, Formula) else ()
        numeric = [abridged(part) for part in parts if part.comparison]
        if numeric or not isinstance(tree, Formula):
            through = f", through the definition of {brief(name)}" * bool(name)
            text = numeric[0] if numeric else shorten(str(tree), 60)
            return f"`{text}`{through}, but a model has labels and no numbers"
    for ending in ENDING_LABELS:
        if ending in rule.labels - labels:
            return f"{brief(ending)}, but a model is not told how an episode ends"
    return None


def within_horizon(formula: Formula, horizon: int) -> Formula:
    """The same on every episode, without the upper ends that none can reach."""
    done: dict[Formula, Formula] = {}
    for part in bottom_up(formula):
        done[part] = part
        if part.children:
            low, high = part.window
            window = Window(low, None) if high is not None and high >= horizon else part.window
            done[part] = Formula(part.op, *map(done.__getitem__, part.children), window=window)
    return done[formula]
