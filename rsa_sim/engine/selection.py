"""Which rules a trace is audited under: those given, joined with what its source brings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from rsa_sim.engine.definitions import NO_DEFINITIONS, Define, Definitions, as_definitions
from rsa_sim.engine.rules import Rules, RuleSet, checked_rate, prepare
from rsa_sim.engine.steps import checked_set
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.errors import RsaError, brief


class Selection(NamedTuple):
    """What a user asked for. With no `rules`, each trace has its own.

    `require` pairs a rule's name, or None for every rule, with a rate. Later pairs win.
    """

    rules: RuleSet | None = None
    define: Definitions = NO_DEFINITIONS
    only: tuple[str, ...] = ()
    require: tuple[tuple[str | None, float], ...] = ()
    labels: frozenset[str] = frozenset()  # Declared, though they may never occur.
    dt: float | None = None  # A command's, which it gives to its source or its world.


Given = Selection | RuleSet | None


def select(
    rules: Rules | Given,
    define: Define | Definitions | None = None,
    only: Iterable[str] = (),
    require: float | Mapping[Any, float] | None = None,
) -> Selection:
    """A command gives a whole `Selection` as its `rules`, and nothing else."""
    if isinstance(rules, Selection):
        return rules
    rates = require if isinstance(require, Mapping) else {} if require is None else {None: require}
    for name, rate in rates.items():
        checked_rate(rate, name)
    prepared = None if rules is None else prepare(rules, define)
    return Selection(prepared, as_definitions(define), tuple(only), tuple(rates.items()))


def rules_for(trace: Trace, given: Given) -> RuleSet:
    """Windows in seconds become steps here, if the trace has a `dt`."""
    rules = _joined(trace, given)
    return rules.at(trace.dt) if rules.in_seconds else rules


def _joined(trace: Trace, given: Given) -> RuleSet:
    own = data_of(trace).rules
    definitions = data_of(trace).definitions
    if isinstance(given, RuleSet) and not definitions and not (own and own.definitions):
        return given
    if given is None and own and not definitions:
        return own
    selection = given if isinstance(given, Selection) else Selection(given)
    if selection.rules is None and own is None:
        place = f"trace {brief(trace.name)}: " if trace.name else ""
        raise RsaError(f"{place}there is no rule to check; give some, as with --rule 'G !crash'")
    return selected(selection, own, definitions)


def trace_for(rules: RuleSet, trace: Trace) -> Trace:
    """A table's trace, with its columns and cells under the names that the rules use."""
    spellings = _spellings(rules, data_of(trace).columns)
    return _with_whole_cells(rules, _respelled(trace, spellings) if spellings else trace)


@lru_cache(maxsize=32)
def _spellings(rules: RuleSet, columns: frozenset[str]) -> list[tuple[str, str]]:
    """Pairs of a rule's spelling and a column, where only letter case differs and one fits."""
    arrays = {column.partition("[")[0] for column in columns}
    names = {name.partition("[")[0] for name in rules.labels | rules.numbers}
    pairs = []
    for name in names - arrays:
        fitting = [array for array in arrays if array.casefold() == name.casefold()]
        for column in columns:
            array, bracket, index = column.partition("[")
            if fitting == [array]:
                pairs.append((name + bracket + index, column))
                if array in names:  # Another rule spells it as the table does.
                    pairs.append((column, column))
    return pairs


def _respelled(trace: Trace, spellings: list[tuple[str, str]]) -> Trace:
    """A copy that has these columns under the rules' spellings alone."""
    copy = amended(trace)
    data = data_of(copy)
    renamed = {column for _, column in spellings}
    for part in ("packed", "signals", "given", "notes", "number_notes"):
        known = getattr(data, part)
        added = {name: known[column] for name, column in spellings if column in known}
        setattr(data, part, {name: known[name] for name in known if name not in renamed} | added)
    if trace.labels is not None:
        labels = {name for name, column in spellings if column in trace.labels}
        copy.labels = (trace.labels - renamed) | labels
    return copy


def _with_whole_cells(rules: RuleSet, trace: Trace) -> Trace:
    """A table's cell `a; b` is two labels, and also one to a rule that names it whole."""
    if not data_of(trace).cells or rules.labels.isdisjoint(data_of(trace).cells):
        return trace
    pairs = zip(trace, data_of(trace).cells, strict=True)
    steps = (checked_set(labels | rules.labels.intersection([cell])) for labels, cell in pairs)
    whole = amended(trace)
    data_of(whole).steps = tuple(steps)
    return whole


@lru_cache(maxsize=32)
def selected(
    selection: Selection, own: RuleSet | None = None, definitions: Definitions = NO_DEFINITIONS
) -> RuleSet:
    """The rules, given the source's `own` and any further `definitions` that it has."""
    rules = selection.rules or own
    if rules is None:
        raise RsaError("there is no rule to check; give some, as with --rule 'G !crash'")
    for stronger in ((own or rules).definitions, rules.definitions, selection.define):
        definitions = definitions.joined(stronger)
    rules = rules.defining(definitions).declaring(selection.labels)
    for name, rate in selection.require:
        rules = rules.requiring(rate if name is None else {name: rate})
    return rules.only(selection.only) if selection.only else rules
