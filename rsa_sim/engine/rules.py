"""Named rules, checked and prepared once for any number of traces."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError, UnknownNameError, brief, nearest, suggestion
from rsa_sim.logic.formula import Formula, Op, bottom_up
from rsa_sim.logic.parser import parse
from rsa_sim.logic.printer import abridged

RuleLike = str | Formula
Rules = RuleLike | Sequence[RuleLike] | Mapping[str, RuleLike]
Named = tuple[tuple[str, RuleLike], ...]

_WALKED = (Op.ALWAYS, Op.AND)


class Trigger(NamedTuple):
    """An implication that opens obligations. `path` is its id without the rule's name."""

    path: str
    formula: Formula
    repeats: bool


class Rule:
    def __init__(self, name: str, formula: Formula) -> None:
        self.name, self.formula = name, formula
        self.labels = formula.labels
        # The parts in which the walk through G and & meets nothing but triggers.
        self.conditional: set[Formula] = set()
        for part in bottom_up(formula, lambda part: part.op not in _WALKED):
            if part.op is Op.IMPLIES or (
                part.op in _WALKED and self.conditional.issuperset(part.children)
            ):
                self.conditional.add(part)
        self.needs_trigger = formula in self.conditional

    @cached_property
    def triggers(self) -> list[Trigger]:
        """In reading order."""
        triggers = []
        stack = [("", self.formula, False)]
        while stack:
            path, formula, repeats = stack.pop()
            if formula.op is Op.IMPLIES:
                triggers.append(Trigger(path, formula, repeats))
            elif formula.op in _WALKED:
                repeats |= formula.op is Op.ALWAYS
                numbered = list(enumerate(formula.children, 1))
                stack += [(f"{path}.{n}", child, repeats) for n, child in reversed(numbered)]
        return triggers


class RuleSet:
    """`texts` pairs a rule's name with what its author says it means."""

    def __init__(self, named: Named, texts: tuple[tuple[str, str], ...] = ()) -> None:
        self.texts = dict(texts)
        if not named:
            raise RsaError("there is no rule to check; give at least one, such as 'G !crash'")
        self.rules = [_rule(name, rule, position) for position, (name, rule) in enumerate(named, 1)]
        self.names = tuple(rule.name for rule in self.rules)
        self._positions = {name: position for position, name in enumerate(self.names)}
        self.formulas = {rule.name: rule.formula for rule in self.rules}
        self.labels: Labels = frozenset().union(*(rule.labels for rule in self.rules))

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def __reduce__(self) -> tuple[Any, ...]:
        return described, (self.formulas, self.texts)

    def position(self, name: str) -> int:
        """The index of the rule with a name or a number."""
        return self._positions[name] if name in self._positions else position_of(name, self.names)

    def check_vocabulary(self, vocabulary: Labels | None) -> None:
        """Refuse a label that the world cannot produce: `G !crsh` would pass for ever."""
        if vocabulary is None or self.labels <= vocabulary:
            return
        rule = next(rule for rule in self.rules if rule.labels - vocabulary)
        label = min(rule.labels - vocabulary)
        meant = _split_operator(label, vocabulary)
        hint = f"did you mean `{meant}`?" if meant else suggestion(label, sorted(vocabulary))
        raise RsaError(
            f"rule {brief(rule.name)} uses {brief(label)}, which is not a declared label; {hint}"
        )

    def cautions(self) -> list[str]:
        return [
            f"rule {brief(rule.name)} has no temporal operator, so it speaks of the first step "
            f"alone; for every step, write G({abridged(rule.formula)})"
            for rule in self.rules
            if not rule.formula.temporal
        ]


def prepare(rules: Rules | RuleSet) -> RuleSet:
    if isinstance(rules, RuleSet):
        return rules
    named: Named
    # The concrete types come first because they are quicker to test for.
    if isinstance(rules, str | Formula):
        named = (("1", rules),)
    elif isinstance(rules, list | tuple):
        named = tuple(zip(_numbers(len(rules)), rules, strict=True))
    elif isinstance(rules, dict | Mapping):
        named = tuple(rules.items())
    elif isinstance(rules, Iterable) and not isinstance(rules, Set | bytes):
        return prepare(list(rules))
    else:
        raise RsaError(f"rules is a rule, a list of rules or a mapping by name, not {brief(rules)}")
    try:
        return _prepared(named)
    except TypeError:  # Something unhashable, which RuleSet refuses by name.
        return RuleSet(named)


def described(rules: Mapping[str, RuleLike], texts: Mapping[str, str]) -> RuleSet:
    return _prepared(tuple(rules.items()), tuple(texts.items()))


_prepared = lru_cache(maxsize=32)(RuleSet)


@lru_cache(maxsize=32)
def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def position_of(name: str, names: Sequence[str]) -> int:
    for position, known in enumerate(names):
        if name in (known, str(position + 1)):
            return position
    raise UnknownNameError(f"there is no rule {brief(name)}; {suggestion(name, names)}")


def unseen_caution(label: str, seen: Iterable[str]) -> str:
    hint = f"; did you mean {brief(meant)}?" if (meant := likely_meant(label, seen)) else ""
    return f"the label {brief(label)} never occurs, so it counts as false at every step{hint}"


def likely_meant(label: str, seen: Iterable[str]) -> str | None:
    seen = frozenset(seen)
    return _split_operator(label, seen) or nearest(label, seen)


def _split_operator(label: str, vocabulary: Labels) -> str | None:
    """`F a` for `Fa`."""
    prefix = re.match("WX|[FGX]*", label)
    for cut in range(1, len(prefix[0]) + 1 if prefix else 0):
        if label[cut:] in vocabulary:
            return f"{label[:cut]} {label[cut:]}"
    return None


def _rule(name: object, rule: RuleLike, position: int) -> Rule:
    if not isinstance(name, str) or not name:
        raise RsaError(f"a rule's name is a non-empty string, not {brief(name)}")
    if "." in name or name.startswith("_"):
        raise RsaError(f"rule {brief(name)}: a name has no dot and does not start with '_'")
    if name.isdecimal() and name != str(position):
        raise RsaError(
            f"rule {brief(name)} is rule number {position}; a number can only name its own position"
        )
    try:
        return Rule(str.__str__(name), rule if isinstance(rule, Formula) else parse(rule))
    except RsaError as error:
        raise RsaError(f"rule {brief(name)}: {error}") from None
