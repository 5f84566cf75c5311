"""Appends to an episode log safely, even if processes share it, one is killed or the disk fills."""

import atexit
import os
import secrets
import stat
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.errors import RsaError, counted, warn
from rsa_sim.files.log.format import FORMAT, episode_line, starts_log
from rsa_sim.files.text import BLOCK_BYTES, PathLike, as_path

if sys.platform != "win32":
    import fcntl

MOST_WAITING_BYTES = 64 << 20  # Of the lines that could not be written yet.

_FLAGS = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)
_COMPRESSED = (".gz", ".gzip", ".bz2", ".xz", ".lzma", ".zip", ".zst", ".zstd", ".lz4")
# It stands in for a lost episode. An audit reads it as a line that was cut off.
_LOST_LINE = b'{"format":"' + FORMAT.encode() + b'",\n'


class LogFile:
    """Holds no open file, so it survives a fork, a pickle and a rotated log.

    Lines that cannot be written wait in memory, and each later `append` tries them again.
    Call `close` at the end, which raises if any were lost.

    Args:
        path: The log, which may exist already.
        creates: Whether to make the file now. Otherwise the first line makes it.
    """

    def __init__(self, path: PathLike, *, creates: bool = False) -> None:
        self.path = os.path.abspath(as_path(path))
        self._forget_waiting()
        try:
            head = _head_of(self.path, creates)
        except OSError as error:
            raise RsaError(f"cannot write the log {as_path(path)}: {error.strerror}") from None
        if head.strip() not in (b"", b"{") and not starts_log(head):
            raise RsaError(
                f"{as_path(path)} exists and is not a plain episode log; choose another path"
            )
        if (suffix := os.path.splitext(self.path)[1]).lower() in _COMPRESSED:
            warn(
                f"the log {as_path(path)} is written as plain text, whatever its name says; "
                f"leave out {suffix}, and compress the log when the run is over"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.path = state["path"]
        self._forget_waiting()

    def append(self, lines: bytes) -> None:
        """Unless writing fails, the lines are with the operating system when this returns."""
        if self._process != os.getpid():
            self._forget_waiting()
        had_failed = self._cause is not None
        self._waiting.extend(lines.splitlines(keepends=True))
        self._waiting_bytes += len(lines)
        self._write_waiting()
        while self._waiting_bytes > MOST_WAITING_BYTES:
            self._lose_latest()
        if self._cause is not None and not had_failed:
            atexit.register(self.close)  # Many programs never close their env.
            warn(
                f"cannot write to the log {self.path}: {self._cause}; the run goes on, and up to "
                f"{MOST_WAITING_BYTES >> 20} MiB of episodes wait until writing works again"
            )

    def close(self) -> None:
        """Try the waiting lines for the last time, and raise if any episode is not in the log."""
        if self._process != os.getpid():
            self._forget_waiting()
        self._write_waiting()
        while self._waiting:
            self._lose_latest()
        self._write_waiting()  # The short lines that stand in for lost ones may still fit.
        lost = self.lost
        cause = self._cause
        self._forget_waiting()
        atexit.unregister(self.close)
        if lost:
            raise RsaError(
                f"cannot write the log {self.path}: {cause}; it lacks {counted(lost, 'episode')}"
            )

    def _forget_waiting(self) -> None:
        """A copy or a fork starts so too, as the original writes the lines that were waiting."""
        self.lost = 0  # The episodes that will never be written.
        self._unmarked = 0  # Those of them for which no line stands in yet.
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._cause: str | None = None
        self._process = os.getpid()

    def _lose_latest(self) -> None:
        self._waiting_bytes -= len(self._waiting.pop())
        self.lost += 1
        self._unmarked += 1

    def _write_waiting(self) -> None:
        if not (self._waiting or self._unmarked):
            return
        try:
            with (
                open(os.open(self.path, _FLAGS | os.O_CREAT, 0o666), "r+b", buffering=0) as file,
                _locked(file.fileno()),
            ):
                if os.fstat(file.fileno()).st_size:
                    file.seek(-1, os.SEEK_END)
                    if file.read(1) != b"\n":
                        _write_line(file.fileno(), b"\n")  # A torn line must not swallow the next.
                while self._waiting:
                    self._write_first(file.fileno())
                while self._unmarked:
                    _write_line(file.fileno(), _LOST_LINE)
                    self._unmarked -= 1
        except OSError as error:
            self._cause = error.strerror or str(error)

    def _write_first(self, descriptor: int) -> None:
        # Ctrl-C often comes just after a write. A line that still waited would be written twice.
        line = self._waiting.popleft()
        try:
            _write_line(descriptor, line)
        except OSError:
            self._waiting.appendleft(line)
            raise
        self._waiting_bytes -= len(line)


def _head_of(path: str, creates: bool) -> bytes:
    """The start of the file, which may be absent. It raises if the file could not be written."""
    try:
        descriptor = os.open(path, _FLAGS | (os.O_CREAT if creates else 0), 0o666)
    except FileNotFoundError:
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
        return b""
    with open(descriptor, "rb") as file:
        is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        return file.read(BLOCK_BYTES).removeprefix(b"\xef\xbb\xbf") if is_file else b""


def _write_line(descriptor: int, line: bytes) -> None:
    """Write all of the line, or take back the part that fitted."""
    written = os.write(descriptor, line)
    if written == len(line):
        return
    start = os.fstat(descriptor).st_size - written
    try:
        while written < len(line):
            written += os.write(descriptor, line[written:])
    except OSError:
        with suppress(OSError):
            # Where there are no locks, another process may have added a line since.
            if os.lseek(descriptor, 0, os.SEEK_CUR) == os.fstat(descriptor).st_size:
                os.ftruncate(descriptor, start)
        raise


@contextmanager
def _locked(descriptor: int) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    with suppress(OSError):  # Some network file systems have no locks.
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        yield
    finally:
        # Closing would not unlock if another thread has forked, as the child has the file too.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)


class LogWriter:
    """Writes one wrapper's episodes. A write that fails never stops the run before `close`."""

    def __init__(self, path: PathLike) -> None:
        self._file = LogFile(path, creates=True)
        self._first_episode: int | None = None
        self._new_identity()

    def write(self, result: Assessment, episode: int, agent: Any) -> None:
        if self._process != os.getpid():
            self._new_identity()
        if self._first_episode is None:
            self._first_episode = episode
        self._file.append(episode_line(result, self._writer, episode - self._first_episode, agent))

    def close(self) -> None:
        """Raise if an episode could not be written."""
        self._file.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._new_identity()

    def _new_identity(self) -> None:
        """A copy, in this process or another, gets its own writer id and episode count."""
        self._writer = secrets.token_hex(4)
        self._process = os.getpid()
        self._first_episode = None
