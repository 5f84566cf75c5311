"""All rules over many traces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

import numpy as np

from rsa_sim.engine.admission import missing_throughout
from rsa_sim.engine.advice import unseen_caution
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet, position_of
from rsa_sim.engine.selection import Given, rules_for
from rsa_sim.engine.tally import batch
from rsa_sim.engine.tally.batch import (
    EXAMPLES,
    Batch,
    Example,
    RuleSetCounts,
    least_few,
    under_own_rules,
)
from rsa_sim.engine.tally.history import History
from rsa_sim.engine.tally.tally import ALL_FIELDS, FIELDS, Tally
from rsa_sim.engine.trace import Trace, with_rules
from rsa_sim.errors import CutOffWarning, GapWarning, brief, counted, folded, listed, shorten, warn

_MOST_LABELS = 5000
_MOST_WARNINGS = 100
_MOST_UNSEEN = 20
_MANY_INTERRUPTED = 3


class Summary(Mapping[str, Tally]):
    """A `Tally` for each rule, by name. It is true if every rule passes."""

    def __init__(self, rules: Given = None) -> None:
        self.traces = 0  # How many there were.
        self._steps = self._skipped = self._longest = self._interrupted = 0
        self._given = rules
        self._tallies: dict[str, Tally] = {}
        self._by_rule: dict[tuple[str, object], Tally] = {}
        self._rule_sets: dict[RuleSet, None] = {}
        self._empty: set[str] = set()
        self._supplied: set[str] = set()
        self._gaps: set[str] = set()
        self._cautions: dict[str, None] = {}
        self._warned: list[str] = []  # By the readers of the traces.
        self._named: set[str] = set()
        self._seen: set[str] = set()
        self._declared: set[str] = set()
        self._first: list[Trace] = []
        self._returns = History()
        self._lengths = History()

    @property
    def holds(self) -> bool:
        """Whether every rule holds on every trace."""
        return bool(self._tallies) and all(tally.holds for tally in self.values())

    @property
    def passes(self) -> bool:
        """Whether each rule reaches its required rate, or if it has none, holds on every trace."""
        return bool(self._tallies) and all(tally.passes for tally in self.values())

    @property
    def unseen_labels(self) -> list[str]:
        """The labels that a rule names and no trace has."""
        return sorted(self._named - self._seen)

    def records(self) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`."""
        return [
            {"rule": name, "formula": str(tally.formula)} | {f: getattr(tally, f) for f in FIELDS}
            for name, tally in self._tallies.items()
        ]

    def __getitem__(self, name: str) -> Tally:
        if name in self._tallies:
            return self._tallies[name]
        return list(self._tallies.values())[position_of(name, list(self._tallies))]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tallies)

    def __len__(self) -> int:
        return len(self._tallies)

    def __bool__(self) -> bool:
        return self.passes

    def __eq__(self, other: object) -> bool:
        def figures(summary: Summary) -> list[list[Any]]:
            fields = ("name", "formula", *ALL_FIELDS)
            return [[getattr(tally, field) for field in fields] for tally in summary.values()]

        return isinstance(other, Summary) and figures(self) == figures(other)

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        rates = ", ".join(f"{n} {t.kept + t.untriggered:,}/{t._judged:,}" for n, t in self.items())
        return f"<Summary of {counted(self.traces, 'trace')}, holding: {shorten(rates, 160)}>"

    def _repr_html_(self) -> str:
        from rsa_sim.report.html import notebook_frame

        return notebook_frame(self)

    def _only(self) -> Assessment | None:
        """The assessment of the trace, if there was just one."""
        return under_own_rules(self._first[0]) if self.traces == 1 else None

    def _absent_labels(self) -> list[str]:
        """The unseen labels that are no slip: they are declared, and none like them occurs."""
        alike = set(map(folded, self._seen))
        return [
            label
            for label in self.unseen_labels
            if label in self._declared and folded(label) not in alike
        ]

    def _all_cautions(self) -> list[str]:
        """What a report should say besides the counts."""
        unseen = sorted(set(self.unseen_labels) - set(self._absent_labels()))
        used = {folded(label): label for label in sorted(self._named & self._seen)}
        twins = [label for label in sorted(self._seen - self._named) if folded(label) in used]
        cautions = [caution for caution in self._cautions if caution not in self._warned]
        cautions += [unseen_caution(label, self._seen) for label in unseen[:_MOST_UNSEEN]]
        if rest := unseen[_MOST_UNSEEN:]:
            cautions.append(f"these labels never occur either: {listed(rest)}")
        for label in twins:
            cautions.append(
                f"{brief(label)} occurs too, "
                f"and is not the label {brief(used[folded(label)])} that a rule uses"
            )
        for name in (name for name, tally in self.items() if not tally._judged):
            cautions.append(
                f"rule {brief(name)} has no verdict: each of its traces was interrupted"
            )
        return cautions

    def _add(self, piece: Batch) -> None:
        """Merge the next batch. Batches come in the source's order, whoever computed them."""
        sightings = piece.sightings
        for caution in sightings.cautions:
            if isinstance(caution, GapWarning):
                if caution.name in self._gaps:
                    continue
                self._gaps.add(caution.name)
            self._warn(str(caution))
        self._empty |= sightings.empty
        self._supplied |= sightings.supplied
        self._longest = max([self._longest, *piece.lengths])
        self._interrupted += piece.interrupted
        self._skipped += sum(isinstance(caution, CutOffWarning) for caution in sightings.cautions)
        for share in piece.shares:
            self._add_share(share)
        for position, trace in enumerate(piece.first[: EXAMPLES - len(self._first)]):
            self._first.append(_kept(trace, self.traces + position, rules_for(trace, self._given)))
        returns = np.array(piece.returns, float)
        known = np.flatnonzero(np.isfinite(returns))
        self._returns.add(known + self.traces, returns[known])
        self._lengths.add(np.arange(len(returns)) + self.traces, piece.lengths)
        self._seen |= (
            sightings.seen if len(self._seen) < _MOST_LABELS else sightings.seen & self._named
        )
        self._declared.update(*(self._named & labels for labels in piece.vocabularies if labels))
        self.traces += len(returns)
        self._returns.widen(self.traces)
        self._steps += sum(piece.lengths)

    def _finish(self) -> None:
        """Say what shows only once all traces are in."""
        if never_given := self._empty - self._supplied:
            raise missing_throughout(min(never_given))
        for name in sorted(self._empty - self._gaps):
            self._warn(
                f"{brief(name)} is missing at every step of some traces; every comparison with a "
                "missing value is false"
            )
        for rules in self._rule_sets:
            for caution in rules.idle_windows(self._longest):
                self._warn(caution)
        if self._interrupted >= _MANY_INTERRUPTED and 2 * self._interrupted > self.traces:
            self._warn(
                f"{self._interrupted:,} of {self.traces:,} episodes were interrupted, and count "
                "only where they broke a rule; if a wrapper such as TimeLimit ends them, put it "
                "inside the one that records, which cannot see it otherwise"
            )

    def _warn(self, caution: str) -> None:
        if caution not in self._warned:
            warn(caution)
            if len(self._warned) < _MOST_WARNINGS:
                self._warned.append(caution)

    def _add_share(self, share: RuleSetCounts) -> None:
        self._named |= share.rules.labels
        if len(self._rule_sets) < _MOST_WARNINGS:
            self._rule_sets[share.rules] = None
        for caution in share.rules.misreadings:
            self._warn(caution)
        self._cautions |= dict.fromkeys(share.rules.cautions())
        positions = np.array(share.positions) + self.traces
        columns = np.frombuffer(share.codes, np.uint8).reshape(len(positions), -1).T

        def kept(example: Example) -> Example:
            position = self.traces + example[0]
            return position, _kept(example[1], position, share.rules)

        for n, (rule, codes) in enumerate(zip(share.rules, columns, strict=True)):
            tally = self._tally(rule)
            if required := share.rules.requirements.get(rule.name):
                tally.required = max(required, tally.required or 0)  # Sources may differ.
            tally._count(np.bincount(codes, minlength=len(batch.COUNTS)).tolist())
            tally.lapses += share.lapses[n]
            tally.lapse_steps += share.lapse_steps[n]
            judged = codes != batch.INTERRUPTED
            tally._history.add(positions[judged], codes[judged] <= batch.UNTRIGGERED)
            for example in share.failures[n].all():
                tally._failures.add(kept(example))
            if rule.has_margin and judged.any():
                margins = np.array(share.margins[n])
                finite = np.isfinite(margins)
                tally._margins.add(positions[finite], margins[finite])
                least = [(margin, kept(example)) for margin, example in share.least[n]]
                tally._least = least_few(tally._least + least)
                tally.margin = tally._least[0][0] if tally._least else inf

    def _tally(self, rule: Rule) -> Tally:
        name = rule.name
        if (key := (name, rule.identity)) not in self._by_rule:
            shown, version = name, 1
            while shown in self._tallies:
                version += 1
                shown = f"{name} ({version})"
            if version > 1:
                caution = (
                    f"the traces have several rules named {brief(name)}; {brief(shown)} is another"
                )
                self._cautions[caution] = None
            self._tallies[shown] = self._by_rule[key] = Tally(shown, rule)
        return self._by_rule[key]


def _kept(trace: Trace, position: int, rules: RuleSet) -> Trace:
    """A trace that a report can show later: named, and with the rules it was audited under."""
    name = str(position) if trace.name is None else trace.name
    return with_rules(trace, rules, name=name)
