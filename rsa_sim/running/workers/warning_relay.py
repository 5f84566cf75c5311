"""Collecting the warnings that work gives on a worker, to show them in the main process."""

import os
import secrets
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rsa_sim.errors import Collected, RsaWarning, is_holding_all, warn

_IMPORT_ID = secrets.token_hex(8)


def collecting_warnings(work: Callable[[], Any]) -> tuple[Any, list[Warning]]:
    """In a process that works for another: the result of `work`, and anyone's warnings."""
    # Setting a filter also makes Python forget what a long-lived worker has warned of before.
    warnings.simplefilter("default", RsaWarning)
    # `catch_warnings` would mix up the tasks that a Dask worker runs on its threads.
    if getattr(warnings.showwarning, "func", None) is not _collect:
        warnings.showwarning = partial(_collect, warnings.showwarning)
    return _holding_warnings(work)


def showing_collected(value: Any, collected: list[Warning]) -> Any:
    """Give the warnings from `collecting_warnings` again, and return its result."""
    for warning in collected:
        warn(warning)
    return value


def _holding_warnings(work: Callable[[], Any]) -> tuple[Any, list[Warning]]:
    with Collected(holds=Warning) as collected:
        return work(), collected.all


def _collect(show: Callable[..., None], message: Warning | str, *place: Any, **more: Any) -> None:
    if is_holding_all():
        warn(str(message))
    else:
        show(message, *place, **more)


def _process() -> tuple[str, int]:
    """A fork keeps the first, and a process on another machine may have the same second."""
    return _IMPORT_ID, os.getpid()


def _on_worker(caller: tuple[str, int], work: Callable[[], Any]) -> tuple[Any, list[Warning]]:
    """In the caller's own process, other packages warn directly, under the caller's filters."""
    return _holding_warnings(work) if caller == _process() else collecting_warnings(work)


@dataclass
class WarningRelay:
    """Wraps an executor, so that taking a task's result shows the task's warnings."""

    executor: Any

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        work = partial(_on_worker, _process(), partial(function, *arguments))
        return _RelayedFuture(self.executor.submit(work, **options))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.executor, name)


@dataclass
class _RelayedFuture:
    future: Any

    def result(self) -> Any:
        return showing_collected(*self.future.result())

    def __getattr__(self, name: str) -> Any:
        return getattr(self.future, name)
