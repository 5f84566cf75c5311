"""Merging batches into tallies."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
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
from rsa_sim.questions.audit.batch import NO_EXTRAS, Batch, Extras, ResultTable
from rsa_sim.questions.audit.codes import (
    AT_FAULT,
    CODE_COUNT,
    SEARCHED,
    SHOWN_FAILURES,
    WITH_MARGIN,
    Code,
    is_among,
)
from rsa_sim.questions.audit.examples import EXAMPLES, WORST, Example, GroupExample, least_few
from rsa_sim.questions.audit.history import History
from rsa_sim.questions.audit.notices import Notices
from rsa_sim.questions.audit.rows import EpisodeRow, Results, Rows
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

_IN_VERSION = " in version #"
_MOST_RULE_SETS = 100
_MANY_INTERRUPTED = 3
_MOST_FILES = 200
# The fields of `EpisodeRow` that a tally reads.
_FACTS = np.dtype([("is_finished", bool), ("is_repeat", bool), ("joint_key", np.uint64)])

_GroupKey = tuple[Any, ...]
_Flags = NDArray[np.bool_]


class Totals:
    """All that an audit has found so far. A `Summary` shows it.

    Args:
        rules: What the user asked for.
        extras: What the audit keeps besides its tallies.
        collected: Where the warnings and causes go, if the caller has some already.
    """

    def __init__(
        self, rules: Given = None, extras: Extras = NO_EXTRAS, collected: Collected | None = None
    ) -> None:
        self.notices = Notices(rules, collected)
        self.extras = extras
        self.tallies: dict[str, Tally] = {}
        self.rule_sets: dict[RuleSet, None] = {}
        self.rows = Rows() if extras.episodes else None
        self.groups: dict[_GroupKey, Totals] = {}
        self.traces = 0
        self.steps = 0
        self.finished = 0  # The traces that were not interrupted.
        self.searched = 0
        self.copies = 0  # Episodes that were logged again, and are in no other figure.
        self.cut_off = 0  # Lines of a log that were cut off.
        self.unended = 0  # Last lines of logs, which may still be being written.
        self.horizons: Counter[int] = Counter()  # How many episodes each horizon cut short.
        self.settings = Settings()
        self.agents: list[str | None] = []  # Once finished: those with a trace that counts.
        self.is_again = False  # Whether the traces are a log's failures, run again.
        self.files: list[tuple[int, str]] = []  # The first few, each after where it starts.
        self.first: list[Trace] = []
        self.examples: dict[str, GroupExample] = {}  # In a group, for each tally.
        self.returns = History()
        self.lengths = History()
        # Of the episodes that ran to their end, and that no search chose.
        self.return_moments = Moments()
        self.length_moments = Moments()
        self._given = rules
        self._names: dict[tuple[str, object], str] = {}  # Of the tallies, by their rules.
        self._is_group = False

    @property
    def repeated(self) -> str | None:
        """A warning of repeated episodes, for where an interval decides something."""
        return next(filter(None, map(repeats_cause, self.tallies.values())), None)

    def only(self) -> Assessment | None:
        """The assessment of the trace, if there was just one."""
        if self.traces == 1 and self.first and not (self.cut_off or self.is_again):
            return under_own_rules(self.first[0])
        return None

    def report_warnings(self) -> list[str]:
        """Those that were given while the traces were read, and then those about labels."""
        return list(dict.fromkeys([*self.notices.collected.warnings, *self.notices.about_labels()]))

    def add(self, batch: Batch) -> None:
        """Merge the next batch. Batches come in the source's order, whoever computed them."""
        self.notices.add(batch)
        self.settings.merge(batch.settings)
        self.copies += batch.copies
        for warning in batch.warnings:
            self.cut_off += isinstance(warning, CutOffWarning)
            self.unended += isinstance(warning, UnendedWarning)
        file = self.files[-1][1] if self.files else None
        for position, episode in enumerate(batch.episodes, self.traces):
            if episode.file and episode.file != file and len(self.files) < _MOST_FILES:
                file = episode.file
                self.files.append((position, file))
            if episode.horizon:
                self.horizons[episode.horizon] += 1
        if self.extras != NO_EXTRAS:
            for position, episode in enumerate(batch.episodes, self.traces):
                episode.position = position
                episode.name = str(position) if episode.name is None else episode.name
        while len(self.first) < EXAMPLES and len(self.first) - self.traces in batch.traces:
            position = len(self.first) - self.traces
            rules = rules_for(batch.traces[position], self._given)
            self.first.append(self._example(batch, position, rules)[1])
        self._count(batch)

    def add_groups(
        self, batches: Iterable[tuple[_GroupKey, Batch]], order_of: Callable[[_GroupKey], Any]
    ) -> None:
        """Once all traces are in, tally each batch again under its group's key."""
        groups: dict[_GroupKey, Totals] = {}
        for key, batch in batches:
            if key not in groups:
                groups[key] = Totals(self._given, self.extras._replace(by=()))
                groups[key]._names = self._names  # noqa: SLF001
                groups[key]._is_group = True  # noqa: SLF001
            groups[key]._count(batch)  # noqa: SLF001
        self.groups = {key: groups[key] for key in sorted(groups, key=order_of)}

    def _count(self, batch: Batch) -> None:
        episodes = batch.episodes
        facts = _facts(episodes)
        for table in batch.tables:
            self._add_table(batch, table, facts)
        if self.rows:
            self.rows.episodes += episodes
        is_searched = np.array([episode.is_searched for episode in episodes], bool)
        is_sample = facts["is_finished"] & ~is_searched
        returns = np.array([episode.total_reward for episode in episodes], float)
        lengths = np.array([episode.steps for episode in episodes], np.int64)
        known = np.flatnonzero(np.isfinite(returns) & is_sample)
        self.returns.add(known + self.traces, returns[known])
        self.lengths.add(np.arange(len(episodes)) + self.traces, lengths)
        self.return_moments = self.return_moments.merged(Moments.of(returns[known]))
        self.length_moments = self.length_moments.merged(Moments.of(lengths[is_sample]))
        self.searched += int(is_searched.sum())
        self.finished += int(facts["is_finished"].sum())
        self.traces += len(episodes)
        self.steps += int(lengths.sum())
        self.returns.widen(self.traces)

    def finish(self) -> None:
        """Say what shows only once all traces are in."""
        self.notices.finish()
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
                details.groups[key] = tally
                details.by = self.extras.by
        self.notices.withhold(self.tallies.values())
        for totals in (self, *self.groups.values()):
            totals.agents = _counted_agents(totals.tallies.values())
            for tally in totals.tallies.values():
                _complete(tally, self.cut_off, self.settings)
        if self.extras.tightest is not None and self.traces:
            self._find_tightest(self.extras.tightest)

    def _find_tightest(self, name: str) -> None:
        if not any(details_of(tally).boundaries for tally in self.tallies.values()):
            check_is_used(name, list(self.rule_sets))
        for totals in (self, *self.groups.values()):
            for tally in totals.tallies.values():
                parts = boundaries_by_group(tally)
                if parts:
                    tally.tightest = tightest_of(parts, tally.required)

    def _add_table(self, batch: Batch, table: ResultTable, facts: NDArray[np.void]) -> None:
        if len(self.rule_sets) < _MOST_RULE_SETS:
            self.rule_sets[table.rules] = None
        positions = table.positions + self.traces
        finished = self.finished + np.cumsum(facts["is_finished"], dtype=np.intp)[table.positions]
        facts = facts[table.positions]
        agents = _rows_by_agent(batch, table)
        boundaries = boundaries_of(table.rules, self.extras.tightest)
        has_trace = np.zeros(len(batch.episodes), bool)
        has_trace[list(batch.traces)] = True
        has_trace = has_trace[table.positions]
        for rule, results, boundary in zip(table.rules, table.results.T, boundaries, strict=True):
            tally = self._tally(rule)
            details = details_of(tally)
            required = table.rules.requirements.get(rule.name)
            if required:
                tally.required = max(required, tally.required or 0)  # Sources may differ.
            if self.rows:
                self.rows.add_results(tally.name, positions, results)
            _add_results(tally, results, facts, boundary)
            for agent, rows in agents.items():
                if agent not in details.agents:
                    details.agents[agent] = Tally(tally.name, rule)
                _add_results(details.agents[agent], results[rows], facts[rows], boundary)

            codes = results["code"]
            counts = codes < Code.INTERRUPTED
            held = codes[counts] <= Code.UNTRIGGERED
            details.history.add(positions[counts], held)
            details.latest.add(finished[counts], held)
            at_fault = is_among(codes, AT_FAULT)
            tally.lapses += int(results["lapses"][at_fault].sum())
            tally.lapse_steps += int(results["lapse_steps"][at_fault].sum())
            failing = table.positions[has_trace & is_among(codes, SHOWN_FAILURES)].tolist()
            for position in failing[:EXAMPLES] + failing[EXAMPLES:][-EXAMPLES:]:
                details.failures.add(self._example(batch, position, table.rules))
            if self._is_group:
                self._choose_example(
                    tally.name, batch, table, is_among(codes, SHOWN_FAILURES), has_trace
                )
            measured = is_among(codes, WITH_MARGIN)
            if not rule.has_margin or not measured.any():
                continue
            margins = np.where(measured, results["margin"], inf)
            finite = np.isfinite(margins)
            details.margins.add(positions[finite], margins[finite])
            tally.margin = min(inf if tally.margin is None else tally.margin, float(margins.min()))
            if self._is_group:  # It has only some failures at hand, which may not be its worst.
                continue
            rows = np.flatnonzero(has_trace & (margins < inf))
            for row in rows[np.argsort(margins[rows], kind="stable")[:WORST]]:
                example = self._example(batch, int(table.positions[row]), table.rules)
                details.least.append((float(margins[row]), example))
            details.least = least_few(details.least)

    def _choose_example(
        self, name: str, batch: Batch, table: ResultTable, fails: _Flags, has_trace: _Flags
    ) -> None:
        row = np.argmax(2 * fails + has_trace)
        position = int(table.positions[row])
        episode = batch.episodes[position]
        trace = self._example(batch, position, table.rules)[1] if has_trace[row] else None
        example = GroupExample(episode.position, str(episode.name), bool(fails[row]), trace)
        self.examples[name] = max(self.examples.get(name, example), example, key=GroupExample.worth)

    def _example(self, batch: Batch, position: int, rules: RuleSet) -> Example:
        """A trace that a report can show later: named, and with the rules it was audited under."""
        trace = batch.traces[position]
        name = trace.name
        if name is None:  # In a group, only the row knows its position in the whole source.
            name = batch.episodes[position].name or str(self.traces + position)
        return self.traces + position, with_rules(trace, rules, name=name)

    def _tally(self, rule: Rule) -> Tally:
        """The rule's own. Of different rules with one name, the second is called `name (2)`."""
        key = rule.name, rule.identity
        if key not in self._names:
            shown = rule.name
            version = 1
            while shown in self.tallies:
                version += 1
                shown = f"{rule.name} ({version})"
            if version > 1:
                self.notices.warn(
                    f"the traces have several rules named {brief(rule.name)}; "
                    f"{brief(shown)} is another"
                )
            self._names[key] = shown
        shown = self._names[key]
        if shown not in self.tallies:
            self.tallies[shown] = Tally(shown, rule)
        return self.tallies[shown]


def _facts(episodes: list[EpisodeRow]) -> NDArray[np.void]:
    facts = np.zeros(len(episodes), _FACTS)
    facts["is_finished"] = [episode.ended != "interrupted" for episode in episodes]
    facts["is_repeat"] = [episode.is_repeat for episode in episodes]
    facts["joint_key"] = np.array([episode.joint_key for episode in episodes], np.uint64)
    return facts


def _agent_of(episode: EpisodeRow) -> str | None:
    """A policy that was trained again or edited, and kept its name, is another agent."""
    files = episode.agent_files
    return f"{episode.agent}{_IN_VERSION}{files}" if files else episode.agent


def _shown_agents(agents: Iterable[str | None]) -> dict[str | None, str | None]:
    """The name to show for each, in order. Versions show only if an agent has several."""
    named = sorted(agent for agent in agents if agent is not None)
    names = [agent.partition(_IN_VERSION)[0] for agent in named]
    shown = names if len(set(names)) == len(names) else named
    return dict(zip([*named, None], [*shown, None], strict=True))


def _counted_agents(tallies: Iterable[Tally]) -> list[str | None]:
    parts = (item for tally in tallies for item in details_of(tally).agents.items())
    agents = {agent for agent, part in parts if judged_count(part)}
    return [name for agent, name in _shown_agents(agents).items() if agent in agents]


def _rows_by_agent(batch: Batch, table: ResultTable) -> dict[str | None, Any]:
    """For each agent, an index that selects its rows of the table."""
    agents = set(map(_agent_of, batch.episodes))
    if len(agents) == 1:
        return {agents.pop(): slice(None)}
    found: dict[str | None, list[int]] = defaultdict(list)
    for row, position in enumerate(table.positions.tolist()):
        found[_agent_of(batch.episodes[position])].append(row)
    return {agent: np.array(rows) for agent, rows in found.items()}


def _add_results(
    tally: Tally, results: Results, facts: NDArray[np.void], boundary: Boundary | None
) -> None:
    """Add what the tally of a single agent needs too: the counts, and the boundaries."""
    codes = results["code"]
    counts = np.bincount(codes, minlength=CODE_COUNT).tolist()
    tally.kept += counts[Code.KEPT]
    tally.untriggered += counts[Code.UNTRIGGERED]
    tally.broken += counts[Code.BROKEN]
    tally.unfinished += counts[Code.UNFINISHED] + counts[Code.TIMED_OUT]
    tally.timed_out += counts[Code.TIMED_OUT]
    tally.unsure += counts[Code.UNSURE]
    tally.interrupted += counts[Code.INTERRUPTED]
    tally.too_short += counts[Code.TOO_SHORT]
    tally.searched += counts[Code.SEARCHED] + counts[Code.SEARCHED_FAILURE]
    details = details_of(tally)
    details.searched_failures += counts[Code.SEARCHED_FAILURE]
    details.unsure_interrupted += int(((codes == Code.UNSURE) & ~facts["is_finished"]).sum())
    is_counted = codes < Code.INTERRUPTED
    details.repeats += int(facts["is_repeat"][is_counted].sum())
    joints = facts["joint_key"][is_counted]
    if joints.any():
        details.further_agents += int(details.joints.add(joints[joints != 0]).sum())
    if boundary:
        # An interrupted trace that is left out would count at a value at which it is broken.
        may_count = codes <= Code.INTERRUPTED
        values = results["boundary"]
        triggers = results["trigger_boundary"][may_count]
        details.boundaries = details.boundaries or Boundaries(boundary)
        details.boundaries.add(values[may_count], triggers, facts["is_finished"][may_count])
        details.boundaries.add_searched(values[is_among(codes, SEARCHED)])


def _complete(tally: Tally, cut_off: int, settings: Settings) -> None:
    """Add what is known only at the end. A line that was cut off may be of any group or agent."""
    details = details_of(tally)
    is_split = tally.required is not None and len(details.agents) > 1
    order = _shown_agents(details.agents).items() if is_split else ()
    details.agents = {name: details.agents[key] for key, name in order if key in details.agents}
    for part in (tally, *details.agents.values()):
        part.required = tally.required
        part.unsure += cut_off
        own = details_of(part)
        own.cut_off = cut_off
        own.causes = details.causes
        own.is_simulated = settings.has_simulated
        own.looks = settings.looks
        if own.boundaries:
            own.boundaries.alpha = own.alpha
            own.boundaries.interrupted.extend([inf] * cut_off)
            if judged_count(part):
                own.boundaries.draws_per_trace = draw_count(part) / judged_count(part)
