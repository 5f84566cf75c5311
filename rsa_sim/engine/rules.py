"""Named rules with their sentences, definitions and requirements, prepared once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any, NamedTuple

from rsa_sim.engine import advice
from rsa_sim.engine.definitions import NO_DEFINITIONS, Define, Definitions, as_definitions
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rule import RuleLike as RuleLike
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.errors import RsaError, UnknownNameError, brief, shorten, suggestion
from rsa_sim.logic.formula import Formula

Rules = RuleLike | Sequence[RuleLike] | Mapping[str, RuleLike]
Named = tuple[tuple[str, RuleLike], ...]

_LONGEST_SENTENCE = 400


class RuleSet:
    """By a rule's name, `texts` has what its author says it means, and `requirements` its rate.

    `labels` and `numbers` are the names that a trace must supply, through the `definitions`.
    `declared` has the labels that the user says are meant, though they may never occur.
    `dt` is the seconds a step by which windows in seconds were turned into steps.
    """

    def __init__(
        self,
        named: Named,
        texts: tuple[tuple[str, str], ...] = (),
        definitions: Definitions = NO_DEFINITIONS,
        requirements: tuple[tuple[str, float], ...] = (),
        declared: Labels = frozenset(),
        dt: float | None = None,
    ) -> None:
        if not named:
            raise RsaError("there is no rule to check; give at least one, such as 'G !crash'")
        self.texts = dict(texts)
        self.definitions = definitions
        self.requirements = dict(requirements)
        self.declared = declared
        self.dt = dt
        self.rules = [_rule(name, rule, definitions, dt) for name, rule in named]
        self.in_seconds = any(rule.formula.has_seconds for rule in self.rules)
        self.is_timed = self.in_seconds and dt is None  # It needs the time of each step.
        self.names = tuple(rule.name for rule in self.rules)
        self._positions = {name: position for position, name in enumerate(self.names)}
        self.formulas = {rule.name: rule.formula for rule in self.rules}
        self.given = {rule.name: rule.given for rule in self.rules}
        self.labels: Labels = frozenset().union(*(rule.labels for rule in self.rules))
        self.numbers: Labels = frozenset().union(*(rule.numbers for rule in self.rules))
        # Whether each leaf is a label that is read straight from a step.
        self.is_plain = self.labels.isdisjoint(ENDING_LABELS) and not any(
            rule.definitions or rule.compares for rule in self.rules
        )

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def sentence(self, name: str) -> str:
        """What a rule's author says that it means, or else the rule in English."""
        return self.texts.get(name) or self.reading(name)

    def reading(self, name: str) -> str:
        """The rule in English, in which a slip can be seen. Empty if it has its own sentence."""
        if self.texts.get(name):
            return ""
        return shorten(self.formulas[name].english(), _LONGEST_SENTENCE)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.given, self.texts, self.definitions, self.requirements, self.declared
        return rule_set, (*arguments, self.dt)

    def _with(self, **changes: Any) -> RuleSet:
        own: dict[str, Any] = {
            "rules": self.given,
            "texts": self.texts,
            "definitions": self.definitions,
            "requirements": self.requirements,
            "declared": self.declared,
            "dt": self.dt,
        }
        return rule_set(**own | changes)

    def at(self, dt: float | None) -> RuleSet:
        """The same rules where a step lasts `dt` seconds, or for None as they were written."""
        return self._with(dt=dt) if self.in_seconds and dt != self.dt else self

    def in_steps(self, dt: float | None, remedy: str) -> RuleSet:
        """The same, for what can only count steps. `remedy` says how to give a missing `dt`."""
        rules = self.at(dt)
        if rules.is_timed:
            raise rules.no_clock(remedy)
        return rules

    def no_clock(self, remedy: str) -> RsaError:
        rule = next(rule for rule in self.rules if rule.formula.has_seconds)
        return RsaError(f"rule {brief(rule.name)} has a window in seconds, but {remedy}")

    def position(self, name: str) -> int:
        """The index of the rule with a name or a number."""
        return self._positions[name] if name in self._positions else position_of(name, self.names)

    def defining(self, definitions: Definitions) -> RuleSet:
        """The same rules under other definitions."""
        if definitions is self.definitions:
            return self
        return self._with(definitions=definitions)

    def requiring(self, require: float | Mapping[str, float]) -> RuleSet:
        """With a rate for every rule, or for some by name or number, in place of their own."""
        rates = require if isinstance(require, Mapping) else dict.fromkeys(self.names, require)
        named = {self.names[self.position(name)]: rate for name, rate in rates.items()}
        return self._with(requirements=self.requirements | named)

    def only(self, names: Iterable[str]) -> RuleSet:
        """Just the rules with some names or numbers. Each keeps its name."""
        kept = {self.names[self.position(name)] for name in names}
        given = {name: rule for name, rule in self.given.items() if name in kept}
        return self._with(rules=given)

    def declaring(self, labels: Labels) -> RuleSet:
        """The same rules, with more labels that may never occur."""
        if labels <= self.declared:
            return self
        return self._with(declared=self.declared | labels)

    def check_vocabulary(self, vocabulary: Labels | None) -> None:
        """Refuse a label that the world cannot produce: `G !crsh` would pass for ever."""
        if vocabulary is None or self.labels - self.declared <= vocabulary:
            return
        vocabulary |= self.declared
        rule = next(rule for rule in self.rules if rule.labels - vocabulary)
        known = vocabulary.union(self.definitions)
        raise advice.undeclared_label(rule, min(rule.labels - vocabulary), known)

    @cached_property
    def misreadings(self) -> list[str]:
        """Warnings of rules that probably do not say what their author meant."""
        return [f"rule {brief(r.name)} {advice.loose_always(r)}" for r in self if r.is_loose]

    def idle_windows(self, longest: int) -> list[str]:
        """Warnings of rules that start to apply only after the longest trace has ended."""
        if longest > self._latest_start:
            return []
        return [
            f"rule {brief(rule.name)}: {advice.never_applies(rule, longest)}"
            for rule in self
            if rule.latest_start >= longest
        ]

    @cached_property
    def _latest_start(self) -> int:
        return max(rule.latest_start for rule in self.rules)

    def warnings(self) -> list[str]:
        """The misreadings, and milder warnings about the rules' form."""
        mild = [
            f"rule {brief(rule.name)} {advice.first_step_only(rule)}"
            for rule in self.rules
            if not rule.formula.temporal
        ]
        return self.misreadings + mild


class _Origin(NamedTuple):
    source: RuleSet
    name: str


class SourcedFormula(Formula):
    """A rule that keeps its source's definitions, sentence and rate when it is taken out.

    It equals the bare formula, so `prepare` puts its `origin` in its place before any cache.
    """

    origin: _Origin
    _bare: Formula
    __slots__ = ("_bare", "origin")

    def __new__(cls, source: RuleSet, name: str) -> SourcedFormula:
        formula = object.__new__(cls)
        bare = source.formulas[name]
        fields = {field: getattr(bare, field) for field in Formula.__annotations__}
        for field, value in (fields | {"origin": _Origin(source, name), "_bare": bare}).items():
            object.__setattr__(formula, field, value)
        return formula

    def __eq__(self, other: object) -> bool:
        return other == self._bare

    def __hash__(self) -> int:
        return hash(self._bare)

    def __reduce__(self) -> tuple[Any, ...]:
        return SourcedFormula, tuple(self.origin)


class RuleDict(dict[str, Formula]):
    """A source's formulas by name. A rule that is put in as text gets its definitions too."""

    def __init__(self, source: RuleSet, formulas: dict[str, Formula] | None = None) -> None:
        source = source.at(None)
        super().__init__(source.formulas if formulas is None else formulas)
        self._source = source
        for name, formula in source.formulas.items():
            if self.get(name) is formula:
                self[name] = SourcedFormula(source, name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        RuleDict.__init__(self, state["_source"], dict(self))  # Older pickles have bare formulas.

    def copy(self) -> RuleDict:
        return RuleDict(self._source, self)

    def __or__(self, other: Any) -> Any:
        if isinstance(other, RuleDict) and other:
            other = RuleDict(other.prepared())  # It may have been given text.
        return RuleDict(self._source, {**self, **other})

    def __ror__(self, other: Any) -> Any:
        return RuleDict(self._source, {**other, **self})

    def prepared(self, define: Definitions = NO_DEFINITIONS) -> RuleSet:
        """What it holds now, as users may have edited it."""
        return _with_sources(self.items(), define, self._source)


def prepare(rules: Rules | RuleSet, define: Define | Definitions | None = None) -> RuleSet:
    """Rules in any form that users give. `define` joins their own definitions, and wins."""
    if define is None:
        return _as_rule_set(rules, NO_DEFINITIONS)
    stronger = as_definitions(define)
    prepared = _as_rule_set(rules, stronger)
    return prepared.defining(prepared.definitions.joined(stronger))


def _as_rule_set(rules: Rules | RuleSet, define: Definitions) -> RuleSet:
    if isinstance(rules, RuleSet):
        return rules
    named: Named
    # The concrete types come first because they are quicker to test for.
    if isinstance(rules, str | Formula):
        named = (("1", rules),)
    elif isinstance(rules, list | tuple):
        named = tuple(zip(_numbers(len(rules)), rules, strict=True))
    elif isinstance(rules, RuleDict):
        return rules.prepared(define)
    elif isinstance(rules, dict | Mapping):
        named = tuple(rules.items())
    elif isinstance(rules, Iterable) and not isinstance(rules, Set | bytes):
        return _as_rule_set(list(rules), define)
    else:
        raise RsaError(f"rules is a rule, a list of rules or a mapping by name, not {brief(rules)}")
    for _, rule in named:
        if type(rule) is SourcedFormula:
            return _with_sources(named, define, None)
    return _remembered(_numbered_in_order, named)


def _with_sources(
    named: Iterable[tuple[str, RuleLike]], define: Definitions, home: RuleSet | None
) -> RuleSet:
    entries = [(n, rule.origin if type(rule) is SourcedFormula else rule) for n, rule in named]
    return _remembered(_gathered, tuple(entries), define, home)


@lru_cache(maxsize=32)
def _gathered(
    entries: tuple[tuple[str, Any], ...], define: Definitions, home: RuleSet | None
) -> RuleSet:
    """Each rule with what its origin gave it. One with none may use any source's definitions.

    `home` is the source of the `RuleDict` that holds them, if one does.
    """
    given = dict(entries)
    check_numbering(given)
    origins = {name: entry for name, entry in entries if isinstance(entry, _Origin)}
    sources = dict.fromkeys(filter(None, [home, *(origin.source for origin in origins.values())]))
    texts = {n: text for n, text in home.texts.items() if n not in origins} if home else {}
    rates = {n: rate for n, rate in home.requirements.items() if n not in origins} if home else {}
    for name, (source, own_name) in origins.items():
        given[name] = source.given[own_name]
        if own_name in source.texts:
            texts[name] = source.texts[own_name]
        if own_name in source.requirements:
            rates[name] = source.requirements[own_name]
    apart = [
        _rule(name, rule, source.definitions.joined(define), None)
        for name, rule in given.items()
        for source in ([origins[name].source] if name in origins else sources)
    ]
    # Those that no rule uses come too, as a log's definitions may rest on them.
    definitions = {n: text for source in sources for n, text in source.definitions.texts.items()}
    for rule in apart:
        definitions |= {name: rule.scope.texts[name] for name in rule.definitions}
    declared = frozenset().union(*(source.declared for source in sources))
    rules = rule_set(given, texts, definitions, rates, declared)
    for rule in apart:
        now = rules.rules[rules.position(rule.name)].definitions
        for name in now if rule.name in origins else rule.definitions:
            if now.get(name) != rule.definitions.get(name):
                raise advice.two_meanings(rule, name, definitions[name])
    return rules


def rule_set(
    rules: Mapping[str, RuleLike],
    texts: Mapping[str, str] | None = None,
    definitions: Define | Definitions | None = None,
    requirements: Mapping[str, float] | None = None,
    declared: Labels = frozenset(),
    dt: float | None = None,
) -> RuleSet:
    """Equal arguments give the same object. Texts and rates of other rules are dropped."""
    rates = {name: rate for name, rate in (requirements or {}).items() if name in rules}
    return _remembered(
        _prepared,
        tuple(rules.items()),
        tuple((name, text) for name, text in (texts or {}).items() if name in rules),
        as_definitions(definitions),
        tuple((name, checked_rate(rate, name)) for name, rate in rates.items()),
        declared,
        dt,
    )


described = rule_set  # Stored pickles call it by this name.
_prepared = lru_cache(maxsize=64)(RuleSet)


@lru_cache(maxsize=32)
def _numbered_in_order(named: Named) -> RuleSet:
    check_numbering([name for name, _ in named])
    return RuleSet(named)


def _remembered(cached: Any, *arguments: Any) -> RuleSet:
    try:
        prepared: RuleSet = cached(*arguments)
    except TypeError:  # Something unhashable, which RuleSet refuses by name.
        prepared = cached.__wrapped__(*arguments)
    return prepared


def check_numbering(names: Iterable[object]) -> None:
    """Refuse names that would make "2" mean two rules."""
    for position, name in enumerate(names, 1):
        if isinstance(name, str) and name.isdecimal() and name != str(position):
            raise RsaError(
                f"rule {brief(name)} is rule number {position}; "
                "a number can only name its own position"
            )


def checked_rate(rate: object, name: str | None) -> float:
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) <= 1:
        place = "" if name is None else f"rule {brief(name)}: "
        raise RsaError(
            f"{place}a required rate is above 0 and at most 1, such as 0.95, not {brief(rate)}"
        )
    return float(rate)


def position_of(name: str, names: Sequence[str]) -> int:
    for known in (names, _numbers(len(names))):
        if name in known:
            return known.index(name)
    raise UnknownNameError(f"there is no rule {brief(name)}; {suggestion(name, names)}")


@lru_cache(maxsize=32)
def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _rule(name: object, rule: RuleLike, definitions: Definitions, dt: float | None) -> Rule:
    if not isinstance(name, str) or not name:
        raise RsaError(f"a rule's name is a non-empty string, not {brief(name)}")
    if "." in name or name.startswith("_"):
        raise RsaError(f"rule {brief(name)}: a name has no dot and does not start with '_'")
    try:
        return Rule(str.__str__(name), rule, definitions, dt)
    except RsaError as error:
        raise RsaError(f"rule {brief(name)}: {error}") from None
