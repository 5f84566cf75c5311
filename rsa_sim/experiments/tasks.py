"""Splitting work for a runner into tasks that can run in this process or on any worker."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import cloudpickle

from rsa_sim.errors import RsaError
from rsa_sim.experiments.child_process import in_child_process
from rsa_sim.experiments.runner import Runner

T = TypeVar("T")

_latest = threading.local()  # Threads must not share a runner's env and agent.


@dataclass
class Task(Generic[T]):
    """Iterating over it calls `work(runner, item)` for each item, and yields the results."""

    runner: Runner | bytes
    work: Callable[[Runner, Any], T]
    items: Sequence[Any]
    runs_users_code: bool

    def __iter__(self) -> Iterator[T]:
        if isinstance(self.runner, Runner):
            return map(partial(self.work, self.runner), self.items)
        if self.runs_users_code and threading.current_thread() is not threading.main_thread():
            return iter(in_child_process(partial(list, self)))
        if getattr(_latest, "pickled", None) != self.runner:
            _latest.runner, _latest.pickled = pickle.loads(self.runner), self.runner
        return map(partial(self.work, _latest.runner), self.items)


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
    for first in range(0, len(items), size):
        yield Task(sent, work, items[first : first + size], runner.runs_users_code)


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
