"""One named rule, and what its form says about it."""

from collections.abc import Iterable
from functools import cached_property

from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions, uses
from rsa_sim.engine.steps import ENDING_LABELS
from rsa_sim.errors import Cause, RsaError
from rsa_sim.logic.expression import Operation, expressions_in, nested_leaves
from rsa_sim.logic.formula import FUTURE, PAST, Formula, Op, Window, bottom_up, leaves
from rsa_sim.logic.functions import REMEMBERING
from rsa_sim.logic.parser import parse, parsed
from rsa_sim.logic.printer import abridged
from rsa_sim.logic.seconds import in_steps
from rsa_sim.logic.walk import WALKED, End, walk

RuleLike = str | Formula


class Rule:
    """`labels` and `numbers` are the names that a trace must supply, through any definitions.

    `written` is the formula with no clock. In `formula`, windows in seconds have become steps of
    `dt` seconds, if that is given. `scope` has all definitions, and `definitions` those it uses.
    """

    def __init__(
        self,
        name: str,
        given: RuleLike,
        definitions: Definitions = NO_DEFINITIONS,
        dt: float | None = None,
    ) -> None:
        self.name = name
        self.given = given
        self.written = in_steps(given, None) if isinstance(given, Formula) else parse(given)
        self.formula = formula = in_steps(self.written, dt)
        _refuse_past_at_first_step(formula)
        self.direct = uses(formula)
        self.bare_labels = formula.labels  # Those outside comparisons and functions.
        self.labels, self.numbers = definitions.expanded(self.direct)
        self.leaves = leaves(formula)
        self.compares = any(leaf.comparison for leaf in self.leaves)
        behind = definitions.behind(self.direct.labels | self.direct.numbers)
        self.scope = definitions
        self.definitions = {name: definitions[name] for name in behind}
        parts = (leaf for t in (formula, *self.definitions.values()) for leaf in nested_leaves(t))
        self.has_margin = any(leaf.comparison and leaf.comparison.has_margin for leaf in parts)
        # The parts in which the walk through G and & meets nothing but triggers.
        self.conditional: set[Formula] = set()
        for part in bottom_up(formula, lambda part: part.op not in WALKED):
            if part.op is Op.IMPLIES or (
                part.op in WALKED and self.conditional.issuperset(part.children)
            ):
                self.conditional.add(part)
        self.needs_trigger = formula in self.conditional

    @cached_property
    def ends(self) -> list[End]:
        return walk(self.formula)

    @cached_property
    def triggers(self) -> list[End]:
        return [end for end in self.ends if end.is_trigger]

    @cached_property
    def repeats(self) -> bool:
        """Whether a `G` makes some part of it apply at later steps than the first."""
        return any(end.repeats for end in self.ends)

    @cached_property
    def earliest_start(self) -> int:
        """The step from which the first of its parts applies. A shorter trace tests nothing."""
        return min(end.covers.low for end in self.ends)

    @cached_property
    def latest_start(self) -> int:
        """The step from which the last of its parts applies: 500 for `G[500,] p`."""
        return max(end.covers.low for end in self.ends)

    @cached_property
    def ignores_order(self) -> bool:
        """Whether it is `G` over a condition with no memory, which each step keeps or breaks."""
        if any(end.covers != Window() or end.then or end.formula.temporal for end in self.ends):
            return False
        expressions = expressions_in(self.formula, *self.definitions.values())
        terms = (term for expression in expressions for term in expression.terms)
        remembers = any(isinstance(t, Operation) and t.symbol in REMEMBERING for t in terms)
        return not remembers and self.labels.isdisjoint(ENDING_LABELS)

    @cached_property
    def judges_endings(self) -> bool:
        """Whether it has a part like `G(terminated -> at_goal)`, which says what end is wanted."""
        always = (end for end in self.triggers if end.covers == Window() and not end.then)
        conditions = (end.formula.children[0] for end in always)
        return parse("terminated") in (self.definitions.get(c.label, c) for c in conditions)

    def is_subject_to(self, cause: Cause, required: float | None = None) -> bool:
        """Whether a cause withholds this rule's pass. `required` is its required rate."""
        if cause.applies_to == "rated":
            return required is not None and required < 1
        if cause.applies_to == "ordered":
            return not self.ignores_order
        return cause.applies_to == "all" or self.name in cause.applies_to

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two rules that mean the same on any trace."""
        return self.written, frozenset(self.definitions.items())

    @cached_property
    def is_loose(self) -> bool:
        """Whether it may have been written like `G a -> b`, whose G covers less than it seems to.

        A `Formula` keeps no brackets, so only text can say that this reading is meant.
        """
        return self.formula.op is Op.IMPLIES and parsed(str(self.given)).has_loose_always

    @cached_property
    def stored_text(self) -> str:
        """The formula as it prints, keeping the brackets that say `(G a) -> b` is meant."""
        text = str(self.formula)
        if self.formula.op is not Op.IMPLIES or self.is_loose:
            return text
        left = str(self.formula.children[0])
        return f"({left}){text[len(left) :]}" if parsed(text).has_loose_always else text


def is_wanted_end(ended: str | None, verdicts: Iterable[tuple[Rule, bool]]) -> bool:
    """Whether rules on endings accept an episode's. `verdicts` say which rules were kept on it."""
    kept = [is_kept for rule, is_kept in verdicts if rule.judges_endings]
    return ended == "terminated" and bool(kept) and all(kept)


def _refuse_past_at_first_step(formula: Formula) -> None:
    for part in bottom_up(formula, lambda part: part.op in FUTURE or not part.temporal):
        if part.op in PAST:
            raise RsaError(
                f"`{abridged(part)}` looks back from the first step, where there is no past; "
                f"for every step, write G({abridged(formula)})"
            )
