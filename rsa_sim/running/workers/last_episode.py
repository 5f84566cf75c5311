"""Each worker notes in a file which episode it has begun, so that its death can be explained."""

import mmap
import os
import signal
from contextlib import suppress

_NOTE_BYTES = 128
_note: mmap.mmap | None = None  # Mapped, so that a note costs no system call.


def start_noting(folder: str) -> None:
    """Call this once in a worker. Its parent owns `folder`."""
    global _note
    with suppress(OSError), open(os.path.join(folder, str(os.getpid())), "w+b") as file:
        file.write(b" " * _NOTE_BYTES)
        file.flush()
        _note = mmap.mmap(file.fileno(), _NOTE_BYTES)


def note_episode(number: object, seed: object) -> None:
    """Outside a worker this does nothing."""
    if _note is not None:
        text = f" in episode {number}, whose seed is {seed}"
        _note[:] = text.encode().ljust(_NOTE_BYTES)[:_NOTE_BYTES]


def death_of_worker(folder: str, process_id: int | None, status: int | None) -> str:
    """The message for a worker that ended with this exit status. A negative one is a signal."""
    place = ""
    with suppress(OSError), open(os.path.join(folder, str(process_id)), "rb") as file:
        place = file.read().decode().rstrip()
    if status is None or status >= 0:
        return f"a worker process died{place}: it exited with status {status}"
    advice = ""
    if -status == signal.SIGKILL:
        advice = ", as when memory runs out; try fewer workers"
    name = signal.strsignal(-status)
    return f"a worker process died{place}: it got signal {-status} ({name}){advice}"
