"""What an audit has to say besides its counts: warnings, and causes that withhold a pass."""

from __future__ import annotations

from collections.abc import Iterable

from rsa_sim.engine import advice, causes
from rsa_sim.engine.judge.validation import missing_throughout
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.selection import Given, Selection
from rsa_sim.errors import Cause, Collected, folded, listed, warn
from rsa_sim.questions.audit.batch import Batch, SeenNames
from rsa_sim.questions.audit.rule_tally import Tally, details_of

_MOST_LABELS = 5000
_MOST_UNSEEN = 20
_MOST_CAUSES = 10  # For one rule. Each of a folder's tables may give its own.


class Notices:
    """Follows the batches of one audit.

    Args:
        given: The rules and definitions that the user asked for.
        collected: Where the warnings and causes go, if the caller has some already.
    """

    def __init__(self, given: Given = None, collected: Collected | None = None) -> None:
        self.collected = collected or Collected(holds=Cause)
        self._given = given
        self._rules: dict[object, Rule] = {}  # Each distinct one.
        self._doubted: set[str] = set()  # The labels that gave a cause.
        self._longest = 0
        self._names = SeenNames()  # All but its labels, which follow.
        # Labels, by where they come from.
        self._named: set[str] = set()  # In a rule.
        self._seen: set[str] = set()  # At a step.
        self._declared: set[str] = set()  # In a rule, and among a trace's `labels`.
        self._vouched: set[str] = set()  # Declared by the user, with the rules.

    def warn(self, warning: str | Warning) -> None:
        """Give a warning once, or keep a `Cause` for `finish`."""
        with self.collected:
            warn(warning)

    def add(self, batch: Batch) -> None:
        names = batch.names
        for warning in batch.warnings:
            self.warn(warning)
        self._names.empty |= names.empty
        self._names.misses |= names.misses
        self._names.supplied |= names.supplied
        self._names.idle |= names.idle
        self._names.applied |= names.applied
        self._longest = max([self._longest, *[episode.steps for episode in batch.episodes]])
        for rules, _, _ in batch.tables:
            self._named |= rules.labels
            self._vouched |= rules.declared
            self._rules |= {(r.name, r.written, r.scope, r.is_loose): r for r in rules}
        self._keep(names.occurring, self._seen)
        self._keep(names.signals, self._names.signals)
        self._names.keys |= names.keys & self._named
        self._declared.update(*(self._named & labels for labels in names.declared if labels))

    def _keep(self, names: set[str], kept: set[str]) -> None:
        new = names - kept
        if len(kept) >= _MOST_LABELS:
            new = {n for n in new if any(causes.is_like(label, n) for label in self._named)}
        kept |= new

    def finish(self) -> None:
        """Say what shows only once all traces are in."""
        never_given = self._names.empty - self._names.supplied
        if never_given:
            name = min(never_given)
            raise missing_throughout(name, self._names.misses.get(name))
        rules = self._rules.values()
        meant = self._declared | self._vouched
        by_label = causes.of_labels(rules, self._seen, meant, self._names.signals, self._names.keys)
        self._doubted = set(by_label)
        for cause in (*by_label.values(), *causes.of_form(rules, self._longest)):
            self.warn(cause)
        for rule in rules:
            if rule.name in self._names.idle and rule.name not in self._names.applied:
                self.warn(Cause(advice.never_applies_in_time(rule), {rule.name}))
        if isinstance(self._given, Selection):
            for warning in causes.of_definitions(rules, self._given.define):
                self.warn(warning)

    def withhold(self, tallies: Iterable[Tally]) -> None:
        """Give each tally, and its groups, the causes that apply to its rule."""
        given = self.collected.causes
        for tally in tallies:
            details = details_of(tally)
            texts = [str(c) for c in given if details.rule.is_subject_to(c, tally.required)]
            for part in (tally, *details.groups.values()):
                details_of(part).causes = texts[:_MOST_CAUSES]

    @property
    def unseen_labels(self) -> list[str]:
        return sorted(self._named - self._seen)

    def absent_labels(self) -> list[str]:
        """The unseen labels that are no slip: they are declared, and none like them occurs."""
        alike = set(map(folded, self._seen))
        meant = {label for label in self._declared if folded(label) not in alike} | self._vouched
        return [label for label in self.unseen_labels if label in meant]

    def warn_of_likely_slips(self) -> None:
        """Of each label that never occurs, is not declared, and is spelled like one that does."""
        for label in self._unexplained():
            if advice.likely_meant(label, self._seen - self._named):
                self.warn(advice.unseen_warning(label, self._seen))

    def about_labels(self) -> list[str]:
        """Warnings for a report alone, since a label such as `crash` should never occur."""
        unseen = self._unexplained()
        texts = [advice.unseen_warning(label, self._seen) for label in unseen[:_MOST_UNSEEN]]
        if len(unseen) > _MOST_UNSEEN:
            texts.append(f"these labels never occur either: {listed(unseen[_MOST_UNSEEN:])}")
        used = {folded(label): label for label in sorted(self._named & self._seen - self._doubted)}
        for label in sorted(self._seen - self._named):
            if folded(label) in used:
                texts.append(advice.twin_label(used[folded(label)], label))
        return texts

    def _unexplained(self) -> list[str]:
        """The unseen labels that are neither declared nor the subject of a cause."""
        return sorted(set(self.unseen_labels) - set(self.absent_labels()) - self._doubted)
