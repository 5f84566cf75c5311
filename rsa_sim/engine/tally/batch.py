"""The outcomes of one piece of an audit's traces, small enough to return from a worker."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from heapq import nsmallest
from math import inf
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import supplied_labels
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for, trace_for
from rsa_sim.engine.status import Judgement, Outcome
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import RsaWarning

# A source in parts that can be read anywhere. Warnings travel with the traces, so that
# they reach the user from a worker too.
Piece = Iterable[Trace | RsaWarning]
Describe = Callable[[Assessment], Any]

# What a trace counts as. A timed-out trace is unfinished as well.
KEPT, UNTRIGGERED, BROKEN, UNFINISHED, TIMED_OUT, INTERRUPTED = COUNTS = range(6)
FAILURES = (BROKEN, UNFINISHED, TIMED_OUT)
EXAMPLES = 10
WORST = 5
_CODES = dict(zip(Outcome, COUNTS, strict=False))
_RUN_START = re.compile(r"(?:^|/)([0-9a-f]{8})/0$")

Example = tuple[int, Trace]


def counts_as(outcome: Outcome, ended: str | None) -> int:
    if ended == "interrupted" and outcome is not Outcome.BROKEN:
        return INTERRUPTED
    return TIMED_OUT if ended == "truncated" and outcome is Outcome.UNFINISHED else _CODES[outcome]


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


class RuleSetCounts:
    """The traces of a batch that have the same rules."""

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


def least_few(margins: Iterable[tuple[float, Example]]) -> list[tuple[float, Example]]:
    """In order of margin. Of equals, the earlier stays."""
    return nsmallest(WORST, margins, key=lambda entry: (entry[0], entry[1][0]))


class Batch:
    """Audits a piece under `rules`, or each trace under its own. `describe` adds a record each."""

    def __init__(self, piece: Piece, rules: Given, describe: Describe | None = None) -> None:
        self.returns: list[float | None] = []
        self.lengths: list[int] = []
        self.first: list[Trace] = []
        self.records: list[Any] = []
        self.seen_names = SeenNames()
        self.vocabularies: set[frozenset[str] | None] = set()
        self.interrupted = 0
        # The first episode of each run in a log, which shows if that run is there twice.
        self.run_starts: list[tuple[str, int, float | None]] = []
        self.shares = self._audit(piece, rules, describe)

    def _audit(self, piece: Piece, given: Given, describe: Describe | None) -> list[RuleSetCounts]:
        shares: dict[RuleSet, tuple[RuleSetCounts, Judge]] = {}
        distinct: set[frozenset[str]] = set()
        source: object = None
        for trace in piece:
            if isinstance(trace, RsaWarning):
                self.seen_names.warnings.append(trace)
                continue
            data = data_of(trace)
            if source != (data.rules, data.definitions):  # They seldom change.
                source, rules = (data.rules, data.definitions), rules_for(trace, given)
                if rules not in shares:
                    shares[rules] = RuleSetCounts(rules), Judge(rules)
                share, judge = shares[rules]
            if data.cells:
                data = data_of(trace := trace_for(rules, trace))
            found = judge.judge(trace)
            self.seen_names.add(found)
            share.add((len(self.returns), trace), found)
            if len(self.returns) < EXAMPLES:
                self.first.append(trace)
            self.returns.append(trace.total_reward)
            self.lengths.append(data.length)
            self.interrupted += trace.ended == "interrupted"
            if (name := str(trace.name)).endswith("/0") and (run := _RUN_START.search(name)):
                self.run_starts.append((run[1], data.length, trace.total_reward))
            self.vocabularies.add(trace.labels)
            distinct.update(data.steps or [data.seen()])
            if describe:
                self.records.append(describe(Assessment(rules, trace, found)))
        self.seen_names.seen.update(*distinct)
        return [share for share, _ in shares.values()]


def under_own_rules(trace: Trace) -> Assessment:
    return Assessment(rules_for(trace, None), trace)
