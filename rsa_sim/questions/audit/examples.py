"""Choosing the few traces that an audit keeps for its reports."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from heapq import nsmallest

from rsa_sim.engine.trace import Trace
from rsa_sim.questions.audit.codes import SHOWN_FAILURES, Code
from rsa_sim.questions.audit.rows import EpisodeRow

EXAMPLES = 10  # Kept from each end of the traces that fail a rule.
WORST = 5  # Kept of the traces with a rule's least margins.
_SAMPLES_OF_A_KIND = 3
_MOST_SAMPLES = 300

Example = tuple[int, Trace]  # A trace, after its position.


class Examples:
    """The first few and the last few of some traces."""

    def __init__(self) -> None:
        self.first: list[Example] = []
        self.last: deque[Example] = deque(maxlen=EXAMPLES)

    def add(self, example: Example) -> None:
        (self.first if len(self.first) < EXAMPLES else self.last).append(example)

    def all(self) -> list[Example]:
        return [*self.first, *self.last]


class GroupSamples:
    """For each rule, the first few failing traces with the same values of the names in `by`."""

    def __init__(self, by: Sequence[str]) -> None:
        self.traces: dict[int, Trace] = {}
        self._by = by
        self._counts: Counter[object] = Counter()

    def add(
        self, example: Example, episode: EpisodeRow, rules: Sequence[str], codes: Iterable[int]
    ) -> None:
        """Keep the example if it is needed. It has these `codes` under the named `rules`."""
        if len(self.traces) == _MOST_SAMPLES:
            return
        kinds = [
            (episode.values(self._by), rule, code == Code.UNSURE)  # An unsure one may be excused.
            for rule, code in zip(rules, codes, strict=True)
            if code in SHOWN_FAILURES
        ]
        if any(self._counts[kind] < _SAMPLES_OF_A_KIND for kind in kinds):
            self.traces.update([example])
            self._counts.update(kinds)


def least_few(margins: Iterable[tuple[float, Example]]) -> list[tuple[float, Example]]:
    """The examples with the least margins, from the least. Of equals, the earlier stays."""
    return nsmallest(WORST, margins, key=lambda entry: (entry[0], entry[1][0]))
