"""Merging batches into tallies."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.assessment import Assessment, under_own_rules
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for
from rsa_sim.engine.trace import Trace, with_rules
from rsa_sim.errors import Collected, CutOffWarning, UnendedWarning, brief
from rsa_sim.questions.audit import rows
from rsa_sim.questions.audit.batch import (
    EXAMPLES,
    NO_EXTRAS,
    Batch,
    Example,
    Extras,
    RuleSetCounts,
    least_few,
)
from rsa_sim.questions.audit.codes import (
    BROKEN,
    COPY,
    COUNTS,
    INTERRUPTED,
    KEPT,
    SEARCHED,
    SEARCHED_FAILURE,
    SHOWN_FAILURES,
    TIMED_OUT,
    TOO_SHORT,
    UNFINISHED,
    UNSURE,
    UNTRIGGERED,
)
from rsa_sim.questions.audit.history import History
from rsa_sim.questions.audit.notices import Notices
from rsa_sim.questions.audit.rule_tally import (
    Tally,
    boundaries_by_group,
    details_of,
    draw_count,
    judged_count,
    repeats_cause,
)
from rsa_sim.questions.audit.settings import Settings
from rsa_sim.questions.audit.tightest import (
    Boundaries,
    Boundary,
    boundaries_of,
    check_is_used,
    tightest_of,
)
from rsa_sim.statistics.moments import Moments

_MOST_RULE_SETS = 100
_MANY_INTERRUPTED = 3
_MOST_FILES = 200
# What a tally needs to know of a trace, besides its code.
_FACTS = np.dtype([("is_finished", bool), ("is_repeat", bool), ("joint", np.uint64)])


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
        self.steps = self.finished = self.searched = 0
        self.copies = 0  # Episodes that were logged again, and are in no other figure.
        self.cut_off = 0  # Lines of a log that were cut off.
        self.unended = 0  # Last lines of logs, which may still be being written.
        self.horizons: Counter[int] = Counter()  # How many episodes each horizon cut short.
        self.settings = Settings()
        self.files: list[tuple[int, str]] = []  # The first few, each after where it starts.
        self._given = rules
        self.tallies: dict[str, Tally] = {}
        self._names: dict[tuple[str, object], str] = {}  # Of the tallies, by their rules.
        self.rule_sets: dict[RuleSet, None] = {}
        self.first: list[Trace] = []
        self.returns = History()
        self.lengths = History()
        # Of the episodes that ran to their end, and that no search chose.
        self.return_moments = Moments()
        self.length_moments = Moments()

    @property
    def repeated(self) -> str | None:
        """A warning of repeated episodes, for where an interval decides something."""
        return next(filter(None, map(repeats_cause, self.tallies.values())), None)

    def only(self) -> Assessment | None:
        """The assessment of the trace, if there was just one."""
        return (
            under_own_rules(self.first[0])
            if self.traces == 1 and self.first and not self.cut_off
            else None
        )

    def report_warnings(self) -> list[str]:
        """Those that were given while the traces were read, and then those about labels."""
        return list(dict.fromkeys([*self.notices.collected.warnings, *self.notices.about_labels()]))

    def add(self, piece: Batch) -> None:
        """Merge the next batch. Batches come in the source's order, whoever computed them."""
        self.notices.add(piece)
        self.settings.merge(piece.settings)
        self.copies += piece.copies
        self.horizons.update(piece.horizons.values())
        for position, file in piece.files:
            if len(self.files) < _MOST_FILES and not (self.files and self.files[-1][1] == file):
                self.files.append((self.traces + position, file))
        for warning in piece.seen_names.warnings:
            self.cut_off += isinstance(warning, CutOffWarning)
            self.unended += isinstance(warning, UnendedWarning)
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
        is_searched = np.array([identity.is_searched for identity in piece.identities], bool)
        is_sample = np.array(piece.is_finished, bool) & ~is_searched
        returns = np.array(piece.returns, float)
        known = np.flatnonzero(np.isfinite(returns) & is_sample)
        self.returns.add(known + self.traces, returns[known])
        self.lengths.add(np.arange(len(returns)) + self.traces, piece.lengths)
        self.return_moments = self.return_moments.merged(Moments.of(returns[known]))
        lengths = np.array(piece.lengths)[is_sample]
        self.length_moments = self.length_moments.merged(Moments.of(lengths))
        self.searched += int(is_searched.sum())
        self.finished += sum(piece.is_finished)
        self.traces += len(returns)
        self.steps += sum(piece.lengths)
        self.returns.widen(self.traces)

    def finish(self) -> None:
        """Say what shows only once all traces are in."""
        self.notices.finish(self.rule_sets)
        interrupted = self.traces - self.finished
        if interrupted >= _MANY_INTERRUPTED and 2 * interrupted > self.traces:
            self.notices.warn(
                f"{interrupted:,} of {self.traces:,} episodes were interrupted, and never count "
                "as keeping a rule; if a wrapper such as TimeLimit ends them, put it "
                "inside the one that records, which cannot see it otherwise"
            )
        for key, group in self.groups.items():
            for name, tally in group.tallies.items():
                tally.required = self.tallies[name].required
                details = details_of(self.tallies[name])
                details.groups[key], details.by = tally, self.extras.by
        self.notices.withhold(self.tallies.values())
        for totals in (self, *self.groups.values()):
            for tally in totals.tallies.values():
                _complete(tally, self.cut_off)
        if self.extras.tightest is not None:
            self._find_tightest(self.extras.tightest)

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
        places = np.array(share.positions)
        positions = places + self.traces
        finished = self.finished + np.cumsum(piece.is_finished, dtype=np.intp)[places]
        facts = _facts(piece)[places]
        agents = _rows_by_agent(piece, share)

        def kept(example: Example) -> Example:
            position = self.traces + example[0]
            return position, _kept(example[1], position, share.rules)

        for n, (rule, codes) in enumerate(zip(share.rules, share.code_table().T, strict=True)):
            tally = self._tally(rule)
            details = details_of(tally)
            required = share.rules.requirements.get(rule.name)
            if required:
                tally.required = max(required, tally.required or 0)  # Sources may differ.
            results = None if share.results is None else share.results[:, n]
            if self.rows and results is not None:
                self.rows.add_results(tally.name, positions, results)

            for agent in agents.keys() - details.agents.keys():
                details.agents[agent] = Tally(tally.name, rule)
            boundary = boundaries_of(share.rules, self.extras.tightest)[n]
            parts = [(details.agents[agent], chosen) for agent, chosen in agents.items()]
            for part, chosen in [(tally, slice(None)), *parts]:
                _add_counts(part, codes[chosen], facts[chosen])
                if boundary and results is not None:
                    _add_boundaries(part, boundary, results[chosen], facts[chosen])

            counts = codes < INTERRUPTED
            held = codes[counts] <= UNTRIGGERED
            details.history.add(positions[counts], held)
            details.latest.add(finished[counts], held)
            code_at = np.zeros(len(piece.lengths), np.uint8)
            code_at[places] = codes
            code_of = code_at.tobytes()
            for position, (lapses, steps) in share.lapses[n].items():
                if code_of[position] < INTERRUPTED:
                    tally.lapses += lapses
                    tally.lapse_steps += steps
            for example in share.failures[n].all():
                if code_of[example[0]] in SHOWN_FAILURES:
                    details.failures.add(kept(example))
            measured = counts & (codes != UNSURE)
            if rule.has_margin and measured.any():
                margins = np.array(share.margins[n])[measured]
                finite = np.isfinite(margins)
                details.margins.add(positions[measured][finite], margins[finite])
                least = [(m, kept(e)) for m, e in share.least[n] if code_of[e[0]] != COPY]
                details.least = least_few(details.least + least)
                before = inf if tally.margin is None else tally.margin
                tally.margin = min(before, float(margins.min()))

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


def _facts(piece: Batch) -> NDArray[np.void]:
    facts = np.zeros(len(piece.lengths), _FACTS)
    facts["is_finished"] = piece.is_finished
    facts["is_repeat"][list(piece.repeats)] = True
    facts["joint"] = np.array([identity.joint for identity in piece.identities], np.uint64)
    return facts


def _rows_by_agent(piece: Batch, share: RuleSetCounts) -> dict[str | None, Any]:
    """For each agent, an index that selects its rows of the share."""
    found: dict[str | None, list[int]] = defaultdict(list)
    for row, position in enumerate(share.positions):
        found[piece.identities[position].agent].append(row)
    return {agent: np.array(chosen) for agent, chosen in found.items()}


def _add_counts(tally: Tally, codes: NDArray[np.uint8], facts: NDArray[np.void]) -> None:
    counts = np.bincount(codes, minlength=len(COUNTS)).tolist()
    tally.kept += counts[KEPT]
    tally.untriggered += counts[UNTRIGGERED]
    tally.broken += counts[BROKEN]
    tally.unfinished += counts[UNFINISHED] + counts[TIMED_OUT]
    tally.timed_out += counts[TIMED_OUT]
    tally.unsure += counts[UNSURE]
    tally.interrupted += counts[INTERRUPTED]
    tally.too_short += counts[TOO_SHORT]
    tally.searched += counts[SEARCHED] + counts[SEARCHED_FAILURE]
    details = details_of(tally)
    details.searched_failures += counts[SEARCHED_FAILURE]
    details.unsure_interrupted += int(((codes == UNSURE) & ~facts["is_finished"]).sum())
    is_counted = codes < INTERRUPTED
    details.repeats += int(facts["is_repeat"][is_counted].sum())
    joints = facts["joint"][is_counted]
    if joints.any():
        details.further_agents += int(details.joints.add(joints[joints != 0]).sum())


def _add_boundaries(
    tally: Tally, boundary: Boundary, results: rows.Results, facts: NDArray[np.void]
) -> None:
    details = details_of(tally)
    counts = results["code"] <= INTERRUPTED
    details.boundaries = details.boundaries or Boundaries(boundary)
    values = results["boundary"]
    details.boundaries.add(
        values[counts], results["trigger_boundary"][counts], facts["is_finished"][counts]
    )
    is_searched = np.isin(results["code"], (SEARCHED, SEARCHED_FAILURE))
    details.boundaries.add_searched(values[is_searched])


def _complete(tally: Tally, cut_off: int) -> None:
    """Add what is known only at the end. A line that was cut off may be of any group or agent."""
    details = details_of(tally)
    named = sorted(agent for agent in details.agents if agent is not None)
    is_split = tally.required is not None and len(named) > 1
    order = [*named, None] if is_split else []
    details.agents = {agent: details.agents[agent] for agent in order if agent in details.agents}
    for part in (tally, *details.agents.values()):
        part.required = tally.required
        part.unsure += cut_off
        own = details_of(part)
        own.cut_off = cut_off
        own.causes = details.causes
        if own.boundaries:
            own.boundaries.interrupted.extend([inf] * cut_off)
            if judged_count(part):
                own.boundaries.draws_per_trace = draw_count(part) / judged_count(part)
