"""Collecting the warnings that work gives on a worker, to show them in the main process."""

import os
import secrets
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rsa_sim.errors import RsaWarning, warn

_thread = threading.local()
_IMPORT_ID = secrets.token_hex(8)


def collecting_warnings(work: Callable[[], Any]) -> tuple[Any, list[str]]:
    """The result of `work`, and the texts of its warnings."""
    # Setting a filter also makes Python forget what a long-lived worker has warned of before.
    warnings.simplefilter("default", RsaWarning)
    # `catch_warnings` would mix up the tasks that a Dask worker runs on its threads.
    if getattr(warnings.showwarning, "func", None) is not _collect:
        warnings.showwarning = partial(_collect, warnings.showwarning)
    _thread.texts = []
    try:
        return work(), _thread.texts
    finally:
        _thread.texts = None


def showing_collected(value: Any, texts: list[str]) -> Any:
    """Show the warnings from `collecting_warnings`, and return its result."""
    for text in texts:
        warn(text)
    return value


def _collect(show: Callable[..., None], message: Warning | str, *place: Any, **more: Any) -> None:
    if (texts := getattr(_thread, "texts", None)) is None:
        show(message, *place, **more)
    else:
        texts.append(str(message))


def _process() -> tuple[str, int]:
    """A fork keeps the first, and a process on another machine may have the same second."""
    return _IMPORT_ID, os.getpid()


def _on_worker(caller: tuple[str, int], work: Callable[[], Any]) -> tuple[Any, list[str]]:
    """A thread of the caller's own process warns directly, under the caller's filters."""
    return (work(), []) if caller == _process() else collecting_warnings(work)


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
