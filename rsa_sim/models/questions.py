"""Rules as a model can answer them: over the labels of its states, and nothing else."""

from rsa_sim import limits
from rsa_sim.engine.rule import Rule
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.formula import Formula, bottom_up, with_children
from rsa_sim.logic.printer import abridged


def over_labels(rule: Rule, formula: Formula | None = None) -> Formula:
    """A rule's formula, or one made of its parts, with each definition written out."""
    written: dict[str, Formula] = {}
    for name, tree in rule.definitions.items():  # Each comes after those that it uses.
        if isinstance(tree, Formula):
            written[name] = _written_out(tree, written)
    whole = _written_out(formula or rule.formula, written)
    if written and whole.size > limits.RULE_NODES:
        raise RsaError(
            f"rule {brief(rule.name)} has more than {limits.RULE_NODES:,} nodes once its "
            "definitions are written out, which is the limit"
        )
    return whole


def refuse_numbers(rule: Rule) -> None:
    """Name the comparison or the expression, and the definition that it is in."""
    for name, tree in [("", rule.formula), *reversed(rule.definitions.items())]:
        parts = bottom_up(tree) if isinstance(tree, Formula) else ()
        numeric = [abridged(part) for part in parts if part.comparison]
        if numeric or not isinstance(tree, Formula):
            through = f", through the definition of {brief(name)}" * bool(name)
            raise RsaError(
                f"rule {brief(rule.name)} uses `{numeric[0] if numeric else tree}`{through}, but a "
                "model has labels and no numbers; give its states a label for that condition"
            )


def _written_out(formula: Formula, written: dict[str, Formula]) -> Formula:
    if not written:
        return formula
    done: dict[Formula, Formula] = {}
    for part in bottom_up(formula):
        children = map(done.__getitem__, part.children)
        done[part] = written.get(part.label) or with_children(part, *children)
    return done[formula]
