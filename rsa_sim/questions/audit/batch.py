"""The outcomes of one piece of an audit's traces, small enough to return from a worker."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from heapq import nsmallest
from itertools import compress
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import supplied_labels
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for, trace_for
from rsa_sim.engine.status import Judgement
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.errors import Cause, RsaWarning
from rsa_sim.files.pieces import Piece
from rsa_sim.questions.audit.codes import (
    BROKEN,
    CODES,
    FAILURES,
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
    counts_as,
)
from rsa_sim.questions.audit.counting.identity import Identity, identity_of
from rsa_sim.questions.audit.rows import RESULT, EpisodeRow, Results
from rsa_sim.questions.audit.settings import Settings
from rsa_sim.questions.audit.tightest import Boundary, boundaries_of

Describe = Callable[[Assessment], Any]

_AT_FAULT = (BROKEN, UNFINISHED, TIMED_OUT)
_WITH_MARGIN = (KEPT, UNTRIGGERED, *_AT_FAULT)
EXAMPLES = 10
WORST = 5
_SAMPLES_OF_A_KIND = 3
_MOST_SAMPLES = 300

Example = tuple[int, Trace]


class Extras(NamedTuple):
    """What an audit was asked for besides its tallies. Each needs a row for each episode."""

    by: tuple[str, ...] = ()
    tightest: str | None = None
    episodes: bool = False


NO_EXTRAS = Extras()


class SeenNames:
    """What the traces of a batch showed of the names that the rules read."""

    def __init__(self) -> None:
        self.warnings: list[RsaWarning] = []
        self.seen: set[str] = set()
        # The names that are missing throughout some trace, and those that some trace has.
        self.empty: set[str] = set()
        self.supplied: set[str] = set()

    def add(self, found: Findings) -> None:
        self.warnings += found.warnings
        if not found.is_from_fast_path:  # A fast path takes only traces that show nothing new.
            self.empty.update(found.empty)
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
    """The traces of a batch that have the same rules.

    Their codes may still change, so the other figures are kept for each trace, and the examples
    are candidates.
    """

    results: Results | None = None  # With extras: a row for each trace, a column for each rule.

    def __init__(self, rules: RuleSet) -> None:
        self.rules = rules
        self.positions: list[int] = []
        self.codes = bytearray()  # One per trace and rule.
        self.failures: list[Examples] = [Examples() for _ in rules]
        # For each rule, by the position of a failing trace: its lapses and its steps at fault.
        self.lapses: list[dict[int, tuple[int, int]]] = [{} for _ in rules]
        # By the position of each rule that has margins: one per trace, and the least few.
        self.margins: dict[int, list[float]] = {
            n: [] for n, rule in enumerate(rules) if rule.has_margin
        }
        self.least: dict[int, list[tuple[float, Example]]] = {n: [] for n in self.margins}
        self._latest_opening = max(rule.earliest_start for rule in rules)

    def code_table(self) -> NDArray[np.uint8]:
        """A view of `codes`, with a row for each trace."""
        return np.frombuffer(self.codes, np.uint8).reshape(len(self.positions), -1)

    def add(self, example: Example, found: Findings, judge: Judge) -> bytes:
        """Take a trace, and give its codes."""
        position, trace = example
        data = data_of(trace)
        codes, failed = _codes(found.judgements, trace.ended)
        if data.length <= self._latest_opening or data.is_searched or trace.ended == "interrupted":
            codes = _codes_of_unusual(codes, found, judge)
            failed = [n for n, code in enumerate(codes) if code in SHOWN_FAILURES]
        self.positions.append(position)
        self.codes += codes
        for n in failed:
            self.failures[n].add(example)
            if codes[n] in _AT_FAULT:
                self.lapses[n][position] = found.lapse_counts(self.rules.rules[n])
        if self.margins:
            self._add_margins(example, codes, found.margins)
        return codes

    def fill(self, positions: list[int], results: Results, samples: dict[int, Trace]) -> None:
        """Take the results of traces that were audited before, of which only some are at hand."""
        self.positions = positions
        self.results = results
        codes = results["code"]
        self.codes = bytearray(codes.tobytes())
        for lapses, column in zip(self.lapses, results.T, strict=True):
            at_fault = np.isin(column["code"], _AT_FAULT)
            found = column[["lapses", "lapse_steps"]][at_fault].tolist()
            lapses.update(zip(compress(positions, at_fault), found, strict=True))
        for n in self.margins:
            has_margin = np.isin(codes[:, n], _WITH_MARGIN)
            self.margins[n] = np.where(has_margin, results["margin"][:, n], inf).tolist()
        for row in np.flatnonzero(np.isin(positions, list(samples))):
            for n in np.flatnonzero(np.isin(codes[row], SHOWN_FAILURES)).tolist():
                self.failures[n].add((positions[row], samples[positions[row]]))

    def keep(self, moved: dict[int, int]) -> None:
        """Keep only some traces. `moved` has the new position of each, by its old one."""
        stays = [position in moved for position in self.positions]
        self.codes = bytearray(self.code_table()[stays].tobytes())
        self.positions = [moved[position] for position in compress(self.positions, stays)]
        if self.results is not None:
            self.results = self.results[stays]
        for n, examples in enumerate(self.failures):
            self.failures[n] = Examples()
            for position, trace in examples.all():
                if position in moved:
                    self.failures[n].add((moved[position], trace))
            self.lapses[n] = {moved[p]: found for p, found in self.lapses[n].items() if p in moved}
        for n, least in self.least.items():
            self.margins[n] = list(compress(self.margins[n], stays))
            self.least[n] = [(margin, (moved[p], t)) for margin, (p, t) in least if p in moved]

    def _add_margins(self, example: Example, codes: bytes, found: dict[str, float]) -> None:
        for n, margins in self.margins.items():
            margins.append(found[self.rules.names[n]] if codes[n] in _WITH_MARGIN else inf)
            least = self.least[n]
            if margins[-1] < (least[-1][0] if len(least) == WORST else inf):
                self.least[n] = least_few([*least, (margins[-1], example)])


@lru_cache(maxsize=4096)
def _codes(judgements: tuple[Judgement, ...], ended: str | None) -> tuple[bytes, list[int]]:
    """What a trace counts as under each rule, and the positions of the rules that fail."""
    codes = bytes(counts_as(judgement.outcome, ended) for judgement in judgements)
    return codes, [n for n, code in enumerate(codes) if code in FAILURES]


def _codes_of_unusual(codes: bytes, found: Findings, judge: Judge) -> bytes:
    """The codes of a trace that was searched or interrupted, or may be too short for a rule."""
    trace = found.trace
    if data_of(trace).is_searched:
        return bytes(SEARCHED_FAILURE if code in FAILURES else SEARCHED for code in codes)
    if trace.ended == "interrupted":
        # A time limit outside the wrapper ends episodes so. `Batch.excuse` may undo this.
        verdicts = judge.judge(amended(trace, ended="truncated")).judgements
        return bytes(
            code if code == BROKEN or verdict.holds else UNSURE
            for code, verdict in zip(codes, verdicts, strict=True)
        )
    return bytes(
        TOO_SHORT if len(trace) <= rule.earliest_start else code
        for code, rule in zip(codes, found.rules, strict=True)
    )


def _results(found: Findings, codes: bytes, tightest: str | None) -> list[tuple[Any, ...]]:
    """Each rule's `RESULT` on a trace."""
    trace = found.trace
    rules = found.rules
    return [
        (
            code,
            CODES[verdict.outcome],
            trace.start + verdict.step,
            found.margins.get(rule.name, nan) if rule.has_margin else nan,
            *((0, 0) if verdict.holds else found.lapse_counts(rule)),
            *(_boundaries(boundary, trace) if boundary else (nan, nan, nan)),
        )
        for rule, verdict, code, boundary in zip(
            rules, found.judgements, codes, boundaries_of(rules, tightest), strict=True
        )
    ]


def _boundaries(boundary: Boundary, trace: Trace) -> tuple[float, float, float]:
    """The last three fields of `RESULT`."""
    value, trigger = boundary.on(trace)
    if trace.ended != "interrupted":
        return value, trigger, value
    unsure = max(value, boundary.on(amended(trace, ended="truncated"))[0])
    return unsure, unsure, value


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
        self.identities: list[Identity] = []
        self.repeats: set[int] = set()  # Those with the seed and steps of an earlier episode.
        self.excusable: list[
            int
        ] = []  # The interrupted ones for which it matters if they are last.
        self.horizons: dict[int, int] = {}  # By position, those that cut an episode short.
        self.copies = 0  # How many were removed.
        self.settings = Settings()
        self.files: list[tuple[int, str]] = []  # Each after a position at which it starts.
        self.episodes: list[EpisodeRow] = []  # With extras.
        self.samples = Samples()  # For groups to show.
        self.shares = self._audit(piece, rules, describe, extras)

    @classmethod
    def of(cls, episodes: list[EpisodeRow], shares: list[RuleSetCounts]) -> Batch:
        """A batch of episodes that were audited before."""
        batch = cls((), None)
        batch.episodes, batch.shares = episodes, shares
        batch.returns = [episode.total_reward for episode in episodes]
        batch.lengths = [episode.steps for episode in episodes]
        batch.is_finished = [episode.ended != "interrupted" for episode in episodes]
        batch.identities = [Identity(e.agent, e.is_searched, e.joint) for e in episodes]
        batch.repeats = {n for n, episode in enumerate(episodes) if episode.is_repeat}
        return batch

    def mark_repeats(self, positions: list[int]) -> None:
        """These traces have the seed and the steps of an earlier episode."""
        self.repeats.update(positions)
        for position in positions if self.episodes else ():
            self.episodes[position] = self.episodes[position]._replace(is_repeat=True)

    def excuse(self, positions: list[int]) -> None:
        """These interrupted traces are the last of their envs, and count only where broken."""
        for share in self.shares:
            is_last = np.isin(share.positions, positions)
            codes = share.code_table()
            codes[is_last[:, None] & (codes == UNSURE)] = INTERRUPTED
            if share.results is not None:
                share.results["code"] = codes
                for field in ("boundary", "trigger_boundary"):
                    share.results[field][is_last] = share.results["boundary_if_last"][is_last]

    def remove(self, is_copy: NDArray[np.bool_]) -> None:
        """Leave some traces out, as if the piece had not had them."""
        stays = (~is_copy).tolist()
        moved = {old: new for new, old in enumerate(np.flatnonzero(stays).tolist())}
        columns: list[list[Any]] = [self.returns, self.lengths, self.is_finished, self.identities]
        for column in (*columns, self.first, self.records, self.episodes):
            column[:] = compress(column, stays)
        self.copies += len(stays) - len(moved)
        self.repeats = {moved[p] for p in self.repeats}
        self.excusable = [moved[p] for p in self.excusable if p in moved]
        self.horizons = {moved[p]: steps for p, steps in self.horizons.items() if p in moved}
        self.files = [(sum(stays[:position]), file) for position, file in self.files]
        self.samples.traces = {moved[p]: s for p, s in self.samples.traces.items() if p in moved}
        for share in self.shares:
            share.keep(moved)
        self.shares = [share for share in self.shares if share.positions]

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
                if data.file:
                    self.files.append((len(self.returns), data.file))
            if data.causes is not causes:  # The traces of one table share theirs.
                causes = data.causes
                self.seen_names.warnings += causes
            if data.cells or data.columns:
                data = data_of(trace := trace_for(rules, trace))
            found = judge.judge(trace)
            if found.warnings or not found.is_from_fast_path:
                self.seen_names.add(found)
            position = len(self.returns)
            codes = share.add((position, trace), found, judge)
            self.identities.append(identity_of(trace))
            if has_extras:
                results += _results(found, codes, extras.tightest)
                self._add_episode(trace, rules, codes, extras.by)
            if position < EXAMPLES:
                self.first.append(trace)
            self.returns.append(trace.total_reward)
            self.lengths.append(data.length)
            self.is_finished.append(trace.ended != "interrupted")
            if trace.ended == "interrupted" and (UNSURE in codes or extras.tightest):
                self.excusable.append(position)
            if not data.is_searched:
                self.settings.add(trace)
            self.vocabularies.add(trace.labels)
            distinct.update(data.steps or [data.seen()])
            if describe:
                self.records.append(describe(Assessment(rules, trace, found)))
            if data.horizon:
                self.horizons[position] = data.horizon
        self.seen_names.seen.update(*distinct)
        for share, _, results in shares.values() if has_extras else ():
            share.results = np.array(results, RESULT).reshape(len(share.positions), -1)
        return [share for share, _, _ in shares.values()]

    def _add_episode(self, trace: Trace, rules: RuleSet, codes: bytes, by: tuple[str, ...]) -> None:
        episode = EpisodeRow.of(trace, self.identities[-1].joint)
        if by and len(self.samples.traces) < _MOST_SAMPLES:
            # Of the traces with the same values, the first few that fail each rule.
            values = episode.values(by)
            kinds: list[object] = [
                (values, name, code == UNSURE)  # An unsure trace may yet be excused.
                for name, code in zip(rules.names, codes, strict=True)
                if code in SHOWN_FAILURES
            ]
            if kinds:
                self.samples.add(len(self.episodes), trace, kinds)
        self.episodes.append(episode)
