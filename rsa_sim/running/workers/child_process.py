"""Running a user's code outside a worker's thread, in a process that is new for each run.

The threads of a Dask worker share `random` and `numpy.random`, and Dask draws from them too. A
worker is a daemon, to which `multiprocessing` allows no children, so this uses `subprocess`.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from rsa_sim.errors import RsaError, given_again, with_warnings
from rsa_sim.running.workers.last_episode import death_of_worker, notes_folder, start_noting

T = TypeVar("T")

_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
_IDLE_SECONDS = 5  # After so long, a child's run is taken to be over.
_of_thread = threading.local()


class _Child:
    """A process, which is stopped when nothing refers to this object any more."""

    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, notes_folder().name, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.last_used = time.monotonic()
        weakref.finalize(self, _stop, self.process, os.getpid())


def in_child_process(work: Callable[[], T], run: str) -> T:
    """Run `work` in this thread's child for that `run`.

    The child is kept for the run, as starting one may import torch. It serves no other run, as the
    user's files may have changed since it read them.
    """
    children = {
        name: child
        for name, child in getattr(_of_thread, "children", {}).items()
        if name == run or time.monotonic() - child.last_used < _IDLE_SECONDS
    }
    _of_thread.children = children
    if run not in children or children[run].process.poll() is not None:
        children[run] = _Child()
    child = children[run]
    process = child.process
    try:
        pickle.dump(work, process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        with suppress(subprocess.TimeoutExpired):
            process.wait(_IDLE_SECONDS)
        del children[run]
        raise RsaError(death_of_worker(process.pid, process.returncode)) from None
    child.last_used = time.monotonic()
    result: T | RsaError = given_again(*answer)
    if isinstance(result, RsaError):
        raise result
    return result


def _stop(process: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() == parent:  # A fork has a copy of each object.
        with suppress(OSError), process:
            process.kill()


def serve(notes: str) -> None:
    """In the child: run each function that the parent sends, until the parent exits."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it with no traceback.
    start_noting(notes)
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # What an agent prints must not mix with the answers.
        while True:
            try:
                work = pickle.load(sys.stdin.buffer)
            except EOFError:
                return
            try:
                answer = with_warnings(work, of_all_packages=True)
            except RsaError as error:
                answer = error, []
            sys.stdout.flush()
            pickle.dump(answer, answers)
            answers.flush()
