"""One independent piece of an audit: the outcomes of some traces, small enough to send home."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from heapq import nsmallest
from math import inf
from typing import Any

from rsa_sim.engine.admission import admit, occurring
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.measures import faults, lapse_count, margin
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for, trace_for
from rsa_sim.engine.status import Outcome
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.truth.evaluation import Evaluation, evaluation_of
from rsa_sim.engine.verdicts import verdicts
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

Example = tuple[int, Trace]


def counts_as(outcome: Outcome, ended: str | None) -> int:
    if ended == "interrupted" and outcome is not Outcome.BROKEN:
        return INTERRUPTED
    return TIMED_OUT if ended == "truncated" and outcome is Outcome.UNFINISHED else _CODES[outcome]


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

    def add_lapses(self, failed: list[int], evaluation: Evaluation) -> None:
        for n in failed:
            at_fault = faults(self.rules.rules[n], evaluation)
            self.lapses[n] += lapse_count(at_fault)
            self.lapse_steps[n] += at_fault.bit_count()

    def add_margins(self, codes: bytes, evaluation: Evaluation, example: Example) -> None:
        for n, margins in self.margins.items():
            found = margin(self.rules.rules[n], evaluation) if codes[n] != INTERRUPTED else None
            margins.append(inf if found is None else found)
            least = self.least[n]
            if margins[-1] < (least[-1][0] if len(least) == WORST else inf):
                self.least[n] = least_few([*least, (margins[-1], example)])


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
        self.cautions: list[RsaWarning] = []
        self.seen: set[str] = set()
        self.vocabularies: set[frozenset[str] | None] = set()
        # The names that are missing throughout some trace, and those that some trace has.
        self.empty: set[str] = set()
        self.supplied: set[str] = set()
        self.steps = self.longest = self.interrupted = 0
        self.shares = self._audit(piece, rules, describe)

    def _audit(self, piece: Piece, given: Given, describe: Describe | None) -> list[RuleSetCounts]:
        shares: dict[RuleSet, RuleSetCounts] = {}
        kinds: dict[object, tuple[bytes, list[int]]] = {}
        distinct: set[frozenset[str]] = set()
        for trace in piece:
            if isinstance(trace, RsaWarning):
                self.cautions.append(trace)
                continue
            rules = rules_for(trace, given)
            if trace._cells:
                trace = trace_for(rules, trace)
            doubts, evaluation = admission = admit(rules, trace)
            self.cautions += doubts
            if evaluation:
                self.empty |= admission.empty
                self.supplied |= (rules.labels | rules.numbers) - admission.empty
                self.seen |= occurring(rules, evaluation)
            self.longest = max(self.longest, trace._length)
            self.interrupted += trace.ended == "interrupted"
            share = shares.get(rules) or shares.setdefault(rules, RuleSetCounts(rules))
            found = verdicts(rules, trace, evaluation)
            kind = kinds.get((found, trace.ended))
            if kind is None:
                codes = bytes(counts_as(verdict[1], trace.ended) for verdict in found)
                kind = kinds[found, trace.ended] = (
                    codes,
                    [n for n, c in enumerate(codes) if c in FAILURES],
                )
            position = len(self.returns)
            share.positions.append(position)
            share.codes += kind[0]
            for failed in kind[1]:
                share.failures[failed].add((position, trace))
            if kind[1]:
                share.add_lapses(kind[1], evaluation or evaluation_of(trace, rules.definitions))
            if evaluation:
                share.add_margins(kind[0], evaluation, (position, trace))
            self.returns.append(trace.total_reward)
            self.lengths.append(trace._length)
            self.vocabularies.add(trace.labels)
            self.steps += trace._length
            distinct.update(trace._steps or [trace._seen()])
            if position < EXAMPLES:
                self.first.append(trace)
            if describe:
                self.records.append(describe(Assessment(rules, trace, found, evaluation)))
        self.seen.update(*distinct)
        return list(shares.values())


def under_own_rules(trace: Trace) -> Assessment:
    return Assessment(rules_for(trace, None), trace)
