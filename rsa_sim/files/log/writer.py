"""Appends to an episode log safely, even if several processes share it and one is killed."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.errors import RsaError, warn
from rsa_sim.files.log.format import episode_line, starts_log
from rsa_sim.files.text import BLOCK_BYTES, PathLike, as_path

if sys.platform != "win32":
    import fcntl

_FLAGS = os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
_COMPRESSED = (".gz", ".gzip", ".bz2", ".xz", ".lzma", ".zip", ".zst", ".zstd", ".lz4")


class LogFile:
    """Holds no open file, so it survives a fork, a pickle and a rotated log."""

    def __init__(self, path: PathLike) -> None:
        self.path = os.path.abspath(as_path(path))
        try:
            with open(os.open(self.path, _FLAGS, 0o666), "rb") as file:
                is_file = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
                head = file.read(BLOCK_BYTES).removeprefix(b"\xef\xbb\xbf") if is_file else b""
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

    def append(self, lines: bytes) -> None:
        """The lines are with the operating system when this returns."""
        with (
            open(os.open(self.path, _FLAGS, 0o666), "r+b", buffering=0) as file,
            _locked(file.fileno()),
        ):
            if os.fstat(file.fileno()).st_size:
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    lines = b"\n" + lines  # A torn line must not swallow this one.
            while lines:
                lines = lines[os.write(file.fileno(), lines) :]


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
    """Writes one wrapper's episodes. A write that fails gives a warning, and the run goes on."""

    def __init__(self, path: PathLike) -> None:
        self._file = LogFile(path)
        self._failing = False
        self._first_episode: int | None = None
        self._new_identity()

    def write(self, result: Assessment, episode: int, agent: Any) -> None:
        if self._process != os.getpid():
            self._new_identity()
        if self._first_episode is None:
            self._first_episode = episode
        line = episode_line(result, self._writer, episode - self._first_episode, agent)
        try:
            self._file.append(line)
        except OSError as error:
            if not self._failing:
                self._failing = True
                warn(
                    f"cannot write to the log {self._file.path}: {error.strerror}; the run goes "
                    "on, and its episodes are missing from the log until writing works again"
                )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._new_identity()

    def _new_identity(self) -> None:
        """A copy, in this process or another, gets its own writer id and episode count."""
        self._writer, self._process = secrets.token_hex(4), os.getpid()
        self._first_episode = None
