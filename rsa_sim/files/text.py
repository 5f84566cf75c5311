"""Reads a file as blocks of text lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief, warn

PathLike = str | os.PathLike[str]
STDIN = "-"
BLOCK_BYTES = 1 << 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\x93NUMPY": "a NumPy array; pass its columns to Trace.from_columns",
}
_LINE_ENDS = re.compile(rb"(?<!\r)\r++\n|\r")
# Other code pages put letters where Windows-1252 has these, or make whole words of accents.
_ODD_IN_1252 = re.compile(
    r"\ufffd|[A-Za-z][\u201a\u0192\u201e\u2021\u02c6\u2030\u2039\u02dc]"
    r"|[a-z][\u0160\u0152\u017d\u0178]|[\xa1-\xaa\xac-\xba\xbc-\xff]{4}"
)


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


def raw_blocks(path: str) -> Iterator[bytes]:
    """A file's bytes, unzipped."""
    try:
        with open(0 if path == STDIN else path, "rb", closefd=path != STDIN) as file:
            stream: io.BufferedIOBase = file
            if file.peek(2).startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=file)
            while block := stream.read(BLOCK_BYTES):
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise RsaError(f"the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise RsaError(f"cannot read it: {error.strerror or error}") from None


def line_blocks(raw: Iterator[bytes]) -> Iterator[Block]:
    """Blocks of whole lines that end in \\n, in UTF-8 or a one-byte code page."""
    line, size = 1, 0
    waiting: list[bytes] = []
    for block in _as_utf8(raw):
        cut = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
        if cut:
            data = _normalized(b"".join([*waiting, block[:cut]]))
            yield Block(line, data)
            # NumPy counts the line ends several times quicker than `bytes.count`.
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            size, waiting = 0, []
        waiting.append(block[cut:])
        if (size := size + len(block) - cut) > limits.LINE_BYTES:
            raise RsaError(f"line {line} is longer than the limit of {limits.LINE_BYTES:,} bytes")
    if size:
        yield Block(line, _normalized(b"".join(waiting)))


def decoded(data: bytes, line: int = 1) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    if (zero := data.find(b"\0")) >= 0:
        raise RsaError(
            f"line {line + data.count(10, 0, zero)} has a NUL byte: this is damaged, or not text"
        )
    try:
        return data.decode(), False
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", "replace")
        if _ODD_IN_1252.search(text) or _is_partly_utf8(data):
            raise RsaError(
                f"line {line + data.count(10, 0, error.start)} is not UTF-8, and the file does not "
                "look like Windows-1252 either; save it as UTF-8"
            ) from None
        return text, True


def _is_partly_utf8(data: bytes) -> bool:
    """Whether it has too much valid UTF-8 for Windows-1252 text to produce by chance."""
    valid = re.sub(r"[\x00-\x7f]+", "", data.decode(errors="ignore"))
    invalid = data.decode(errors="replace").count("\ufffd")
    return len(valid) >= invalid or any(character < "\u0180" for character in valid)


def guess_warning(path: str) -> str:
    return f"{shown(path)} is not UTF-8, so it was read as Windows-1252; check its accented letters"


def text_of(path: str, data: bytes, line: int = 1) -> str:
    """Like `decoded`, with a warning if the encoding is a guess."""
    text, guessed = decoded(data, line)
    if guessed:
        warn(guess_warning(path))
    return text


def read_text(
    path: str, blocks: Iterator[Block] | None = None, limit: int = limits.SCENARIO_BYTES
) -> str:
    whole = bytearray()
    for _, data in blocks or line_blocks(raw_blocks(path)):
        whole += data
        if len(whole) > limit:
            raise RsaError(f"it is larger than the limit of {limit:,} bytes")
    return text_of(path, bytes(whole))


def _normalized(data: bytes) -> bytes:
    if b"\r" in data:
        data = _LINE_ENDS.sub(b"\n", data)
    if b"\xef" in data:  # Joining files leaves a byte-order mark at the start of each.
        data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data


def _as_utf8(raw: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8; anything else as it is."""
    first = next(raw, b"")
    for magic, what in _NOT_TEXT.items():
        if first.startswith(magic):
            raise RsaError(f"it is {what}")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if first.startswith(mark)), None)
    for name, zeros in (("utf-16-le", first[1:200:2]), ("utf-16-be", first[:200:2])):
        if not encoding and zeros.count(0) > len(zeros) / 2 and first[:2].strip(b"\0"):
            encoding = name
    blocks = chain([first], raw)
    try:
        yield from map(str.encode, codecs.iterdecode(blocks, encoding)) if encoding else blocks
    except UnicodeError as error:
        raise RsaError(f"it starts as {encoding}, but is damaged or cut short: {error}") from None
