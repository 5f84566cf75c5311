"""`results_of`: running work that needs a `Runner`, in this process or as tasks on workers."""

import pickle
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import cloudpickle

from rsa_sim.envs.rerun.making import users_code
from rsa_sim.errors import RsaError
from rsa_sim.running.runner import Runner
from rsa_sim.running.workers.callers_state import CallersState
from rsa_sim.running.workers.child_process import in_child_process
from rsa_sim.running.workers.last_episode import notes_folder, start_noting
from rsa_sim.running.workers.ordered import Workers, in_order

T = TypeVar("T")
R = TypeVar("R")

_latest = threading.local()  # In a worker. Threads must not share a runner's env and agent.
_states: WeakKeyDictionary[Runner, CallersState] = WeakKeyDictionary()  # In the caller.


def results_of(
    work: Callable[[Runner, T], R],
    runner: Runner,
    items: Iterable[T],
    workers: Workers | None,
    size: int = 1,
) -> Generator[R, None, None]:
    """Yield `work(runner, item)` for each item, in order. Closing it cancels the waiting tasks.

    Args:
        work: A function that can be pickled.
        runner: It is pickled once, and each worker unpickles it once.
        items: They are read only a little way ahead.
        workers: None runs the work in this process.
        size: How many items make one task. A task returns all of its results or none.
    """
    if workers is None:
        for item in items:
            yield work(runner, item)
        return
    job = _Job(work, _pickled(runner), _state_for(runner, workers), notes_folder().name)
    with closing(in_order(job.on_worker, in_lists(items, size), workers)) as done:
        for results in done:
            yield from results


def in_lists(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """So many at a time. The last list may be shorter."""
    unread = iter(items)
    return iter(lambda: list(islice(unread, size)), [])


@dataclass
class _Job:
    """What all tasks of one `results_of` have in common."""

    work: Callable[[Runner, Any], Any]
    pickled_runner: bytes
    state: CallersState | None
    notes: str  # The caller's `notes_folder`.

    def on_worker(self, items: list[Any]) -> list[Any]:
        if threading.current_thread() is threading.main_thread():
            start_noting(self.notes)
        elif self.state:  # A user's code may draw from generators that all threads share.
            return in_child_process(partial(self.results, items), self.state.run)
        return self.results(items)

    def results(self, items: list[Any]) -> list[Any]:
        if self.state and getattr(_latest, "run", None) != self.state.run:
            with users_code("on a worker, importing the agent or the env"):
                self.state.restore()
            _latest.run = self.state.run
            _latest.pickled_runner = None
        if getattr(_latest, "pickled_runner", None) != self.pickled_runner:
            _latest.runner = pickle.loads(self.pickled_runner)
            _latest.pickled_runner = self.pickled_runner
        results = [self.work(_latest.runner, item) for item in items]
        if self.state:
            self.state.check_code()  # An episode may have imported more.
        return results


def _state_for(runner: Runner, workers: Workers) -> CallersState | None:
    """None where a worker can run the episodes as it is, such as those that --jobs starts."""
    if workers.option == "--jobs" or not runner.runs_users_code:
        return None
    if runner not in _states:
        state = CallersState(getattr(workers.executor, "_initializer", None) is not None)
        if workers.option is None:  # A command changes nothing after its imports.
            state.add_changes(runner, runner.agent.name, str(runner.world))
        _states[runner] = state
    return _states[runner]


def _pickled(runner: Runner) -> bytes:
    """Unlike pickle, cloudpickle can send a lambda, or a function from a notebook."""
    if runner.world.live_env:
        raise RsaError(
            "workers cannot share an env that is already made; give its id, or a function that "
            "makes it"
        )
    try:
        return bytes(cloudpickle.dumps(runner))
    except Exception as error:
        raise RsaError(f"the agent or the env cannot be sent to workers: {error}") from error
