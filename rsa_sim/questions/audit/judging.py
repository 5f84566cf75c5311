"""Judging a piece of an audit's traces, in any process. This code runs once for each trace."""

from functools import lru_cache
from math import inf, nan
from typing import Any

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import supplied_labels
from rsa_sim.engine.measures import ends_too_soon, is_idle_in_time
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given, rules_for, trace_for
from rsa_sim.engine.status import Judgement
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.engine.trace_data import TraceData
from rsa_sim.errors import Cause, RsaWarning
from rsa_sim.files.pieces import Piece
from rsa_sim.questions.audit.batch import NO_EXTRAS, Batch, Describe, Extras, ResultTable
from rsa_sim.questions.audit.codes import (
    AT_FAULT,
    CODE_OF,
    FAILURES,
    SHOWN_FAILURES,
    WITH_MARGIN,
    Code,
    counts_as,
    is_among,
)
from rsa_sim.questions.audit.counting.identity import episode_row
from rsa_sim.questions.audit.examples import (
    EXAMPLES,
    WORST,
    Example,
    Examples,
    GroupSamples,
    least_few,
)
from rsa_sim.questions.audit.rows import FULL_RESULT, RESULT
from rsa_sim.questions.audit.tightest import Boundary, boundaries_of


def judge_piece(
    piece: Piece, rules: Given, describe: Describe | None = None, extras: Extras = NO_EXTRAS
) -> Batch:
    """Judge each trace of a piece.

    Args:
        piece: Traces, and the warnings that reading them gave.
        rules: What the user asked for. It is joined with each trace's own rules and definitions.
        describe: It is called on each trace as soon as that is judged, and gives its record.
        extras: With any of these, the batch has full rows and results.
    """
    batch = Batch()
    builders: dict[RuleSet, _TableBuilder] = {}
    samples = GroupSamples(extras.by)
    has_extras = extras != NO_EXTRAS
    distinct_steps: set[frozenset[str]] = set()
    source: object = None
    causes: tuple[Cause, ...] = ()
    for trace in piece:
        if isinstance(trace, RsaWarning):
            batch.warnings.append(trace)
            continue
        data = data_of(trace)
        if source != (data.rules, data.definitions, data.dt):
            source = data.rules, data.definitions, data.dt
            rule_set = rules_for(trace, rules)
            if rule_set not in builders:
                builders[rule_set] = _TableBuilder(rule_set, extras)
            builder = builders[rule_set]
        if data.causes is not causes:  # The traces of one table share theirs.
            causes = data.causes
            batch.warnings += causes
        if data.cells or data.columns:
            trace = trace_for(rule_set, trace)
            data = data_of(trace)
        found = builder.judge.judge(trace)
        if found.warnings or not found.is_from_fast_path:
            _note_names(batch, found)
        if describe:
            batch.records.append(describe(Assessment(rule_set, trace, found)))
        position = len(batch.episodes)
        example = position, trace
        codes = builder.add(example, data, found)
        episode = episode_row(trace, data)
        batch.episodes.append(episode)
        if trace.ended == "interrupted":
            episode.is_excusable = Code.UNSURE in codes or extras.tightest is not None
        if has_extras:
            episode.name = trace.name
            episode.seed = data.seed
            if extras.by:
                samples.add(example, episode, rule_set.names, codes)
        if position < EXAMPLES or data.is_searched:  # Any that was run again may be shown.
            batch.traces[position] = trace
        if not data.is_searched:
            batch.settings.add(data, trace.ended)
        batch.names.declared.add(trace.labels)
        if trace.labels is None and data.given:
            batch.names.keys.update(data.given)
        distinct_steps.update(data.steps or [data.seen()])
    batch.names.occurring.update(*distinct_steps)
    batch.traces |= samples.traces
    for builder in builders.values():
        batch.tables.append(builder.table())
        batch.traces.update(builder.examples())
    return batch


def _note_names(batch: Batch, found: Findings) -> None:
    batch.warnings += found.warnings
    if not found.is_from_fast_path:  # A fast path takes only traces that show nothing new.
        batch.names.empty.update(found.empty)
        batch.names.misses.update(data_of(found.trace).misses)
        batch.names.supplied |= (found.rules.labels | found.rules.numbers).difference(found.empty)
        batch.names.occurring |= supplied_labels(found)
        if found.trace.labels is None:
            batch.names.signals.update(data_of(found.trace).signals)
        for rule in found.rules if found.rules.is_timed else ():
            is_idle = is_idle_in_time(rule, found.evaluation)
            (batch.names.idle if is_idle else batch.names.applied).add(rule.name)


class _TableBuilder:
    """Collects the results and the examples of the traces that have these rules."""

    def __init__(self, rules: RuleSet, extras: Extras) -> None:
        self.judge = Judge(rules)
        self._rules = rules
        self._tightest = extras.tightest
        # A longer trace is too short for no rule. On uneven times, any may be.
        self._latest_opening = inf if rules.is_timed else max(r.earliest_start for r in rules)
        self._positions: list[int] = []
        self._failures = [Examples() for _ in rules]
        self._full_results: list[Any] | None = None if extras == NO_EXTRAS else []
        self._codes = bytearray()  # For each trace and rule.
        self._lapses: list[int] = []  # For each code at fault: its lapses, and then their steps.
        # These are by the position of each rule that has margins.
        self._margins = {n: list[float]() for n, rule in enumerate(rules) if rule.has_margin}
        self._least: dict[int, list[tuple[float, Example]]] = {n: [] for n in self._margins}

    def add(self, example: Example, data: TraceData, found: Findings) -> bytes:
        """Take a trace with its `data` and what was found on it, and give its codes."""
        position, trace = example
        codes, failed = _codes(found.judgements, trace.ended)
        if data.length <= self._latest_opening or data.is_searched or trace.ended == "interrupted":
            codes = self._unusual_codes(codes, found)
            failed = [n for n, code in enumerate(codes) if code in SHOWN_FAILURES]
        self._positions.append(position)
        self._codes += codes
        if self._margins:
            self._add_margins(example, codes, found.margins)
        if self._full_results is not None:
            self._full_results += _full_results(found, codes, self._tightest)
        for n in failed:
            self._failures[n].add(example)
            if self._full_results is None and codes[n] in AT_FAULT:
                self._lapses += found.lapse_counts(self._rules.rules[n])
        return codes

    def table(self) -> ResultTable:
        shape = len(self._positions), len(self._rules.rules)
        if self._full_results is not None:
            results = np.array(self._full_results, FULL_RESULT).reshape(shape)
        else:
            results = np.zeros(shape, RESULT)
            results["code"] = np.frombuffer(self._codes, np.uint8).reshape(shape)
            at_fault = is_among(results["code"], AT_FAULT)
            results["lapses"][at_fault] = self._lapses[0::2]
            results["lapse_steps"][at_fault] = self._lapses[1::2]
            for n, margins in self._margins.items():
                results["margin"][:, n] = margins
        return ResultTable(self._rules, np.array(self._positions), results)

    def examples(self) -> list[Example]:
        """Each rule's first and last failures, and the traces with its least margins."""
        failing = [example for examples in self._failures for example in examples.all()]
        return failing + [example for least in self._least.values() for _, example in least]

    def _add_margins(self, example: Example, codes: bytes, found: dict[str, float]) -> None:
        for n, margins in self._margins.items():
            margin = found[self._rules.names[n]] if codes[n] in WITH_MARGIN else nan
            margins.append(margin)
            least = self._least[n]
            if margin < (least[-1][0] if len(least) == WORST else inf):
                self._least[n] = least_few([*least, (margin, example)])

    def _unusual_codes(self, codes: bytes, found: Findings) -> bytes:
        """Those of a trace that was searched or interrupted, or may be too short for a rule."""
        trace = found.trace
        if data_of(trace).is_searched:
            return bytes(
                Code.SEARCHED_FAILURE if code in FAILURES else Code.SEARCHED for code in codes
            )
        if trace.ended == "interrupted":
            # A time limit outside the wrapper ends episodes so. If closing the env did,
            # `Screening` undoes this.
            verdicts = self.judge.judge(amended(trace, ended="truncated")).judgements
            return bytes(
                code if code == Code.BROKEN or verdict.holds else Code.UNSURE
                for code, verdict in zip(codes, verdicts, strict=True)
            )
        return bytes(
            Code.TOO_SHORT if ends_too_soon(rule, found.evaluation) else code
            for code, rule in zip(codes, self._rules, strict=True)
        )


@lru_cache(maxsize=4096)
def _codes(judgements: tuple[Judgement, ...], ended: str | None) -> tuple[bytes, list[int]]:
    """What a trace counts as under each rule, and the positions of the rules that fail."""
    codes = bytes(counts_as(judgement.outcome, ended) for judgement in judgements)
    return codes, [n for n, code in enumerate(codes) if code in FAILURES]


def _full_results(found: Findings, codes: bytes, tightest: str | None) -> list[tuple[Any, ...]]:
    """Each rule's `FULL_RESULT` on a trace."""
    return [
        (
            code,
            found.margins.get(rule.name, nan) if rule.has_margin else nan,
            *((0, 0) if verdict.holds else found.lapse_counts(rule)),
            CODE_OF[verdict.outcome],
            found.trace.start + verdict.step,
            *(_boundaries(boundary, found.trace) if boundary else (nan, nan, nan)),
        )
        for rule, verdict, code, boundary in zip(
            found.rules, found.judgements, codes, boundaries_of(found.rules, tightest), strict=True
        )
    ]


def _boundaries(boundary: Boundary, trace: Trace) -> tuple[float, float, float]:
    """The last three fields of `FULL_RESULT`."""
    value, trigger = boundary.on(trace)
    if trace.ended != "interrupted":
        return value, trigger, value
    unsure = max(value, boundary.on(amended(trace, ended="truncated"))[0])
    return unsure, unsure, value
