"""The loop of `simulate`: run each episode, log it, judge it and tally it."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial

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
from rsa_sim.running.workers.ordered import Workers
from rsa_sim.running.workers.tasks import in_lists, results_of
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
        log: So does this. If there is one, the runners' traces must be logged.
        workers: They run the episodes, unless one env must run them all.
        shows_bar_at_once: Whether even a short run shows its progress.
    """

    runners: list[Runner]
    auditor: Auditor
    log: EpisodeLog | None
    workers: Workers | None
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
                with closing(self._batches(runner, specs)) as batches:
                    for batch in batches:
                        self.auditor.add(batch)
                        advance(len(batch.episodes))
                if agents > 1:
                    runner.close()
        self._played = until

    def _batches(
        self, runner: Runner, specs: Iterable[EpisodeSpec]
    ) -> Generator[Batch, None, None]:
        """Run, log and judge the episodes in their order. Any workers give the same batches."""
        size = _batch_size(runner)
        workers = None if runner.reuse.is_in_order else self.workers
        # A worker returns a whole task or nothing. So where a user's code could crash it and cost
        # the log some ended episodes, each episode is a task, and is judged here.
        if workers is None or (self.log and runner.runs_users_code):
            with closing(results_of(Runner.run, runner, specs, workers)) as traces:
                for piece in in_lists(self._logged(runner, traces), size):
                    yield self.auditor.judge(piece)
            return
        work = partial(_on_worker, self.auditor.judge)
        with closing(results_of(work, runner, in_lists(specs, size), workers)) as results:
            for lines, batch in results:
                if self.log:
                    self.log.append(lines)
                yield batch

    def _logged(self, runner: Runner, traces: Iterable[Trace]) -> Iterator[Trace]:
        judge = Judge(runner.rules)
        for trace in traces:
            if self.log:
                self.log.append(_line(runner, judge, trace))
            yield trace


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
