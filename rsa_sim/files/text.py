"""Reads a UTF-8 file as blocks of text lines, whether gzipped or not, and with any line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief

PathLike = str | os.PathLike[str]
STDIN = "-"
BLOCK_BYTES = 1 << 20

_GZIP_START = b"\x1f\x8b"
_LINE_ENDS = re.compile(rb"(?<!\r)\r++\n|\r")


class Block(NamedTuple):
    """Whole lines, the first of which has the number `line`."""

    line: int
    data: bytes


def as_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise RsaError(f"expected the path of a file, not {brief(path)}")
    return os.fsdecode(path)


def shown(path: str) -> str:
    return "standard input" if path == STDIN else path


def extension(path: str) -> str:
    return Path(path.lower().removesuffix(".gz")).suffix


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put a file's name, or a key, in front of any error's message."""
    try:
        yield
    except RsaError as error:
        raise RsaError(f"{place}: {error}") from None


def is_plain_file(path: str) -> bool:
    """Whether it can be read in any order, unlike a pipe or gzipped data."""
    if path == STDIN or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(2) != _GZIP_START


def raw_blocks(path: str) -> Iterator[bytes]:
    """A file's bytes, unzipped."""
    try:
        with open(0 if path == STDIN else path, "rb", closefd=path != STDIN) as file:
            stream: io.BufferedIOBase = file
            if file.peek(2).startswith(_GZIP_START):
                stream = gzip.GzipFile(fileobj=file)
            yield from iter(lambda: stream.read(BLOCK_BYTES), b"")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise RsaError(f"the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise RsaError(f"cannot read it: {error.strerror or error}") from None


def line_blocks(raw: Iterator[bytes]) -> Iterator[Block]:
    """Blocks of whole lines that end in \\n. They are not decoded yet."""
    line = 1
    waiting: list[bytes] = []
    for block in raw:
        cut = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
        if cut:
            data = _normalized(b"".join([*waiting, block[:cut]]))
            yield Block(line, data)
            # NumPy counts the line ends several times quicker than `bytes.count`.
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            waiting = []
        waiting.append(block[cut:])
        if sum(map(len, waiting)) > limits.LINE_BYTES:
            raise RsaError(f"line {line} is longer than the limit of {limits.LINE_BYTES:,} bytes")
    if any(waiting):
        yield Block(line, _normalized(b"".join(waiting)))


def decoded(data: bytes, line: int = 1) -> str:
    """The text of UTF-8 bytes. `line` is the number of their first line, for an error."""
    try:
        text = data.decode()
        # UTF-16 of plain letters is valid UTF-8 too, with a NUL beside each letter.
        bad = data.find(b"\0")
    except UnicodeDecodeError as error:
        bad = error.start
    if bad >= 0:
        number = line + data.count(b"\n", 0, bad)
        raise RsaError(
            f"line {number} is not UTF-8 text; save it as UTF-8 (a spreadsheet as CSV UTF-8), and "
            "unpack it if it is compressed other than by gzip"
        )
    return text


def read_text(
    path: str, blocks: Iterator[Block] | None = None, limit: int = limits.SCENARIO_BYTES
) -> str:
    """A whole file, of at most `limit` bytes. `blocks` are its blocks, if it is open already."""
    whole = bytearray()
    for _, data in blocks or line_blocks(raw_blocks(path)):
        whole += data
        if len(whole) > limit:
            raise RsaError(f"it is larger than the limit of {limit:,} bytes")
    return decoded(bytes(whole))


def _normalized(data: bytes) -> bytes:
    if b"\r" in data:
        data = _LINE_ENDS.sub(b"\n", data)
    if b"\xef" in data:  # Joining files leaves a byte-order mark at the start of each.
        data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data
