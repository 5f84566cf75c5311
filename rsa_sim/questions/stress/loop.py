"""The loop of `stress`: it climbs all ladders side by side, in rounds of episodes.

A round has only episodes that are needed however the earlier ones turn out. So none is wasted, and
the number of workers changes nothing.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.measures import ends_too_soon
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import Collected
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.judging import judge_piece
from rsa_sim.questions.audit.notices import Notices
from rsa_sim.questions.stress.level import LevelRun, Seen
from rsa_sim.questions.stress.result import Level
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, sampled_episode
from rsa_sim.running.workers.ordered import Executor, checked_executor
from rsa_sim.running.workers.tasks import results_of
from rsa_sim.statistics.looks import looks_up_to
from rsa_sim.statistics.moments import Moments

_MOST_IN_ROUND = 200  # Episodes of one level.
_TASKS_PER_WORKER = 32  # In a round. With fewer, workers wait long for the round's last task.


class Climb:
    """The way up one ladder. Each rule goes as far as the first level that it does not pass.

    Args:
        steps: Each level's value, and the conditions of its episodes.
        required: The rate that each rule must reach.
        most: The most episodes of a level.

    Attributes:
        levels: Each rule's levels so far.
        left: How many levels may still be run, with the current one.
        vary: The conditions of the current level.
        run: Its counts.
    """

    def __init__(
        self, steps: Sequence[tuple[float | None, Vary]], required: Mapping[str, float], most: int
    ) -> None:
        self._steps = steps
        self._required = required
        self._most = most
        self.levels: dict[str, list[Level]] = {name: [] for name in required}
        self.left = len(steps)
        self._start_level()

    def go_on(self) -> None:
        """Keep the results of the level that has ended, and start the next if a rule needs it."""
        for name, level in self.run.levels.items():
            self.levels[name].append(level)
        self._required = {n: rate for n, rate in self._required.items() if self.run.levels[n]}
        self.left = self.left - 1 if self._required else 0
        if self.left:
            self._start_level()

    def _start_level(self) -> None:
        value, self.vary = self._steps[-self.left]
        looks = looks_up_to(self._most, self.vary.combinations())
        self.run = LevelRun(value, self._required, looks)


class Ended(NamedTuple):
    """A level has ended."""

    levels_done: int  # It, and those of its ladder that now need no run.
    failures: dict[str, Assessment]  # The first of each rule that does not pass it.


class StressLoop:
    """Runs the episodes of any number of climbs.

    Args:
        runner: One that is ready.
        executor: What runs the episodes, or None for this process.
        collected: Gets the warnings and the causes that the episodes give.
    """

    def __init__(self, runner: Runner, executor: Executor | None, collected: Collected) -> None:
        self._runner = runner
        self._workers = checked_executor(executor)
        self.notices = Notices(runner.rules, collected)
        self.episodes = 0

    def climb(self, climbs: list[Climb]) -> Iterator[Ended]:
        """Take each climb to its end, and yield after each level."""
        while climbs:
            planned = [(climb, spec) for climb in climbs for spec in self._next_episodes(climb)]
            workers = max(self._workers.count(), 1) if self._workers else 1
            size = 1 + len(planned) // (_TASKS_PER_WORKER * workers)
            specs = (spec for _, spec in planned)
            with closing(results_of(_episode, self._runner, specs, self._workers, size)) as results:
                for (climb, _), (batch, seen, trace) in zip(planned, results, strict=True):
                    self.episodes += 1
                    self.notices.add(batch)
                    if trace is not None:
                        seen = seen._replace(failure=Assessment(self._runner.rules, trace))
                    climb.run.add(seen)
                    if not climb.run.needed():
                        yield _ended(climb)
            climbs = [climb for climb in climbs if climb.left]

    def _next_episodes(self, climb: Climb) -> Iterator[EpisodeSpec]:
        """They are marked as searched, since only failures are kept."""
        first = climb.run.episodes
        for number in range(first, first + min(climb.run.needed(), _MOST_IN_ROUND)):
            spec = sampled_episode(number, self._runner.agent.seed, climb.vary)
            yield spec._replace(is_searched=True)


def _ended(climb: Climb) -> Ended:
    levels = climb.run.levels
    failures = {name: level.failure for name, level in levels.items() if level.failure is not None}
    left = climb.left
    climb.go_on()
    return Ended(left - climb.left, failures)


def _episode(runner: Runner, spec: EpisodeSpec) -> tuple[Batch, Seen, Trace | None]:
    """The trace comes back from a worker only if some rule fails on it."""
    trace = runner.run(spec)
    batch = judge_piece([trace], runner.rules, lambda result: result)
    result: Assessment = batch.records.pop()
    batch.traces.clear()
    found = findings_of(result)  # Its rules count the steps of this trace's own clock.
    outcomes = {
        rule.name: None if ends_too_soon(rule, found.evaluation) else result[rule.name].outcome
        for rule in found.rules
    }
    returns = [] if trace.total_reward is None else [trace.total_reward]
    seen = Seen(outcomes, Moments.of([len(trace)]), Moments.of(returns))
    return batch, seen, None if result.holds else trace
