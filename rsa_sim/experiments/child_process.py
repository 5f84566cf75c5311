"""Running a user's code in a process of its own, where nothing else draws random numbers.

The threads of a Dask worker share `random` and `numpy.random`, and Dask draws from them too. A
worker is a daemon, to which `multiprocessing` allows no children, so this uses `subprocess`.
"""

import os
import pickle
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from rsa_sim.errors import RsaError
from rsa_sim.experiments.warning_relay import collecting_warnings, showing_collected

T = TypeVar("T")

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_of_thread = threading.local()


def in_child_process(work: Callable[[], T]) -> T:
    """Run `work` in this thread's child. It is kept, as starting one may import torch."""
    if getattr(_of_thread, "child", None) is None or _of_thread.child.poll() is not None:
        _of_thread.child = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        weakref.finalize(threading.current_thread(), _stop, _of_thread.child)
    child = _of_thread.child
    try:
        pickle.dump(work, child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise RsaError("the process that ran the episodes died; see the worker's log") from None
    result: T | RsaError = showing_collected(*answer)
    if isinstance(result, RsaError):
        raise result
    return result


def _stop(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()


def serve() -> None:
    """In the child: run each function that the parent sends, until the parent exits."""
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # What an agent prints must not mix with the answers.
        while True:
            try:
                work = pickle.load(sys.stdin.buffer)
            except EOFError:
                return
            try:
                answer = collecting_warnings(work)
            except RsaError as error:
                answer = error, []
            sys.stdout.flush()
            pickle.dump(answer, answers)
            answers.flush()
