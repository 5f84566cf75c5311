"""Checking output paths before the work, and writing a report whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from rsa_sim.errors import RsaError, brief
from rsa_sim.files.text import STDIN, extension
from rsa_sim.files.trace_files import EXTENSIONS


def check_output(path: str, inputs: Iterable[str]) -> None:
    """Refuse, before the work begins, a path that is no file's or that the command also reads."""
    if path in ("", STDIN) or os.path.isdir(path):
        raise RsaError(f"cannot write {path or brief(path)}: give the name of a file")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise RsaError(f"cannot write {path}: its folder does not exist")
    for other in inputs:
        is_same = os.path.realpath(other) == os.path.realpath(path)
        with suppress(OSError):  # Hard links, and a file that is piped in.
            is_same = is_same or os.path.samestat(
                os.stat(0 if other == STDIN else other), os.stat(path)
            )
        if is_same:
            raise RsaError(
                f"will not write {path}: this command also uses that file; choose another name"
            )


def check_report(path: str | None, inputs: Iterable[str]) -> None:
    """Also refuse a data file, which may be read indirectly, as a log's scenario is for its map."""
    if path is not None:
        check_output(path, inputs)
        if extension(path) in EXTENSIONS and os.path.exists(path):
            raise RsaError(f"will not write a report over {path}; choose another name")


def check_writable(path: str | None, others: Iterable[str] = ()) -> None:
    """Refuse a path on which `write_whole` would fail, or that is one of the `others`."""
    if path is None:
        return
    check_output(path, others)
    with _draft_of(path) as draft:
        with suppress(FileNotFoundError):
            os.stat(path)  # It fails on a name that is too long, and on a loop of links.
        if draft != path:
            open(draft, "wb").close()
        elif not os.access(path, os.W_OK):  # To open a pipe would wait for its reader.
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def write_whole(path: str, data: bytes) -> None:
    with _draft_of(path) as draft:
        with open(draft, "wb") as file:
            file.write(data)
        if draft != path:
            os.replace(draft, os.path.realpath(path))


def check_new(path: str) -> None:
    """Refuse a path on which `write_new` would fail."""
    if os.path.lexists(path) and not os.path.isdir(path):
        raise RsaError(f"will not write over {path}; choose another name with --output")
    check_writable(path)


def write_new(path: str, data: bytes) -> None:
    """As `write_whole`, but never over a file, not even one that has appeared since the check."""
    check_new(path)
    open(path, "xb").close()
    try:
        write_whole(path, data)
    except BaseException:
        os.remove(path)
        raise


@contextmanager
def _draft_of(path: str) -> Iterator[str]:
    """A temporary name beside the file. A device or a pipe is written directly."""
    is_device = os.path.exists(path) and not os.path.isfile(path)
    draft = os.path.join(os.path.dirname(os.path.realpath(path)), f".{secrets.token_hex(8)}.part")
    try:
        yield path if is_device else draft
    except OSError as error:
        raise RsaError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            os.remove(draft)
