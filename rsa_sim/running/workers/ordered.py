"""`in_order`, the one map of work over workers. It gives results and warnings in their order."""

import os
import secrets
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol, TypeVar

from rsa_sim.errors import RsaError, brief, given_again, with_warnings
from rsa_sim.running.workers.last_episode import stop_pool

_LEAST_IN_FLIGHT = 32  # Enough waiting tasks that one slow task leaves no worker idle.
_IMPORT_ID = secrets.token_hex(8)

T = TypeVar("T")
R = TypeVar("R")


class Executor(Protocol):
    """A `concurrent.futures` executor, or a `dask.distributed.Client`."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


@dataclass
class Workers:
    """An executor whose tasks each return a result and the warnings that came with it.

    Args:
        executor: What runs the tasks.
        option: The option of the command that made it. A Python caller's own executor has none.
    """

    executor: Any
    option: Literal["--jobs", "--dask"] | None = None

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any:
        task = partial(_on_worker, _this_process(), partial(function, *arguments))
        if hasattr(self.executor, "nthreads"):  # Dask would otherwise hash every task.
            return self.executor.submit(task, pure=False)
        return self.executor.submit(task)

    def count(self) -> int:
        """How many tasks can run at once, or 0 if the executor does not say."""
        if hasattr(self.executor, "nthreads"):
            return int(sum(self.executor.nthreads().values()))
        return int(getattr(self.executor, "_max_workers", 0))


def checked_executor(executor: Executor | None) -> Workers | None:
    """Refuse what is no executor. None stands for this process."""
    if executor is None or isinstance(executor, Workers):
        return executor
    if not hasattr(executor, "submit"):
        raise RsaError(
            f"executor is a concurrent.futures executor or a Dask client, not {brief(executor)}"
        )
    return Workers(executor)


def in_order(
    work: Callable[[T], R], items: Iterable[T], executor: Executor | None
) -> Generator[R, None, None]:
    """Yield `work(item)` for each item. Closing the generator cancels the waiting tasks.

    Unlike `executor.map`, it reads only a little way ahead in `items`.
    """
    workers = checked_executor(executor)
    if workers is None:
        yield from map(work, items)
        return
    most = max(_LEAST_IN_FLIGHT, 2 * workers.count())
    running: deque[Any] = deque()
    try:
        for item in items:
            try:
                running.append(workers.submit(work, item))
            except BrokenExecutor:  # The results from before a worker's death still count.
                yield from (given_again(*future.result()) for future in running)
                raise
            while running and (len(running) >= most or running[0].done()):
                yield given_again(*running.popleft().result())
        while running:
            yield given_again(*running.popleft().result())
    except BrokenExecutor:
        death = stop_pool(workers.executor)
        if death:
            raise RsaError(death) from None
        raise
    finally:
        for future in running:
            future.cancel()


def _this_process() -> tuple[str, int]:
    """A fork has its parent's import id, and a process on another machine may have its pid."""
    return _IMPORT_ID, os.getpid()


def _on_worker(caller: tuple[str, int], work: Callable[[], R]) -> tuple[R, list[Warning]]:
    """On a thread of the caller, other packages warn directly, under the caller's filters."""
    return with_warnings(work, of_all_packages=caller != _this_process())
