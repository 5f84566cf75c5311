"""Every Python warning of a command, from here or a worker: shown once, and kept for the result."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from rsa_sim.cli.streams import tell
from rsa_sim.errors import RsaError, RsaWarning

_COLOUR = re.compile(r"\x1b\[\d+m")  # Gymnasium colours its warnings.
_given: dict[str, None] = {}
_task = threading.local()


def warnings_given() -> list[str]:
    """The texts of the running command's warnings so far."""
    return list(_given)


@contextmanager
def showing_warnings() -> Iterator[None]:
    _given.clear()
    with warnings.catch_warnings():
        _listen()
        yield


@contextmanager
def speaking_of(subject: str) -> Iterator[None]:
    """Start each warning and error with what it is about."""
    _task.prefix = f"{subject}: "
    try:
        yield
    except RsaError as error:
        raise RsaError(f"{subject}: {error}") from None
    finally:
        _task.prefix = ""


def _listen() -> None:
    # Setting a filter also makes Python forget what a long-lived worker has warned of before.
    warnings.simplefilter("default", RsaWarning)
    warnings.showwarning = _hear


def _hear(message: Warning | str, *place: Any, **more: Any) -> None:
    text = _COLOUR.sub("", str(message))
    if (heard := getattr(_task, "heard", None)) is not None:
        heard.append(text)
    elif (text := getattr(_task, "prefix", "") + text) not in _given:
        _given[text] = None
        tell("warning", text)


def _with_its_warnings(work: Callable[[], Any]) -> tuple[Any, list[str]]:
    # `catch_warnings` would mix up the tasks that a Dask worker runs on its threads.
    _listen()
    _task.heard = []
    try:
        return work(), _task.heard
    finally:
        _task.heard = None


@dataclass
class WarningRelay:
    """An executor that brings home the warnings that work gives on another one's workers."""

    executor: Any

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        work = partial(_with_its_warnings, partial(function, *arguments))
        return _RelayedFuture(self.executor.submit(work, **options))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.executor, name)


@dataclass
class _RelayedFuture:
    future: Any

    def result(self) -> Any:
        value, heard = self.future.result()
        for text in heard:
            _hear(text)
        return value

    def __getattr__(self, name: str) -> Any:
        return getattr(self.future, name)
