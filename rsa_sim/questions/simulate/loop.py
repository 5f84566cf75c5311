"""The work of `simulate`: run episodes 0, 1, 2, ... of an agent, and audit and log each."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.errors import Cause, Collected, counted, warn
from rsa_sim.files.log.format import episode_line
from rsa_sim.files.log.writer import LogFile
from rsa_sim.files.output import check_output
from rsa_sim.files.pieces import Piece
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.questions.audit.batch import Batch, Describe
from rsa_sim.questions.audit.groups import checked_by, no_such_condition
from rsa_sim.questions.audit.question import summarise
from rsa_sim.questions.audit.result import Summary
from rsa_sim.running.arguments import warn_if_unrepeatable
from rsa_sim.running.env_reuse import IN_ORDER
from rsa_sim.running.runner import Runner
from rsa_sim.running.workers.ordered import Executor, in_order
from rsa_sim.running.workers.tasks import tasks
from rsa_sim.running.worlds import EnvWorld

_ENV_TASK_EPISODES = 20
_MODEL_TASK_EPISODES = 500
_MODEL_TASK_ACTIONS = 200_000


class Simulated(NamedTuple):
    summary: Summary
    cut_short: int  # The episodes that a horizon below the world's own limit ended.
    note: str  # For the headline: that count in words, and whether one env ran them all.


def check_groups(runner: Runner, by: object) -> None:
    for name in checked_by(by):
        if name not in ("file", "agent", *runner.vary):
            raise no_such_condition(name, list(runner.vary))


def open_log(path: PathLike | None, inputs: list[str]) -> LogFile | None:
    if path is None:
        return None
    check_output(as_path(path), inputs)
    return LogFile(path)


def run_episodes(
    runner: Runner,
    count: int,
    log: LogFile | None,
    *,
    executor: Executor | None,
    on_batch: Callable[[Batch], None],
    collected: Collected,
    describe: Describe | None = None,
    **extras: Any,
) -> Simulated:
    """The keywords are those of `summarise`."""
    horizon, limit = runner.first_world.short_horizon() or (None, "")
    if runner.is_in_order:
        executor = None
    size, for_workers = _task_size(runner), executor is not None
    pieces: Iterable[Piece] = tasks(runner, _episode, range(count), size, for_workers=for_workers)
    if for_workers and log and runner.runs_users_code:
        # A worker returns a whole task or nothing, and a user's code may fail, hang or crash. So
        # each episode comes back alone, and is audited here, where that can be done in batches.
        singles = tasks(runner, _episode, range(count), 1, for_workers=True)
        traces = chain.from_iterable(in_order(list, singles, executor))
        pieces = (islice(traces, size) for _ in range(0, count, size))
        executor, for_workers = None, False
    cut_short = 0
    # An audit of the log must not pass on what the set-up has put in doubt.
    doubts = tuple(cause for cause in collected.causes if cause.applies_to == "all")

    def take(batch: Batch) -> None:
        nonlocal cut_short
        if log and for_workers:
            append_to(log, b"".join(line for line, _, _ in batch.records))
        cut_short += sum(is_cut for _, is_cut, _ in batch.records)
        batch.records = [described for _, _, described in batch.records]
        on_batch(batch)

    if count < (combinations := runner.vary.combinations()):
        warn(
            Cause(
                f"the varied lists have {combinations:,} combinations, so with "
                f"{counted(count, 'episode')} some are never run; run at least {combinations:,}"
            )
        )
    with closing_log(log), closing(runner):
        summary = summarise(
            pieces,
            runner.rules,
            executor=executor,
            describe=_Record(log, for_workers, horizon, describe, doubts)
            if log or horizon or describe
            else None,
            on_batch=take,
            collected=collected,
            **extras,
        )
    warn_if_unrepeatable(runner)
    notes = [IN_ORDER] if runner.is_in_order else []
    if cut_short:
        notes.append(f"--horizon {horizon} cut {counted(cut_short, 'episode')} short{limit}")
    return Simulated(summary, cut_short, "; ".join(notes))


def _episode(runner: Runner, number: int) -> Trace:
    seed = runner.agent.seed
    conditions = runner.vary.for_episode(seed, number) if runner.vary else None
    return runner.run(derived_seed(seed, number), number, conditions)


def _task_size(runner: Runner) -> int:
    if isinstance(runner.world, EnvWorld):
        return _ENV_TASK_EPISODES
    return max(1, min(_MODEL_TASK_EPISODES, _MODEL_TASK_ACTIONS // runner.world.max_steps))


@dataclass
class _Record:
    """For each episode: its line of the log, whether it was cut short, and `describe`'s record.

    The main process writes the line at once. A worker only returns it, to keep the log in order.
    """

    log: LogFile | None
    is_on_worker: bool
    horizon: int | None
    describe: Describe | None
    causes: tuple[Cause, ...]

    def __call__(self, result: Assessment) -> tuple[bytes, bool, Any]:
        trace, line = result.trace, b""
        is_cut = trace.ended == "truncated" and len(trace) - 1 == self.horizon
        if is_cut:
            data_of(trace).horizon = self.horizon
        if self.log:
            data_of(trace).causes += self.causes
            line = log_line(result)
            if not self.is_on_worker:
                append_to(self.log, line)
        return line, is_cut, self.describe and self.describe(result)


def log_line(result: Assessment) -> bytes:
    """For an episode that is named RUN/NUMBER, as the runner's are."""
    run, _, number = str(result.trace.name).partition("/")
    return episode_line(result, run, int(number))


def append_to(log: LogFile, lines: bytes) -> None:
    """Call this inside `closing_log`. It stops the run once no more lines can wait."""
    log.append(lines)
    if log.lost:
        log.close()


def closing_log(log: LogFile | None) -> AbstractContextManager[object]:
    """At its end, this raises if the log lacks an episode."""
    return closing(log) if log else nullcontext()
