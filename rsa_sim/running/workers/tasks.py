"""Splitting work for a runner into tasks that can run in this process or on any worker."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import cloudpickle

from rsa_sim.envs.rerun.making import users_code
from rsa_sim.errors import RsaError
from rsa_sim.running.runner import Runner
from rsa_sim.running.workers.callers_state import CallersState
from rsa_sim.running.workers.child_process import in_child_process
from rsa_sim.running.workers.executors import workers_option

T = TypeVar("T")

_latest = threading.local()  # Threads must not share a runner's env and agent.
_states: WeakKeyDictionary[Runner, CallersState] = WeakKeyDictionary()


@dataclass
class Task(Generic[T]):
    """Iterating over it calls `work(runner, item)` for each item, and yields the results."""

    runner: Runner | bytes
    work: Callable[[Runner, Any], T]
    items: Sequence[Any]
    state: CallersState | None = None  # With it, the task runs in a process that is new to the run.

    def __iter__(self) -> Iterator[T]:
        if isinstance(self.runner, Runner):
            return map(partial(self.work, self.runner), self.items)
        if self.state:
            return iter(in_child_process(partial(_in_child, self), self.state.run))
        if getattr(_latest, "pickled", None) != self.runner:
            _latest.runner, _latest.pickled = pickle.loads(self.runner), self.runner
        return map(partial(self.work, _latest.runner), self.items)


def _in_child(task: Task[T]) -> list[T]:
    assert task.state
    if not hasattr(_latest, "state"):
        with users_code("on a worker, importing the agent or the env"):
            task.state.restore()
        _latest.state = task.state
    results = list(replace(task, state=None))
    _latest.state.check_code()  # An episode may have imported more.
    return results


def tasks(
    runner: Runner,
    work: Callable[[Runner, Any], T],
    items: Sequence[Any],
    size: int,
    *,
    for_workers: bool,
) -> Iterator[Task[T]]:
    """Tasks of `size` items. The runner is pickled once, and each worker unpickles it once."""
    sent = _pickled(runner) if for_workers else runner
    state = _state_for(runner) if for_workers else None
    for first in range(0, len(items), size):
        yield Task(sent, work, items[first : first + size], state)


def _state_for(runner: Runner) -> CallersState | None:
    """None where a worker can run the episodes as it is, such as those that --jobs starts."""
    option = workers_option.get()
    if option == "--jobs" or not runner.runs_users_code:
        return None
    if runner not in _states:
        state = CallersState()
        if option is None:  # A command changes nothing after its imports.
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
