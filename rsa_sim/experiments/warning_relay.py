"""Collecting the warnings that work gives on a worker, to show them in the main process."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rsa_sim.errors import RsaWarning

_thread = threading.local()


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
        warnings.showwarning(text, RsaWarning, "a worker", 0)
    return value


def _collect(show: Callable[..., None], message: Warning | str, *place: Any, **more: Any) -> None:
    if (texts := getattr(_thread, "texts", None)) is None:
        show(message, *place, **more)
    else:
        texts.append(str(message))


@dataclass
class WarningRelay:
    """Wraps an executor, so that taking a task's result shows the task's warnings."""

    executor: Any

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        work = partial(collecting_warnings, partial(function, *arguments))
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
