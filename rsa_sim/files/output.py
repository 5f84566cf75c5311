"""Writing a report whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterable
from contextlib import suppress

from rsa_sim.errors import RsaError
from rsa_sim.files.text import STDIN, extension
from rsa_sim.files.trace_files import EXTENSIONS


def check_output(path: str, inputs: Iterable[str]) -> None:
    """Refuse, before the work begins, a path that cannot or must not be written."""
    if path == STDIN or os.path.isdir(path):
        raise RsaError(f"cannot write {path}: give the name of a file")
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


def check_report(path: str, inputs: Iterable[str]) -> None:
    """Also refuse a data file, which may be read indirectly, as a log's scenario is for its map."""
    check_output(path, inputs)
    if extension(path) in EXTENSIONS and os.path.exists(path):
        raise RsaError(f"will not write a report over {path}; choose another name")


def write_whole(path: str, data: bytes) -> None:
    is_device = os.path.exists(path) and not os.path.isfile(path)
    final = os.path.realpath(path)
    draft = (
        path if is_device else os.path.join(os.path.dirname(final), f".{secrets.token_hex(8)}.part")
    )
    try:
        with open(draft, "wb") as file:
            file.write(data)
        if not is_device:
            os.replace(draft, final)
    except OSError as error:
        raise RsaError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not is_device:
            with suppress(OSError):
                os.remove(draft)
