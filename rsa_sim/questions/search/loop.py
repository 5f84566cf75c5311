"""The loop of a search: it runs rounds of episodes, and keeps each rule's nearest one."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count
from math import inf
from typing import Any, NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.errors import Collected
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.judging import judge_piece
from rsa_sim.questions.audit.notices import Notices
from rsa_sim.questions.search.easing import Easing
from rsa_sim.questions.search.scores import scores_of
from rsa_sim.questions.search.strategy import Score, Strategy, Trial
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, numbered_episode
from rsa_sim.running.workers.ordered import Workers
from rsa_sim.running.workers.tasks import results_of

# A round is chosen before any of it runs, so the number of workers changes nothing. Rounds grow
# with the episodes so far: small ones learn sooner, and large ones keep more workers busy.
_LEAST_ROUND = 4
_MOST_ROUND = 512
_ROUND_SHARE = 8  # A round has one episode for so many that were run before it.
_TASKS_IN_ROUND = 8  # Where episodes are too quick to send to a worker one by one.


class _Judged(NamedTuple):
    trace: Trace
    failed: list[str]
    scores: dict[str, Score]


@dataclass
class RuleProgress:
    """`trace` is the nearest miss so far. Once there is an `easing`, it is the latest failure."""

    trace: Trace | None = None
    score: Score = (inf,)
    is_flat: bool = True  # Whether every episode had the same score.
    least: list[tuple[int, float]] = field(default_factory=list)
    after: int | None = None
    easing: Easing | None = None


class SearchLoop:
    """`rules` is up to date after each episode, so an error loses nothing.

    Args:
        runner: Runs the episodes.
        budget: The most that it may run.
        usual: For each condition that can be eased, the value to ease it towards.
        collected: Gets the warnings and the causes that the episodes give.
    """

    def __init__(
        self, runner: Runner, budget: int, usual: Mapping[str, Any], collected: Collected
    ) -> None:
        self._runner = runner
        self._budget = budget
        self._usual = usual
        seed = runner.agent.seed
        self.strategy = Strategy(runner.vary, (derived_seed(seed, n) for n in count()), seed)
        self.rules = {name: RuleProgress() for name in runner.rules.names}
        self.notices = Notices(runner.rules, collected)
        self.episodes = 0

    def episodes_run(self, workers: Workers | None) -> Iterator[tuple[Trace, bool]]:
        """Run the search. Yield each trace, and whether it is the first failure of a rule."""
        for planned in iter(self._next_round, []):
            specs = [
                numbered_episode(number, *trial)._replace(is_searched=True)
                for number, (trial, _) in enumerate(planned, self.episodes)
            ]
            size = 1 if self._runner.runs_users_code else 1 + len(specs) // _TASKS_IN_ROUND
            with closing(results_of(_episode, self._runner, specs, workers, size)) as batches:
                for (trial, eased), batch in zip(planned, batches, strict=True):
                    self._take(trial, eased, batch)
                    is_first = any(rule.after == self.episodes for rule in self.rules.values())
                    yield batch.records[0].trace, is_first
                    if eased is None and not self._left_for_searching():
                        break

    def _next_round(self) -> list[tuple[Trial, str | None]]:
        """Each episode, with the rule whose failure it is to ease, if any."""
        left = self._left_for_searching()
        if left:
            size = min(max(self.episodes // _ROUND_SHARE, _LEAST_ROUND), _MOST_ROUND, left)
            holding = [name for name, rule in self.rules.items() if not rule.easing]
            return [(trial, None) for trial in self.strategy.propose(holding, size)]
        planned: list[tuple[Trial, str | None]] = [
            (rule.easing.trial, name)
            for name, rule in self.rules.items()
            if rule.easing and rule.easing.trial
        ]
        return planned[: self._budget - self.episodes]

    def _left_for_searching(self) -> int:
        """Finding failures comes first, but up to half of the budget is held back to ease them."""
        easings = [rule.easing for rule in self.rules.values() if rule.easing]
        if len(easings) == len(self.rules):
            return 0
        held_back = min(sum(easing.most_episodes for easing in easings), self._budget // 2)
        return max(self._budget - self.episodes - held_back, 0)

    def _take(self, trial: Trial, eased: str | None, batch: Batch) -> None:
        trace, failed, scores = batch.records[0]
        self.episodes += 1
        if eased is None:
            self.strategy.learn(trial, scores)
        for name, rule in self.rules.items():
            if rule.easing:
                if name == eased:
                    rule.trace = trace if name in failed else rule.trace
                    rule.easing.report(name in failed)
                continue
            score = scores.get(name, (inf,))
            rule.is_flat &= rule.trace is None or score == rule.score
            if score[0] < rule.score[0]:
                rule.least.append((self.episodes, score[0]))
            if name in failed or score < rule.score or rule.trace is None:
                rule.trace = trace
                rule.score = score
            if name in failed:
                rule.after = self.episodes
                rule.easing = Easing(trial, self._runner.vary, self._usual)
        self.notices.add(batch)


def _episode(runner: Runner, spec: EpisodeSpec) -> Batch:
    return judge_piece([runner.run(spec)], runner.rules, _judged)


def _judged(result: Assessment) -> _Judged:
    failed = [rule.name for rule in result.rules if not rule.holds]
    return _Judged(result.trace, failed, scores_of(result))
