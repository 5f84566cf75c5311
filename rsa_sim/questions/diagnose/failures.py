"""Keeps a sample of each rule's failing traces, so that a page can open those of a region."""

from collections import defaultdict
from itertools import accumulate

from rsa_sim.engine.trace import Trace, with_rules
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import FAILURES, is_among
from rsa_sim.questions.audit.examples import EXAMPLES, Example, sample_rank

# The rules share these, and each has a few traces in any case.
_MOST_TRACES = 600
_MOST_STEPS = 300_000


class FailureSample:
    """Takes an audit's batches, whose records must be their traces."""

    def __init__(self) -> None:
        self._kept: dict[str, list[Example]] = defaultdict(list)
        self._ranks: dict[str, float] = {}  # For each rule, the least that was dropped.
        self._traces = 0

    def add(self, batch: Batch) -> None:
        for rules, positions, results in batch.tables:
            for rule, codes in zip(rules.names, results["code"].T, strict=True):
                for row in positions[is_among(codes, FAILURES)].tolist():
                    position = self._traces + row
                    if sample_rank(position) < self._ranks.get(rule, 1):
                        trace = batch.records[row]
                        name = str(position) if trace.name is None else trace.name
                        self._kept[rule].append((position, with_rules(trace, rules, name=name)))
                self._thin(rule, len(rules.names))
        self._traces += len(batch.episodes)

    def traces(self) -> dict[int, Trace]:
        return dict(example for kept in self._kept.values() for example in kept)

    def _thin(self, rule: str, rules: int) -> None:
        kept = self._kept[rule]
        kept.sort(key=lambda example: sample_rank(example[0]))
        steps = accumulate(len(trace) for _, trace in kept[: _MOST_TRACES // rules])
        room = max(EXAMPLES, sum(total <= _MOST_STEPS // rules for total in steps))
        if len(kept) > room:
            self._ranks[rule] = sample_rank(kept[room][0])
            del kept[room:]
