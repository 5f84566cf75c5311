"""All rules over many traces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rules import RuleSet, position_of, unseen_caution
from rsa_sim.engine.tally import batch
from rsa_sim.engine.tally.batch import EXAMPLES, Batch, Share, under_own_rules
from rsa_sim.engine.tally.history import History
from rsa_sim.engine.tally.tally import FIELDS, Tally
from rsa_sim.engine.trace import Trace, amended
from rsa_sim.errors import CutOffWarning, brief, counted, folded, listed, shorten, warn
from rsa_sim.logic.formula import Formula

_MOST_LABELS = 5000
_MOST_WARNINGS = 100
_MOST_UNSEEN = 20


class Summary(Mapping[str, Tally]):
    """A `Tally` for each rule, by name. It is true if every rule holds on every trace."""

    def __init__(self, rules: RuleSet | None = None) -> None:
        self.traces = 0  # How many there were.
        self._steps = self._skipped = 0
        self._given = rules
        self._tallies: dict[str, Tally] = {}
        self._by_rule: dict[tuple[str, Formula], Tally] = {}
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
        return bool(self._tallies) and all(self._tallies.values())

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
        return self.holds

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Summary) and self.records() == other.records()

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
        cautions = list(self._cautions)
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
        for caution in map(str, piece.cautions):
            if caution not in self._warned:
                warn(caution)
                if len(self._warned) < _MOST_WARNINGS:
                    self._warned.append(caution)
        self._skipped += sum(isinstance(caution, CutOffWarning) for caution in piece.cautions)
        for share in piece.shares:
            self._add_share(share)
        for position, trace in enumerate(piece.first[: EXAMPLES - len(self._first)]):
            self._first.append(_kept(trace, self.traces + position, self._given))
        returns = np.array(piece.returns, float)
        known = np.flatnonzero(np.isfinite(returns))
        self._returns.add(known + self.traces, returns[known])
        self._lengths.add(np.arange(len(returns)) + self.traces, piece.lengths)
        self._seen |= piece.seen if len(self._seen) < _MOST_LABELS else piece.seen & self._named
        self._declared.update(*(self._named & labels for labels in piece.vocabularies if labels))
        self.traces += len(returns)
        self._returns.widen(self.traces)
        self._steps += piece.steps

    def _add_share(self, share: Share) -> None:
        self._named |= share.rules.labels
        self._cautions |= dict.fromkeys(share.rules.cautions())
        positions = np.array(share.positions) + self.traces
        columns = np.frombuffer(share.codes, np.uint8).reshape(len(positions), -1).T
        for rule, codes, failures in zip(share.rules, columns, share.failures, strict=True):
            tally = self._tally(rule.name, rule.formula)
            tally._count(np.bincount(codes, minlength=len(batch.COUNTS)).tolist())
            judged = codes != batch.INTERRUPTED
            tally._history.add(positions[judged], codes[judged] <= batch.UNTRIGGERED)
            for position, trace in failures.all():
                position += self.traces
                tally._failures.add((position, _kept(trace, position, share.rules)))

    def _tally(self, name: str, formula: Formula) -> Tally:
        if (name, formula) not in self._by_rule:
            shown, version = name, 1
            while shown in self._tallies:
                version += 1
                shown = f"{name} ({version})"
            if version > 1:
                caution = (
                    f"the traces have several rules named {brief(name)}; {brief(shown)} is another"
                )
                self._cautions[caution] = None
            self._tallies[shown] = self._by_rule[name, formula] = Tally(shown, formula)
            self._tallies[shown]._own_name = name
        return self._by_rule[name, formula]


def _kept(trace: Trace, position: int, rules: RuleSet | None) -> Trace:
    """A trace that a report can show later: named, and with the rules it was audited under."""
    name = str(position) if trace.name is None else trace.name
    return amended(trace, name=name, _rules=rules or trace._rules)
