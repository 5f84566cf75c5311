"""Choosing the few traces that an audit keeps for its reports."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from heapq import nsmallest
from typing import NamedTuple

from rsa_sim.engine.trace import Trace
from rsa_sim.questions.audit.codes import SHOWN_FAILURES, Code
from rsa_sim.questions.audit.rows import EpisodeRow

EXAMPLES = 10  # Kept from each end of the traces that fail a rule.
WORST = 5  # Kept of the traces with a rule's least margins.
_SAMPLES_OF_A_KIND = 3
_MOST_SAMPLES = 300
_MOST_FIRSTS = 100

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


class GroupExample(NamedTuple):
    """The episode that stands for a group under one rule. `position` is in the whole source."""

    position: int
    name: str
    fails: bool
    trace: Trace | None

    def worth(self) -> tuple[bool, bool]:
        return self.fails, self.trace is not None


class GroupSamples:
    """Of the traces with the same values of `by`: the first, and each rule's first few failures."""

    def __init__(self, by: Sequence[str]) -> None:
        self._by = by
        self._firsts: dict[object, Example] = {}
        self._failures: list[tuple[Example, Sequence[object]]] = []  # Each with its kinds.
        self._counts: Counter[object] = Counter()

    @property
    def traces(self) -> dict[int, Trace]:
        return dict([*self._firsts.values(), *(example for example, _ in self._failures)])

    def add(
        self, example: Example, episode: EpisodeRow, rules: Sequence[str], codes: Iterable[int]
    ) -> None:
        """Keep the example if it is needed. It has these `codes` under the named `rules`."""
        values = episode.values(self._by)
        if len(self._firsts) < _MOST_FIRSTS:
            self._firsts.setdefault(values, example)
        kinds = [
            (values, rule, code == Code.UNSURE)  # An unsure one may be excused.
            for rule, code in zip(rules, codes, strict=True)
            if code in SHOWN_FAILURES
        ]
        if any(self._counts[kind] < _SAMPLES_OF_A_KIND for kind in kinds):
            if len(self._failures) == _MOST_SAMPLES:
                self._thin()
            self._failures.append((example, kinds))
            self._counts.update(kinds)

    def _thin(self) -> None:
        """Make room, as the worst group may come last. The first of each kind goes last."""
        firsts = {kind: at for (at, _), kinds in reversed(self._failures) for kind in kinds}
        needed = set(firsts.values())
        self._failures.sort(key=lambda kept: (kept[0][0] not in needed, sample_rank(kept[0][0])))
        del self._failures[2 * _MOST_SAMPLES // 3 :]
        self._counts = Counter(kind for _, kinds in self._failures for kind in kinds)


def sample_rank(position: int) -> float:
    """The positions with the least ranks are spread evenly, and follow no cycle of conditions."""
    return position * 0.6180339887498949 % 1


def least_few(margins: Iterable[tuple[float, Example]]) -> list[tuple[float, Example]]:
    """The examples with the least margins, from the least. Of equals, the earlier stays."""
    return nsmallest(WORST, margins, key=lambda entry: (entry[0], entry[1][0]))
