"""Doing work on an executor, with the results in the order of the items."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any, Protocol, TypeVar

from rsa_sim.errors import RsaError, brief

_LEAST_IN_FLIGHT = 32
T = TypeVar("T")
R = TypeVar("R")


class Executor(Protocol):
    """A `concurrent.futures` executor, or a `dask.distributed.Client`."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


def in_order(
    work: Callable[[T], R], items: Iterable[T], executor: Executor | None
) -> Generator[R, None, None]:
    """Like `executor.map`, which would read all of `items` before it gave a result."""
    if executor is None:
        yield from map(work, items)
        return
    workers, submit = _workers_and_submit(executor)
    most = max(_LEAST_IN_FLIGHT, 2 * workers)
    running: deque[Any] = deque()
    try:
        for item in items:
            running.append(submit(partial(work, item)))
            while running and (len(running) >= most or running[0].done()):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def _workers_and_submit(executor: Any) -> tuple[int, Callable[..., Any]]:
    if not hasattr(executor, "submit"):
        raise RsaError(
            f"executor is a concurrent.futures executor or a Dask client, not {brief(executor)}"
        )
    if hasattr(executor, "nthreads"):  # Dask, which would otherwise hash every piece.
        return sum(executor.nthreads().values()), partial(executor.submit, pure=False)
    return int(getattr(executor, "_max_workers", 0)), executor.submit
