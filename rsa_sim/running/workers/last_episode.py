"""Saying why a worker died, and in which episode. Each worker notes its episode in a file."""

import mmap
import os
import signal
from contextlib import suppress
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

_NOTE_BYTES = 128
_note: mmap.mmap | None = None  # Mapped, so that a note costs no system call.


@cache
def notes_folder() -> TemporaryDirectory[str]:
    """Where the workers of this process keep their notes. It is removed at exit."""
    return TemporaryDirectory(prefix="rsa-sim-", ignore_cleanup_errors=True)


def start_noting(folder: str) -> None:
    """Call this in a worker, with its parent's `notes_folder`."""
    global _note
    if _note is not None:
        return
    with suppress(OSError), open(os.path.join(folder, str(os.getpid())), "w+b") as file:
        file.write(b" " * _NOTE_BYTES)
        file.flush()
        _note = mmap.mmap(file.fileno(), _NOTE_BYTES)


def note_episode(place: str, seed: object) -> None:
    """Note that an episode, such as "episode 27", begins. Outside a worker this does nothing."""
    if _note is not None:
        text = f" in {place}, whose seed is {seed}"
        _note[:] = text.encode().ljust(_NOTE_BYTES)[:_NOTE_BYTES]


def death_of_worker(process_id: int | None, status: int | None) -> str:
    """The message for a worker that ended with this exit status. A negative one is a signal."""
    place = ""
    with suppress(OSError), open(os.path.join(notes_folder().name, str(process_id)), "rb") as file:
        place = file.read().decode().rstrip()
    if status is None or status >= 0:
        return f"a worker process died{place}: it exited with status {status}"
    advice = ""
    if -status == signal.SIGKILL:
        advice = ", as when memory runs out; try fewer workers"
    name = signal.strsignal(-status)
    return f"a worker process died{place}: it got signal {-status} ({name}){advice}"


def stop_pool(pool: Any) -> str | None:
    """Kill the workers of a `ProcessPoolExecutor`. If one had died, return the message for it."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing.connection import wait

    processes = getattr(pool, "_processes", None)
    if not (isinstance(pool, ProcessPoolExecutor) and processes):  # With none, it has stopped.
        return None
    workers = {worker.sentinel: worker for worker in list(processes.values())}
    ended = [workers[sentinel] for sentinel in wait(workers, 0)]
    for worker in workers.values():
        worker.kill()
    # The pool waits for the rest of a half-written result until all writers are closed.
    vars(pool)["_result_queue"]._writer.close()  # noqa: SLF001
    pool.shutdown(cancel_futures=True)  # Only then is each exit status known.
    if not ended:
        return None
    # When one worker dies, the pool ends the others with SIGTERM.
    dead = min(ended, key=lambda worker: worker.exitcode == -signal.SIGTERM)
    return death_of_worker(dead.pid, dead.exitcode)
