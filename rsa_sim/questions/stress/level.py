"""One level: a run until decided, which also ends once no rule could still pass."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.status import Outcome
from rsa_sim.questions.audit.rule_tally import Standing
from rsa_sim.questions.stress.result import Level
from rsa_sim.statistics.intervals import clopper_pearson
from rsa_sim.statistics.looks import alpha_of_each
from rsa_sim.statistics.moments import Moments, clearly_differ


class Seen(NamedTuple):
    """What an episode showed. A rule's outcome is None if the episode is too short to count."""

    outcomes: dict[str, Outcome | None]
    length: Moments
    total_reward: Moments
    is_wanted_end: bool = False  # The rules on endings accept how it ended.
    failure: Assessment | None = None  # The whole episode, if some rule does not hold on it.


@dataclass
class _Count:
    """One rule's episodes so far."""

    required: float
    usual: Level | None  # The rule's undisturbed level, unless this is it.
    traces: int = 0
    failures: int = 0
    unsure: int = 0
    too_short: int = 0
    untriggered: int = 0
    excused: int = 0  # Those of the untriggered episodes that had a wanted end.
    first_failure: Assessment | None = None
    lengths: Moments = field(default_factory=Moments)
    returns: Moments = field(default_factory=Moments)

    def add(self, outcome: Outcome | None, seen: Seen) -> None:
        self.lengths = self.lengths.merged(seen.length)
        self.returns = self.returns.merged(seen.total_reward)
        if outcome is None:
            self.too_short += 1
            return
        self.traces += 1
        self.untriggered += outcome is Outcome.UNTRIGGERED
        self.excused += outcome is Outcome.UNTRIGGERED and seen.is_wanted_end
        self.unsure += outcome is Outcome.UNSURE
        if outcome not in (Outcome.KEPT, Outcome.UNTRIGGERED):
            self.failures += 1
            if self.first_failure is None:
                self.first_failure = seen.failure

    def ended_early(self) -> tuple[int, int]:
        """How many more than undisturbed were too short, and untriggered as they were shorter."""
        usual = self.usual
        if usual is None:
            return 0, 0
        scale = (self.traces + self.too_short) / (usual.traces + usual.too_short)
        too_short = max(0, self.too_short - round(scale * usual.too_short))
        untriggered = max(0, self.untriggered - round(scale * usual.untriggered))
        is_shorter = self.lengths.centre < usual.lengths.centre
        if is_shorter and clearly_differ(self.lengths, usual.lengths):
            return too_short, min(untriggered, self.untriggered - self.excused)
        return too_short, 0


class LevelRun:
    """Give it the episodes in order, for as long as some are `needed`.

    Args:
        value: That of the ladder's condition, or None for the undisturbed run.
        required: The rate that each rule must reach.
        looks: The numbers of episodes at which a rule may pass.
        undisturbed: Each rule's level with no disturbance, unless this is that run.

    Attributes:
        episodes: How many it has had.
        levels: The result of each rule that is settled. Later episodes do not change it.
    """

    def __init__(
        self,
        value: float | None,
        required: Mapping[str, float],
        looks: Sequence[int],
        undisturbed: Mapping[str, Level] | None = None,
    ) -> None:
        self._value = value
        self._looks = looks
        self._alpha = alpha_of_each(looks)
        usual = undisturbed or {}
        self._open = {name: _Count(rate, usual.get(name)) for name, rate in required.items()}
        self.episodes = 0
        self.levels: dict[str, Level] = {}

    def needed(self) -> int:
        """How many more episodes it takes at least, however they turn out. It is 0 at the end."""
        if not self._open:
            return 0
        next_look = self._looks[bisect_left(self._looks, self.episodes + 1)]
        return min(next_look - self.episodes, 1 + max(map(self._spare, self._open.values())))

    def add(self, seen: Seen) -> None:
        self.episodes += 1
        is_look = self.episodes in self._looks
        for name, count in list(self._open.items()):
            count.add(seen.outcomes[name], seen)
            is_last = self._spare(count) < 0 or self.episodes == self._looks[-1]
            if is_look or is_last:
                level = self._level(count)
                if is_last or level.verdict != "undecided":
                    self.levels[name] = level
                    del self._open[name]

    def _spare(self, count: _Count) -> int:
        """How many more failures the rule can have and still pass at the last look."""
        traces = self._looks[-1] - count.too_short
        return _most_failures(traces, count.required, self._alpha) - count.failures

    def _level(self, count: _Count) -> Level:
        low, high = clopper_pearson(count.traces - count.failures, count.failures, self._alpha)
        verdict: Standing = "short" if high < count.required else "undecided"
        too_short, untriggered = count.ended_early()
        failures = count.failures + untriggered
        least = clopper_pearson(count.traces - failures, failures + too_short, self._alpha)[0]
        if least >= count.required and count.untriggered < count.traces:
            verdict = "passes"
        return Level(
            value=self._value,
            passes=verdict == "passes",
            verdict=verdict,
            traces=count.traces,
            failures=count.failures,
            unsure=count.unsure,
            too_short=count.too_short,
            untriggered=count.untriggered,
            ended_early=too_short + untriggered,
            interval=(low, high),
            lengths=count.lengths,
            returns=count.returns,
            failure=None if verdict == "passes" else count.first_failure,
        )


@lru_cache(maxsize=1024)
def _most_failures(traces: int, required: float, alpha: float) -> int:
    """With which the interval still reaches the required rate, or -1 if it never does."""

    def is_too_many(failures: int) -> bool:
        return clopper_pearson(traces - failures, failures, alpha)[0] < required

    return bisect_left(range(traces + 1), True, key=is_too_many) - 1
