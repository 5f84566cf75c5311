"""Running a user's code in a process of its own, where nothing else draws random numbers.

The threads of a Dask worker share `random` and `numpy.random`, and Dask draws from them too. A
worker is a daemon, to which `multiprocessing` allows no children, so this uses `subprocess`.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from typing import TypeVar

from rsa_sim.errors import RsaError, warn

T = TypeVar("T")

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_of_thread = threading.local()


def in_child_process(work: Callable[[], T]) -> T:
    """Each thread keeps its child, as starting one may mean importing torch."""
    if getattr(_of_thread, "child", None) is None or _of_thread.child.poll() is not None:
        _of_thread.child = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
    child = _of_thread.child
    try:
        pickle.dump(work, child.stdin)
        child.stdin.flush()
        answer: tuple[T | RsaError, list[str]] = pickle.load(child.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise RsaError("the process that ran the episodes died; see the worker's log") from None
    result, warnings = answer
    for warning in warnings:
        warn(warning)
    if isinstance(result, RsaError):
        raise result
    return result


def serve() -> None:
    """Answer the parent until it goes away."""
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # What an agent prints must not mix with the answers.
        while True:
            try:
                work = pickle.load(sys.stdin.buffer)
            except EOFError:
                return
            with warnings.catch_warnings(record=True) as caught:
                try:
                    result = work()
                except RsaError as error:
                    result = error
            pickle.dump((result, [str(warning.message) for warning in caught]), answers)
            answers.flush()
