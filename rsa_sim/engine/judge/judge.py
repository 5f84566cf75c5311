"""What one rule set finds on trace after trace, by the quickest way that fits each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rsa_sim.engine import measures
from rsa_sim.engine.judge.shortcut import Shortcut
from rsa_sim.engine.judge.validation import admit, occurring
from rsa_sim.engine.judge.verdict_table import verdicts
from rsa_sim.engine.live.automaton import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.status import Judgement
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.engine.truth.evaluation import Evaluation, evaluation_of
from rsa_sim.errors import RsaWarning

_SHORT = 1000  # Steps up to which a lookup a step costs less than an evaluation's calls.
_SHORT_IN_COLUMNS = 120  # The shortcut must first turn such a trace into steps.

# The verdicts; the margins by rule name; and what lapses are counted on, which is an evaluation
# or else the keys of the leaves that are true at each step.
Found = tuple[tuple[Judgement, ...], dict[str, float], Evaluation | Sequence[Letter]]


class Layout(NamedTuple):
    """All that decides whether a trace can answer some rules, other than its values."""

    labels: frozenset[str] | None
    signals: tuple[str, ...]
    noted: tuple[str, ...]
    noted_as_numbers: tuple[str, ...]


class SeenNames:
    """What the traces of a batch showed of the names that the rules read."""

    def __init__(self) -> None:
        self.warnings: list[RsaWarning] = []
        self.seen: set[str] = set()
        # The names that are missing throughout some trace, each with the first such trace's name,
        # and those that some trace has.
        self.empty: dict[str, str | None] = {}
        self.supplied: set[str] = set()


class Judge:
    """Once a trace is admitted without a warning, those with its layout may take the shortcut."""

    def __init__(self, rules: RuleSet, seen_names: SeenNames) -> None:
        self._rules, self._seen_names = rules, seen_names
        self._admitted: set[Layout] = set()
        self._vocabularies: set[frozenset[str] | None] = set()

    def find(self, trace: Trace) -> Found:
        rules, held = self._rules, data_of(trace)
        if rules.is_plain and not held.signals and 0 < len(held.steps) <= _SHORT:
            if held.notes:
                self._seen_names.warnings += admit(rules, trace).warnings
            elif trace.labels not in self._vocabularies:
                admit(rules, trace)
                self._vocabularies.add(trace.labels)
            return verdicts(rules, trace), {}, held.steps
        layout = _layout(trace)
        shortcut = _shortcut(rules, layout) if layout and layout in self._admitted else None
        if shortcut and (quick := shortcut.findings(amended(trace))):  # It changes the copy.
            return quick.judgements, quick.margins, quick.letters
        evaluation = self._admit(trace, layout)
        if shortcut:
            shortcut.learn(trace, evaluation)
        margins = {rule.name: measures.margin(rule, evaluation) for rule in rules}
        known = {name: margin for name, margin in margins.items() if margin is not None}
        return verdicts(rules, trace, evaluation), known, evaluation

    def _admit(self, trace: Trace, layout: Layout | None) -> Evaluation:
        rules, seen_names = self._rules, self._seen_names
        warnings, evaluation = admission = admit(rules, trace)
        seen_names.warnings += warnings
        if evaluation is None:
            return evaluation_of(trace, rules.definitions)
        seen_names.empty = dict.fromkeys(admission.empty, trace.name) | seen_names.empty
        seen_names.supplied |= (rules.labels | rules.numbers) - admission.empty
        seen_names.seen |= occurring(rules, evaluation)
        if layout and not warnings and not admission.empty:
            self._admitted.add(layout)
        return evaluation


def _layout(trace: Trace) -> Layout | None:
    """None for a trace that is long, or has a column of vectors."""
    held = data_of(trace)
    longest = _SHORT if held.steps else _SHORT_IN_COLUMNS
    if held.length > longest or any(values.ndim > 1 for values in held.signals.values()):
        return None
    return Layout(trace.labels, *map(tuple, (held.signals, held.notes, held.number_notes)))


@lru_cache(maxsize=8)
def _shortcut(rules: RuleSet, layout: Layout) -> Shortcut:
    return Shortcut(rules, layout.labels, layout.signals, ())
