"""The one place that chooses how a trace gets its verdicts.

The full evaluation defines every result. On short traces its calls cost more than its work, so
there are two fast paths: the verdict table for labels, and the shortcut for numbers. Each
declines a trace that it has not learnt to answer.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.shortcut import Layout, Shortcut, layout_of
from rsa_sim.engine.judge.validation import validate
from rsa_sim.engine.judge.verdict_table import VerdictTable
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Trace, data_of

_LONGEST_FOR_TABLE = 10_000

# They learn as they go, so judges of the same rules share them.
_verdict_table = lru_cache(maxsize=8)(VerdictTable)
_shortcut = lru_cache(maxsize=8)(Shortcut)


class Judge:
    """Judges trace after trace under one rule set.

    A wrapper's traces lack their defined labels. It gives `add_labels`, which returns a trace with
    those, and names them in each call of `judge`.
    """

    def __init__(self, rules: RuleSet, add_labels: Callable[[Trace], Trace] | None = None) -> None:
        self._rules = rules
        self._add_labels = add_labels
        self._table = _verdict_table(rules) if rules.is_plain and not rules.is_timed else None
        # A layout gets its shortcut once a trace that has it was valid, with no warning.
        self._shortcuts: dict[Layout, Shortcut | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Judge, (self._rules, self._add_labels)

    def judge(self, trace: Trace, added_labels: tuple[str, ...] = ()) -> Findings:
        """Raises `RsaError` for a rule that the trace cannot answer."""
        rules = self._rules
        data = data_of(trace)
        if rules.in_seconds and data.dt != rules.dt:
            return Judge(rules.at(data.dt), self._add_labels).judge(trace, added_labels)
        if rules.is_timed:  # The fast paths count steps.
            return validate(rules, trace)
        if self._table and not data.signals and not added_labels:
            findings = validate(rules, trace)
            is_short = 0 < len(data.steps) <= _LONGEST_FOR_TABLE
            if is_short and (judgements := self._table.run(data.steps)):
                findings.is_from_fast_path = True
                findings.judgements = judgements
                findings.letters = data.steps
                findings.margins = {}
            return findings
        layout = layout_of(trace, added_labels)
        shortcut = self._shortcuts.get(layout) if layout else None
        if not shortcut and layout in self._shortcuts:
            shortcut = self._shortcuts[layout] = _shortcut(rules, layout)
        if shortcut and (quick := shortcut.findings(trace)):
            return quick
        findings = validate(rules, self._add_labels(trace) if self._add_labels else trace)
        if shortcut:
            shortcut.learn(trace, findings.evaluation)
        elif layout and not findings.warnings and not findings.empty:
            self._shortcuts[layout] = None
        return findings
