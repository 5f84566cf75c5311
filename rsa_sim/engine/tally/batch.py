"""The outcomes of one piece of an audit's traces, small enough to return from a worker."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from heapq import nsmallest
from math import inf, nan
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import supplied_labels
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for, trace_for
from rsa_sim.engine.status import Judgement, Outcome
from rsa_sim.engine.tally.rows import (
    BROKEN,
    CODES,
    INTERRUPTED,
    RESULT,
    TIMED_OUT,
    UNFINISHED,
    Episode,
    Results,
)
from rsa_sim.engine.tightest import boundaries_of
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import Cause, RsaWarning

# A source in parts that can be read anywhere. Warnings travel with the traces, so that
# they reach the user from a worker too.
Piece = Iterable[Trace | RsaWarning]
Describe = Callable[[Assessment], Any]

FAILURES = (BROKEN, UNFINISHED, TIMED_OUT)
EXAMPLES = 10
WORST = 5
_SAMPLES_OF_A_KIND = 3
_MOST_SAMPLES = 300
_RUN_START = re.compile(r"(?:^|/)([0-9a-f]{8})/0$")

Example = tuple[int, Trace]


class Extras(NamedTuple):
    """What an audit was asked for besides its tallies. Each needs a row for each episode."""

    by: tuple[str, ...] = ()
    tightest: str | None = None
    episodes: bool = False


NO_EXTRAS = Extras()


def counts_as(outcome: Outcome, ended: str | None) -> int:
    if ended == "interrupted" and outcome is not Outcome.BROKEN:
        return INTERRUPTED
    return TIMED_OUT if ended == "truncated" and outcome is Outcome.UNFINISHED else CODES[outcome]


class SeenNames:
    """What the traces of a batch showed of the names that the rules read."""

    def __init__(self) -> None:
        self.warnings: list[RsaWarning] = []
        self.seen: set[str] = set()
        # The names that are missing throughout some trace, each with the first such trace's name,
        # and those that some trace has.
        self.empty: dict[str, str | None] = {}
        self.supplied: set[str] = set()

    def add(self, found: Findings) -> None:
        self.warnings += found.warnings
        if not found.letters:  # A fast path takes only traces that show nothing new.
            self.empty = dict.fromkeys(found.empty, found.trace.name) | self.empty
            self.supplied |= (found.rules.labels | found.rules.numbers).difference(found.empty)
            self.seen |= supplied_labels(found)


class Examples:
    """The first few and the last few of some traces, each with its position."""

    def __init__(self) -> None:
        self.first: list[Example] = []
        self.last: deque[Example] = deque(maxlen=EXAMPLES)

    def add(self, example: Example) -> None:
        (self.first if len(self.first) < EXAMPLES else self.last).append(example)

    def all(self) -> list[Example]:
        return [*self.first, *self.last]


class Samples:
    """The first few traces of each kind, by position, up to a limit for all kinds together."""

    def __init__(self) -> None:
        self.traces: dict[int, tuple[Trace, list[object]]] = {}
        self._counts: Counter[object] = Counter()

    def add(self, position: int, trace: Trace, kinds: list[object]) -> None:
        counts = self._counts
        if len(self.traces) < _MOST_SAMPLES and any(counts[k] < _SAMPLES_OF_A_KIND for k in kinds):
            self.traces[position] = trace, kinds
            counts.update(kinds)


class RuleSetCounts:
    """The traces of a batch that have the same rules."""

    results: Results | None = None  # With extras: a row for each trace, a column for each rule.

    def __init__(self, rules: RuleSet) -> None:
        self.rules = rules
        self.positions: list[int] = []
        self.codes = bytearray()  # One per trace and rule.
        self.failures = [Examples() for _ in rules]
        self.lapses, self.lapse_steps = [0] * len(rules.rules), [0] * len(rules.rules)
        # By the position of each rule that has margins: one per trace, and the least few.
        self.margins: dict[int, list[float]] = {
            n: [] for n, rule in enumerate(rules) if rule.has_margin
        }
        self.least: dict[int, list[tuple[float, Example]]] = {n: [] for n in self.margins}

    def add(self, example: Example, found: Findings) -> None:
        position, trace = example
        codes, failed = _codes(found.judgements, trace.ended)
        self.positions.append(position)
        self.codes += codes
        for n in failed:
            self.failures[n].add(example)
            count, steps = found.lapse_counts(self.rules.rules[n])
            self.lapses[n] += count
            self.lapse_steps[n] += steps
        if self.margins:
            self._add_margins(example, codes, found.margins)

    def fill(self, positions: list[int], results: Results, samples: dict[int, Trace]) -> None:
        """Take the results of traces that were audited before, of which only some are at hand."""
        self.positions, self.results = positions, results
        self.codes = bytearray(results["code"].tobytes())
        has_failed, counts = np.isin(results["code"], FAILURES), results["code"] != INTERRUPTED
        self.lapses = (results["lapses"] * has_failed).sum(axis=0).tolist()
        self.lapse_steps = (results["lapse_steps"] * has_failed).sum(axis=0).tolist()
        for n in self.margins:
            self.margins[n] = np.where(counts[:, n], results["margin"][:, n], inf).tolist()
        for row in np.flatnonzero(np.isin(positions, list(samples))):
            for n in np.flatnonzero(has_failed[row]).tolist():
                self.failures[n].add((positions[row], samples[positions[row]]))

    def _add_margins(self, example: Example, codes: bytes, found: dict[str, float]) -> None:
        for n, margins in self.margins.items():
            margins.append(inf if codes[n] == INTERRUPTED else found[self.rules.names[n]])
            least = self.least[n]
            if margins[-1] < (least[-1][0] if len(least) == WORST else inf):
                self.least[n] = least_few([*least, (margins[-1], example)])


@lru_cache(maxsize=4096)
def _codes(judgements: tuple[Judgement, ...], ended: str | None) -> tuple[bytes, list[int]]:
    """What a trace counts as under each rule, and the positions of the rules that fail."""
    codes = bytes(counts_as(judgement.outcome, ended) for judgement in judgements)
    return codes, [n for n, code in enumerate(codes) if code in FAILURES]


def _results(found: Findings, tightest: str | None) -> list[tuple[Any, ...]]:
    """Each rule's `RESULT` on a trace."""
    trace, rules = found.trace, found.rules
    codes, _ = _codes(found.judgements, trace.ended)
    return [
        (
            code,
            CODES[verdict.outcome],
            trace.start + verdict.step,
            found.margins[rule.name] if rule.has_margin else nan,
            *((0, 0) if verdict.holds else found.lapse_counts(rule)),
            *(boundary.on(trace) if boundary else (nan, nan)),
        )
        for rule, verdict, code, boundary in zip(
            rules, found.judgements, codes, boundaries_of(rules, tightest), strict=True
        )
    ]


def least_few(margins: Iterable[tuple[float, Example]]) -> list[tuple[float, Example]]:
    """In order of margin. Of equals, the earlier stays."""
    return nsmallest(WORST, margins, key=lambda entry: (entry[0], entry[1][0]))


class Batch:
    """Audits a piece under `rules`, or each trace under its own. `describe` adds a record each."""

    def __init__(
        self,
        piece: Piece,
        rules: Given,
        describe: Describe | None = None,
        extras: Extras = NO_EXTRAS,
    ) -> None:
        self.returns: list[float | None] = []
        self.lengths: list[int] = []
        self.first: list[Trace] = []
        self.records: list[Any] = []
        self.seen_names = SeenNames()
        self.vocabularies: set[frozenset[str] | None] = set()
        self.is_finished: list[bool] = []
        self.searched = 0
        self.agents: set[str | None] = set()
        self.files: list[tuple[int, str]] = []  # Each after a position at which it starts.
        self.episodes: list[Episode] = []  # With extras.
        self.samples = Samples()  # For groups to show.
        # The first episode of each run in a log, which shows if that run is there twice.
        self.run_starts: list[tuple[str, int, float | None]] = []
        self.seeded: list[tuple[str | None, int]] = []  # Each such episode's agent and checksum.
        self.shares = self._audit(piece, rules, describe, extras)

    @classmethod
    def of(cls, episodes: list[Episode], shares: list[RuleSetCounts]) -> Batch:
        """A batch of episodes that were audited before."""
        batch = cls((), None)
        batch.episodes, batch.shares = episodes, shares
        batch.returns = [episode.total_reward for episode in episodes]
        batch.lengths = [episode.steps for episode in episodes]
        batch.is_finished = [episode.ended != "interrupted" for episode in episodes]
        batch.agents = {episode.agent for episode in episodes}
        return batch

    def _audit(
        self, piece: Piece, given: Given, describe: Describe | None, extras: Extras
    ) -> list[RuleSetCounts]:
        shares: dict[RuleSet, tuple[RuleSetCounts, Judge, list[Any]]] = {}
        has_extras = extras != NO_EXTRAS
        distinct: set[frozenset[str]] = set()
        source: object = None
        causes: tuple[Cause, ...] = ()
        for trace in piece:
            if isinstance(trace, RsaWarning):
                self.seen_names.warnings.append(trace)
                continue
            data = data_of(trace)
            if source != (latest := (data.rules, data.definitions, data.file, data.agent)):
                source, rules = latest, rules_for(trace, given)  # They seldom change.
                if rules not in shares:
                    shares[rules] = RuleSetCounts(rules), Judge(rules), []
                share, judge, results = shares[rules]
                self.agents.add(data.agent)
                if data.file:
                    self.files.append((len(self.returns), data.file))
            if data.causes is not causes:  # The traces of one table share theirs.
                causes = data.causes
                self.seen_names.warnings += causes
            if data.cells:
                data = data_of(trace := trace_for(rules, trace))
            found = judge.judge(trace)
            if found.warnings or not found.letters:
                self.seen_names.add(found)
            share.add((position := len(self.returns), trace), found)
            if has_extras:
                results += _results(found, extras.tightest)
                self._add_episode(trace, found, extras.by)
            if position < EXAMPLES:
                self.first.append(trace)
            self.returns.append(trace.total_reward)
            self.lengths.append(data.length)
            self.is_finished.append(trace.ended != "interrupted")
            if data.is_searched:
                self.searched += 1
            if (name := str(trace.name)).endswith("/0") and (run := _RUN_START.search(name)):
                self.run_starts.append((run[1], data.length, trace.total_reward))
            if data.replay and data.seed is not None:
                self.seeded.append((data.agent, crc32(data.replay)))
            self.vocabularies.add(trace.labels)
            distinct.update(data.steps or [data.seen()])
            if describe:
                self.records.append(describe(Assessment(rules, trace, found)))
        self.seen_names.seen.update(*distinct)
        for share, _, results in shares.values() if has_extras else ():
            share.results = np.array(results, RESULT).reshape(len(share.positions), -1)
        return [share for share, _, _ in shares.values()]

    def _add_episode(self, trace: Trace, found: Findings, by: tuple[str, ...]) -> None:
        episode = Episode.of(trace)
        if by and len(self.samples.traces) < _MOST_SAMPLES:
            # Of the traces with the same values, the first few that fail each rule.
            values, (_, failed) = episode.values(by), _codes(found.judgements, trace.ended)
            kinds: list[object] = [(values, found.rules.names[n]) for n in failed]
            if kinds:
                self.samples.add(len(self.episodes), trace, kinds)
        self.episodes.append(episode)


def under_own_rules(trace: Trace) -> Assessment:
    return Assessment(rules_for(trace, None), trace)
