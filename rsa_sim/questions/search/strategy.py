"""Choosing each episode's seed and conditions from the scores of those before it.

For each rule it keeps the episode with the least score, and changes that episode's conditions,
its seed, or both. The changes lean the way in which recent scores fell. It knows nothing of envs,
so it can be tried on plain functions.
"""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Choices = Mapping[str, tuple[float, float] | list[Any]]  # A range or a list, by name.
Score = tuple[float, ...]  # Less is nearer to a failure.

_FRESH_SHARE = 0.2  # Of the episodes, so many are drawn at random.
_FRESH_SHARE_IF_BORROWED = 0.5  # The same, for a rule that follows another rule's scores.
_STEP_SIZES = 0.07, 1.0  # The least and greatest, as shares of a range.
_KEEP_SEED_SHARE = 0.55  # Of the changed episodes, so many keep the best one's seed.
_KEEP_SEED_DECAY = 0.85  # For each episode that kept the seed and came no nearer.
_RECENT = 60  # The episodes that a trend is fitted to.
_RIDGE = 0.02  # The penalty that keeps a trend's regression stable on few episodes.
_FIRST_PATIENCE = 40  # Episodes with no progress before a fresh start. It doubles each time.


class Trial(NamedTuple):
    seed: int
    conditions: dict[str, Any]


@dataclass
class _Best:
    """The episode with the least score for one rule, since its search last started afresh."""

    trial: Trial
    score: Score
    is_informed: bool = False  # Whether any two scores have differed.
    stale: int = 0  # The episodes since this one.
    misses: int = 0  # Those of them that had its seed.
    tried: list[dict[str, Any]] = field(default_factory=list)  # Conditions, with its seed.


class Strategy:
    """`seeds` supplies new reset seeds. With nothing to choose, it hands them out in turn."""

    def __init__(self, choices: Choices, seeds: Iterator[int], seed: int) -> None:
        self._choices = choices
        self._seeds = seeds
        self.free = [name for name, values in choices.items() if len(set(values)) > 1]
        self._ranges = {name: r for name, r in choices.items() if isinstance(r, tuple)}
        self._recent: deque[tuple[Trial, Mapping[str, Score]]] = deque(maxlen=_RECENT)
        self._random = np.random.default_rng(seed)
        self._best: dict[str, _Best] = {}
        self._restarts: Counter[str] = Counter()
        # How many times in a row a seed got the same score under other conditions.
        self._ties: Counter[str] = Counter()

    def propose(self, rules: Sequence[str], count: int) -> list[Trial]:
        """Episodes to try, each for one of the `rules`."""
        for rule, best in list(self._best.items()):
            if best.stale >= _FIRST_PATIENCE << self._restarts[rule]:  # It may be a dead end.
                self._restarts[rule] += 1
                del self._best[rule]
        informed = [rule for rule, best in self._best.items() if best.is_informed and self.free]
        guides = {rule: self._trend(rule) for rule in informed}
        return [self._trial(self._one_of(rules), guides) for _ in range(count)]

    def learn(self, trial: Trial, scores: Mapping[str, Score]) -> None:
        self._recent.append((trial, scores))
        for rule, score in scores.items():
            best = self._best.setdefault(rule, _Best(trial, score))
            best.stale += 1
            best.is_informed |= score != best.score
            if trial is not best.trial and trial.seed == best.trial.seed:
                best.misses += 1
                self._ties[rule] = self._ties[rule] + 1 if score == best.score else 0
            if score < best.score:
                self._best[rule] = _Best(trial, score, is_informed=True)

    def _trend(self, rule: str) -> dict[str, float]:
        """For each range, from -1 to 1: how surely a value above the best's lowers the score.

        A ridge regression fits a parabola in each range to the ranks, as scores may be infinite.
        """
        scores = [scores[rule] for _, scores in self._recent]
        ordered = sorted(scores)
        ranks = np.array([bisect_left(ordered, score) for score in scores])
        if not (self._ranges and ranks.any()):
            return dict.fromkeys(self._ranges, 0)
        trials = [self._best[rule].trial, *(trial for trial, _ in self._recent)]
        values = np.array([[trial.conditions[name] for name in self._ranges] for trial in trials])
        offsets = (values[1:] - values[0]) / [high - low for low, high in self._ranges.values()]
        terms = np.hstack([offsets, offsets**2])
        terms -= terms.mean(axis=0)
        inverse = np.linalg.inv(terms.T @ terms + _RIDGE * np.eye(terms.shape[1]))
        slopes = inverse @ terms.T @ ranks
        errors = np.sqrt(np.diag(inverse) * np.var(ranks - terms @ slopes))
        return dict(zip(self._ranges, np.tanh(-slopes / errors / 2).tolist(), strict=False))

    def _trial(self, rule: str, guides: dict[str, dict[str, float]]) -> Trial:
        fresh_share = _FRESH_SHARE
        if guides and rule not in guides:
            # What brings another rule nearer to failing often does so for this one too.
            rule = self._one_of(list(guides))
            fresh_share = _FRESH_SHARE_IF_BORROWED
        if not guides or self._random.random() < fresh_share:
            return Trial(next(self._seeds), {name: self._drawn(name) for name in self._choices})
        best = self._best[rule]
        conditions = self._moved(best.trial.conditions, guides[rule])
        keep_share = _KEEP_SEED_SHARE * _KEEP_SEED_DECAY**best.misses * 0.25 ** self._ties[rule]
        is_new = conditions not in [best.trial.conditions, *best.tried]
        if is_new and self._random.random() < keep_share:
            best.tried.append(conditions)
            return Trial(best.trial.seed, conditions)
        return Trial(next(self._seeds), conditions)

    def _one_of(self, values: Sequence[Any]) -> Any:
        return values[int(self._random.integers(len(values)))]

    def _drawn(self, name: str) -> Any:
        values = self._choices[name]
        return self._one_of(values) if isinstance(values, list) else self._random.uniform(*values)

    def _moved(self, conditions: dict[str, Any], trend: dict[str, float]) -> dict[str, Any]:
        """A step past the end of a range stops there, as failures often lie at the ends."""
        random = self._random
        moved = dict(conditions)
        size = np.exp(random.uniform(*np.log(_STEP_SIZES)))
        surely = self._one_of(self.free)
        for name in self.free:
            values = self._choices[name]
            if isinstance(values, list):
                if random.random() < (0.5 if name == surely else size / 2):
                    moved[name] = self._drawn(name)
            elif name == surely or random.random() < 0.5:
                low, high = values
                step = float(random.normal(trend[name]) * size) * (high - low)
                inset = (high - low) * 1e-9  # An env may refuse the very end of its range.
                moved[name] = min(max(moved[name] + step, low + inset), high - inset)
        return moved
