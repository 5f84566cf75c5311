"""Merging batches into tallies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for
from rsa_sim.engine.tally import rows
from rsa_sim.engine.tally.batch import (
    EXAMPLES,
    NO_EXTRAS,
    Batch,
    Example,
    Extras,
    RuleSetCounts,
    least_few,
    under_own_rules,
)
from rsa_sim.engine.tally.history import History
from rsa_sim.engine.tally.notices import Notices
from rsa_sim.engine.tally.tally import Tally, boundaries_by_group, details_of
from rsa_sim.engine.tightest import Boundaries, boundaries_of, check_is_used, tightest_of
from rsa_sim.engine.trace import Trace, with_rules
from rsa_sim.errors import Collected, CutOffWarning, brief, counted, listed

_MOST_RULE_SETS = 100
_MANY_INTERRUPTED = 3
_MOST_REMEMBERED = 10_000  # Runs, and seeded episodes, to look for copies of.
_MOST_FILES = 200


class Totals:
    """All that an audit has found so far. A `Summary` shows it."""

    def __init__(
        self, rules: Given = None, extras: Extras = NO_EXTRAS, collected: Collected | None = None
    ) -> None:
        self.notices = Notices(rules, collected)
        self.extras = extras
        self.rows = rows.Rows() if extras.episodes else None
        self.groups: dict[tuple[Any, ...], Totals] = {}
        self.traces = 0  # How many there were.
        self.steps = self.skipped = self.finished = self.searched = 0
        self.agents: set[str | None] = set()
        self.files: list[tuple[int, str]] = []  # The first few, each after where it starts.
        self._given = rules
        self.tallies: dict[str, Tally] = {}
        self._names: dict[tuple[str, object], str] = {}  # Of the tallies, by their rules.
        self.rule_sets: dict[RuleSet, None] = {}
        self._run_starts: set[object] = set()
        self._repeated_run: str | None = None
        self._seeded: set[object] = set()
        self._copies = 0
        self.first: list[Trace] = []
        self.returns = History()
        self.lengths = History()

    @property
    def repeated(self) -> str | None:
        """A warning of copied episodes, for where an interval decides something."""
        if self._repeated_run:
            return (
                f"the run {self._repeated_run} is there more than once, so its episodes count "
                "again and the intervals are too narrow; keep one copy, and give each run its own "
                "--seed"
            )
        if 10 * self._copies > self.traces:  # A few seeds may be the same by chance.
            return (
                f"an earlier episode's reset seed and steps come again in {self._copies:,} of "
                f"{self.traces:,} episodes, so the intervals are too narrow; give each episode "
                "its own seed, or seed only the first reset"
            )
        return None

    def only(self) -> Assessment | None:
        """The assessment of the trace, if there was just one."""
        return under_own_rules(self.first[0]) if self.traces == 1 and self.first else None

    def report_warnings(self) -> list[str]:
        """Those that were given while the traces were read, and then those about labels."""
        return list(dict.fromkeys([*self.notices.collected.warnings, *self.notices.about_labels()]))

    def _count_copies(self, piece: Batch) -> None:
        for start in piece.run_starts:
            if start in self._run_starts:
                self._repeated_run = start[0]
            elif len(self._run_starts) < _MOST_REMEMBERED:
                self._run_starts.add(start)
        for episode in piece.seeded:
            if episode in self._seeded:
                self._copies += 1
            elif len(self._seeded) < _MOST_REMEMBERED:
                self._seeded.add(episode)

    def add(self, piece: Batch) -> None:
        """Merge the next batch. Batches come in the source's order, whoever computed them."""
        self.notices.add(piece)
        self.searched += piece.searched
        for position, file in piece.files:
            if len(self.files) < _MOST_FILES and not (self.files and self.files[-1][1] == file):
                self.files.append((self.traces + position, file))
        self._count_copies(piece)
        self.skipped += sum(isinstance(given, CutOffWarning) for given in piece.seen_names.warnings)
        for position, trace in enumerate(piece.first[: EXAMPLES - len(self.first)]):
            self.first.append(_kept(trace, self.traces + position, rules_for(trace, self._given)))
        self._count(piece)

    def add_to_groups(self, batches: Iterable[tuple[tuple[Any, ...], Batch]]) -> None:
        """Once all traces are in, tally each batch again under its group's key."""
        for key, piece in batches:
            if key not in self.groups:
                self.groups[key] = Totals(self._given, self.extras._replace(by=()))
                self.groups[key]._names = self._names  # noqa: SLF001
            self.groups[key]._count(piece)  # noqa: SLF001

    def _count(self, piece: Batch) -> None:
        for share in piece.shares:
            self._add_share(piece, share)
        if self.rows:
            self.rows.episodes += rows.named(piece.episodes, self.traces)
        self.agents |= piece.agents
        returns = np.array(piece.returns, float)
        known = np.flatnonzero(np.isfinite(returns) & np.array(piece.is_finished, bool))
        self.returns.add(known + self.traces, returns[known])
        self.lengths.add(np.arange(len(returns)) + self.traces, piece.lengths)
        self.finished += sum(piece.is_finished)
        self.traces += len(returns)
        self.steps += sum(piece.lengths)
        self.returns.widen(self.traces)

    def finish(self) -> None:
        """Say what shows only once all traces are in."""
        self.notices.finish(self.rule_sets)
        if self.repeated and any((tally.required or 1) < 1 for tally in self.tallies.values()):
            self.notices.warn(self.repeated)
        interrupted = self.traces - self.finished
        if interrupted >= _MANY_INTERRUPTED and 2 * interrupted > self.traces:
            self.notices.warn(
                f"{interrupted:,} of {self.traces:,} episodes were interrupted, and count "
                "only where they broke a rule; if a wrapper such as TimeLimit ends them, put it "
                "inside the one that records, which cannot see it otherwise"
            )
        for key, group in self.groups.items():
            for name, tally in group.tallies.items():
                tally.required = self.tallies[name].required
                details = details_of(self.tallies[name])
                details.groups[key], details.by = tally, self.extras.by
        self.notices.withhold(self.tallies.values())
        if self.extras.tightest is not None:
            self._find_tightest(self.extras.tightest)

    def warn_if_rates_mislead(self) -> None:
        """A rate takes its episodes for independent draws from one policy."""
        if self.searched:
            self.notices.warn(
                f"a search chose {self.searched:,} of the {counted(self.traces, 'episode')}, so "
                "they are no fair sample: the rates, and whether they reach a requirement, say "
                "nothing about the agent; use episodes from simulate for that"
            )
        pools = (totals.agents - {None} for totals in self.groups.values() or [self])
        agents = max((sorted(map(str, pool)) for pool in pools), key=len)
        if len(agents) > 1 and any((tally.required or 1) < 1 for tally in self.tallies.values()):
            self.notices.warn(
                f"the episodes of {len(agents):,} agents ({listed(agents, 4)}) are pooled under a "
                "required rate, so a good agent can hide a bad one; judge each with --by agent"
            )

    def _find_tightest(self, name: str) -> None:
        if not any(details_of(tally).boundaries for tally in self.tallies.values()):
            check_is_used(name, list(self.rule_sets))
        for totals in (self, *self.groups.values()):
            for tally in totals.tallies.values():
                if parts := boundaries_by_group(tally):
                    tally.tightest = tightest_of(parts, tally.required)

    def _add_share(self, piece: Batch, share: RuleSetCounts) -> None:
        if len(self.rule_sets) < _MOST_RULE_SETS:
            self.rule_sets[share.rules] = None
        places, is_finished = np.array(share.positions), np.array(piece.is_finished)
        positions, ended = places + self.traces, is_finished[places]
        finished = self.finished + np.cumsum(is_finished, dtype=np.intp)[places]
        columns = np.frombuffer(share.codes, np.uint8).reshape(len(positions), -1).T

        def kept(example: Example) -> Example:
            position = self.traces + example[0]
            return position, _kept(example[1], position, share.rules)

        for n, (rule, codes) in enumerate(zip(share.rules, columns, strict=True)):
            details = details_of(tally := self._tally(rule))
            if required := share.rules.requirements.get(rule.name):
                tally.required = max(required, tally.required or 0)  # Sources may differ.
            _add_counts(tally, np.bincount(codes, minlength=len(rows.COUNTS)).tolist())
            tally.lapses += share.lapses[n]
            tally.lapse_steps += share.lapse_steps[n]
            counts = codes != rows.INTERRUPTED
            held = codes[counts] <= rows.UNTRIGGERED
            details.history.add(positions[counts], held)
            details.latest.add(finished[counts], held)
            for example in share.failures[n].all():
                details.failures.add(kept(example))
            if rule.has_margin and counts.any():
                margins = np.array(share.margins[n])
                finite = np.isfinite(margins)
                details.margins.add(positions[finite], margins[finite])
                least = [(margin, kept(example)) for margin, example in share.least[n]]
                details.least = least_few(details.least + least)
                before = np.inf if tally.margin is None else tally.margin
                tally.margin = min(before, float(margins.min()))
            if share.results is not None:
                results = share.results[:, n]
                if self.rows:
                    self.rows.add_results(tally.name, positions, results)
                if boundary := boundaries_of(share.rules, self.extras.tightest)[n]:
                    details.boundaries = details.boundaries or Boundaries(boundary)
                    details.boundaries.add(results["boundary"], results["trigger_boundary"], ended)

    def _tally(self, rule: Rule) -> Tally:
        name = rule.name
        if (key := (name, rule.identity)) not in self._names:
            shown, version = name, 1
            while shown in self.tallies:
                version += 1
                shown = f"{name} ({version})"
            if version > 1:
                warning = (
                    f"the traces have several rules named {brief(name)}; {brief(shown)} is another"
                )
                self.notices.warn(warning)
            self._names[key] = shown
        if (shown := self._names[key]) not in self.tallies:
            self.tallies[shown] = Tally(shown, rule)
        return self.tallies[shown]


def _kept(trace: Trace, position: int, rules: RuleSet) -> Trace:
    """A trace that a report can show later: named, and with the rules it was audited under."""
    name = str(position) if trace.name is None else trace.name
    return with_rules(trace, rules, name=name)


def _add_counts(tally: Tally, counts: list[int]) -> None:
    tally.kept += counts[rows.KEPT]
    tally.untriggered += counts[rows.UNTRIGGERED]
    tally.broken += counts[rows.BROKEN]
    tally.unfinished += counts[rows.UNFINISHED] + counts[rows.TIMED_OUT]
    tally.timed_out += counts[rows.TIMED_OUT]
    tally.interrupted += counts[rows.INTERRUPTED]
