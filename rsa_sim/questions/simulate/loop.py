"""The loop of `simulate`: run each episode, log it, judge it and tally it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.trace import Trace
from rsa_sim.files.pieces import Piece
from rsa_sim.progress import progress
from rsa_sim.questions.audit.auditor import Auditor
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.running.episode_log import EpisodeLog, log_line
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.workers.ordered import Executor
from rsa_sim.running.workers.tasks import results_of
from rsa_sim.running.worlds import EnvWorld

# The size of a batch: enough to be worth a task, and little enough to keep in memory.
_ENV_EPISODES = 20
_MODEL_EPISODES = 500
_MODEL_ACTIONS = 200_000


@dataclass
class Run:
    """Lets the agents play the same episodes, one agent after the other.

    Args:
        runners: One for each agent.
        auditor: It gets every episode.
        log: So does this.
        executor: Runs the episodes, unless one env must run them all.
        shows_bar_at_once: Whether even a short run shows its progress.
    """

    runners: list[Runner]
    auditor: Auditor
    log: EpisodeLog | None
    executor: Executor | None
    shows_bar_at_once: bool
    _played = 0  # By each agent.

    def play(
        self, spec_of: Callable[[Runner, int], EpisodeSpec], until: int, what: str = "episodes"
    ) -> None:
        """Go on until each agent has played so many episodes. `what` titles the progress bar."""
        agents = len(self.runners)
        at_once = self.shows_bar_at_once or self._played > 0
        with progress(what, until * agents, at_once=at_once) as advance:
            advance(self._played * agents)
            for runner in self.runners:
                specs = map(partial(spec_of, runner), range(self._played, until))
                workers = None if runner.reuse.is_in_order else self.executor
                for count in tally_episodes(runner, specs, self.auditor, self.log, workers):
                    advance(count)
                if agents > 1:
                    runner.close()
        self._played = until


def tally_episodes(
    runner: Runner,
    specs: Iterable[EpisodeSpec],
    auditor: Auditor,
    log: EpisodeLog | None,
    executor: Executor | None,
) -> Iterator[int]:
    """Give the episodes to the auditor in their order, and yield the size of each batch.

    The result is the same for any executor. The runner's traces must be logged if there is a log.
    """
    size = _batch_size(runner)
    unread = iter(specs)
    # A worker returns a whole task or nothing. So where a user's code could crash it and cost the
    # log some ended episodes, each episode is a task, and is judged here.
    if executor is None or (log and runner.runs_users_code):
        judge = Judge(runner.rules)
        with closing(results_of(Runner.run, runner, unread, executor)) as running:
            while True:
                traces = []
                for trace in islice(running, size):
                    if log:
                        log.append(_line(runner, judge, trace))
                    traces.append(trace)
                if not traces:
                    return
                auditor.add(auditor.judge(traces))
                yield len(traces)
    work = partial(_on_worker, auditor.judge)
    tasks = iter(lambda: list(islice(unread, size)), [])
    with closing(results_of(work, runner, tasks, executor)) as results:
        for lines, batch in results:
            if log:
                log.append(lines)
            auditor.add(batch)
            yield len(batch.episodes)


def _on_worker(
    judge_piece: Callable[[Piece], Batch], runner: Runner, specs: list[EpisodeSpec]
) -> tuple[bytes, Batch]:
    """The lines for the log, and the batch. Only the main process writes, to keep the order."""
    traces = [runner.run(spec) for spec in specs]
    judge = Judge(runner.rules)
    lines = [_line(runner, judge, trace) for trace in traces if runner.is_logged]
    return b"".join(lines), judge_piece(traces)


def _line(runner: Runner, judge: Judge, trace: Trace) -> bytes:
    return log_line(Assessment(runner.rules, trace, judge.judge(trace)))


def _batch_size(runner: Runner) -> int:
    if isinstance(runner.world, EnvWorld):
        return _ENV_EPISODES
    return max(1, min(_MODEL_EPISODES, _MODEL_ACTIONS // runner.world.max_steps))
