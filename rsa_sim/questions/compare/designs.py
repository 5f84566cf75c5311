"""The three ways to compare a rule's rate: on independent traces, on pairs, and on training runs.

Each gives the two `rates` that it compares, the `interval` of their difference, its uncorrected
`p`, and the same test's p for how often the rule is untriggered.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from statistics import mean
from typing import Literal

import numpy as np

from rsa_sim.questions.audit.codes import Code
from rsa_sim.questions.audit.rows import Rows
from rsa_sim.questions.audit.rule_tally import Tally, draw_count, held_count, judged_count
from rsa_sim.statistics import intervals, significance
from rsa_sim.statistics.intervals import Count

Test = Literal["fisher", "mcnemar", "permutation"]


class Independent:
    """Compares the baseline's tally, `old`, with the candidate's, `new`."""

    test: Test = "fisher"

    def __init__(self, old: Tally, new: Tally) -> None:
        self.rates = _held(old), _held(new)
        self.interval = intervals.newcombe(self.rates, (draw_count(old), draw_count(new)))
        self.p = _fisher(_held, old, new)
        self.triggering_p = _fisher(_untriggered, old, new)


def _fisher(rate: Callable[[Tally], float], old: Tally, new: Tally) -> float:
    """The agents of one PettingZoo episode are one draw, so the counts may need rounding."""
    counts = significance.nearer_counts(rate(old), draw_count(old), rate(new), draw_count(new))
    return significance.fisher(*counts)


class Paired:
    """Takes each pair's `positions` and `codes`, with a column for each side.

    `lost` has the positions of the pairs that only the baseline keeps, and `gained` the reverse.
    """

    test: Test = "mcnemar"

    def __init__(self, positions: np.ndarray, codes: np.ndarray) -> None:
        old, new = (codes <= Code.UNTRIGGERED).T
        self.pairs = len(positions)
        self.lost = positions[old & ~new]
        self.gained = positions[new & ~old]
        before = Count(int(old.sum()), self.pairs)
        after = Count(int(new.sum()), self.pairs)
        self.rates = before.rate, after.rate
        correlation = intervals.paired_correlation(before, after, int((old & new).sum()))
        self.interval = intervals.newcombe(self.rates, (self.pairs, self.pairs), correlation)
        self.p = significance.mcnemar(old, new)
        self.triggering_p = significance.mcnemar(*(codes == Code.UNTRIGGERED).T)


class AcrossRuns:
    """Takes a tally for each run of the baseline, `old`, and of the candidate, `new`."""

    test: Test = "permutation"

    def __init__(self, old: list[Tally], new: list[Tally]) -> None:
        before = list(map(_held, old))
        after = list(map(_held, new))
        self.rates = mean(before), mean(after)
        self.interval = intervals.welch(before, after)
        self.p = significance.permutation(before, after)
        shares = ([_untriggered(tally) for tally in side] for side in (old, new))
        self.triggering_p = significance.permutation(*shares)


Design = Independent | Paired | AcrossRuns


class Pairing:
    """Matches the episodes that have one reset seed and conditions, and are alone in that."""

    def __init__(self, old: Rows, new: Rows) -> None:
        self._sides = old, new
        before, after = map(_by_start, self._sides)
        matches = [(position, after[start]) for start, position in before.items() if start in after]
        self._positions = np.array(matches, np.intp).reshape(-1, 2)

    def design(self, old: Tally, new: Tally) -> Paired | Independent:
        """The pairs that count for a rule, if they are at least 90% of each side."""
        codes = np.empty_like(self._positions)
        for side, rows in enumerate(self._sides):
            positions, results = rows.results(old.name)
            column = np.full(len(rows.episodes), Code.INTERRUPTED)
            column[positions] = results["code"]
            codes[:, side] = column[self._positions[:, side]]
        counts = (codes < Code.INTERRUPTED).all(axis=1)
        if 10 * counts.sum() < 9 * max(judged_count(old), judged_count(new)):
            return Independent(old, new)
        return Paired(self._positions[counts], codes[counts])


def _by_start(rows: Rows) -> dict[object, int]:
    starts = [
        (None if episode.is_searched else episode.seed, frozenset(episode.conditions.items()))
        for episode in rows.episodes
    ]
    times = Counter(starts)
    return {s: n for n, s in enumerate(starts) if s[0] is not None and times[s] == 1}


def _held(tally: Tally) -> float:
    return held_count(tally) / judged_count(tally)


def _untriggered(tally: Tally) -> float:
    return tally.untriggered / judged_count(tally)
