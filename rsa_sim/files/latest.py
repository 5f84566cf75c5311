"""`--last`: the last traces of a source, in memory that does not grow with the rest."""

import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO

from rsa_sim.engine.trace import Trace
from rsa_sim.errors import CutOffWarning, RsaWarning, UnendedWarning
from rsa_sim.files.pieces import Piece

_BYTES_IN_MEMORY = 1 << 20


def latest(pieces: Iterable[Piece], count: int) -> Iterator[Piece]:
    """The last `count` finished traces, with the interrupted ones among or after them.

    If there are fewer, it is all the traces. Warnings about reading the source are all kept.
    """
    window: deque[tuple[Piece, int, list[RsaWarning]]] = deque()
    finished = 0
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        for piece in pieces:
            items = list(piece)
            found = sum(map(_is_finished, items))
            # Any number of pieces may have only interrupted traces, so those wait on disk.
            window.append((piece if found else _Stored(piece, file), found, _warnings(items)))
            finished += found
            while finished - window[0][1] >= count:
                _, found, warnings = window.popleft()
                finished -= found
                if warnings:
                    yield warnings
        if finished >= count:
            items = list(window.popleft()[0])
            first = [n for n, item in enumerate(items) if _is_finished(item)][finished - count]
            yield [*_warnings(items[:first]), *items[first:]]
        for piece, _, _ in window:
            yield list(piece) if isinstance(piece, _Stored) else piece


def _is_finished(item: Trace | RsaWarning) -> bool:
    return isinstance(item, Trace) and item.ended != "interrupted"


def _warnings(items: list[Trace | RsaWarning]) -> list[RsaWarning]:
    """Without those that stand for an episode."""
    warnings = (item for item in items if isinstance(item, RsaWarning))
    return [item for item in warnings if not isinstance(item, CutOffWarning | UnendedWarning)]


class _Stored:
    def __init__(self, piece: Piece, file: IO[bytes]) -> None:
        self._file = file
        self._offset = file.tell()
        pickle.dump(piece, file)

    def __iter__(self) -> Iterator[Trace | RsaWarning]:
        self._file.seek(self._offset)
        yield from pickle.load(self._file)
