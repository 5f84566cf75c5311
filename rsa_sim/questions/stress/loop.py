"""The loop of `stress`: it climbs all ladders side by side, in rounds of episodes.

A round has only episodes that are needed however the earlier ones turn out. So none is wasted, and
the number of workers changes nothing.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.measures import ends_too_soon
from rsa_sim.engine.rule import is_wanted_end
from rsa_sim.engine.status import Outcome
from rsa_sim.engine.trace import Trace
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.judging import judge_piece
from rsa_sim.questions.audit.notices import Notices
from rsa_sim.questions.stress.level import LevelRun, Seen
from rsa_sim.questions.stress.result import Level
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, sampled_episode
from rsa_sim.running.workers.ordered import Workers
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
        undisturbed: Each rule's level with no disturbance, unless this climb is to find that.

    Attributes:
        levels: Each rule's levels so far.
        episodes: How many they and the current one have had.
        left: How many levels may still be run, with the current one.
        run: The counts of the current level.
    """

    def __init__(
        self,
        steps: Sequence[tuple[float | None, Vary]],
        required: Mapping[str, float],
        most: int,
        undisturbed: Mapping[str, Level] | None = None,
    ) -> None:
        self._steps = steps
        self._required = required
        self._most = most
        self._undisturbed = undisturbed
        self.levels: dict[str, list[Level]] = {name: [] for name in required}
        self.episodes = 0
        self.left = len(steps)
        self._start_level()

    def next_episodes(self, runner: Runner) -> Iterator[EpisodeSpec]:
        """They are marked as searched, since only failures are kept."""
        first = self.run.episodes
        for number in range(first, first + min(self.run.needed(), _MOST_IN_ROUND)):
            yield sampled_episode(number, runner.agent.seed, self._vary)._replace(is_searched=True)

    def go_on(self) -> None:
        """Keep the results of the level that has ended, and start the next if a rule needs it."""
        for name, level in self.run.levels.items():
            self.levels[name].append(level)
        self._required = {n: rate for n, rate in self._required.items() if self.run.levels[n]}
        self.left = self.left - 1 if self._required else 0
        if self.left:
            self._start_level()

    def _start_level(self) -> None:
        value, self._vary = self._steps[-self.left]
        looks = looks_up_to(self._most, self._vary.combinations())
        self.run = LevelRun(value, self._required, looks, self._undisturbed)


def climb_all(
    climbs: list[Climb], runner: Runner, workers: Workers | None, notices: Notices
) -> Iterator[tuple[dict[str, Level], int]]:
    """Take each climb to its end.

    Args:
        climbs: They are changed in place.
        runner: One that is ready.
        workers: What runs the episodes, or None for this process.
        notices: Gets the warnings and the causes that the episodes give.

    Yields:
        As a level ends, each rule's result at it, and by how many levels its climb's `left` fell.
    """
    while climbs:
        planned = [(climb, spec) for climb in climbs for spec in climb.next_episodes(runner)]
        tasks = _TASKS_PER_WORKER * (max(workers.count(), 1) if workers else 1)
        size = 1 + len(planned) // tasks
        specs = (spec for _, spec in planned)
        with closing(results_of(_episode, runner, specs, workers, size)) as results:
            for (climb, _), (batch, seen, trace) in zip(planned, results, strict=True):
                climb.episodes += 1
                notices.add(batch)
                if trace is not None:
                    seen = seen._replace(failure=Assessment(runner.rules, trace))
                climb.run.add(seen)
                if not climb.run.needed():
                    levels = climb.run.levels
                    left = climb.left
                    climb.go_on()
                    yield levels, left - climb.left
        climbs = [climb for climb in climbs if climb.left]
    notices.finish()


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
    kept = [(rule, outcomes[rule.name] is Outcome.KEPT) for rule in found.rules]
    is_wanted = is_wanted_end(trace.ended, kept)
    seen = Seen(outcomes, Moments.of([len(trace)]), Moments.of(returns), is_wanted)
    return batch, seen, None if result.holds else trace
