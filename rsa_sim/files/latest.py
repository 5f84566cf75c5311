"""`--last`: the last traces of a source, in memory that does not grow with the rest."""

import pickle
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import CutOffWarning, RsaWarning, UnendedWarning
from rsa_sim.files.pieces import Piece

_BYTES_IN_MEMORY = 1 << 20

_ByAgent = Counter[str | None]


def latest(pieces: Iterable[Piece], count: int) -> Iterator[Piece]:
    """Each agent's last `count` finished traces, with its interrupted ones among or after them.

    If there are fewer, it is all its traces. Warnings about reading the source are all kept.
    """
    window: deque[tuple[Piece, _ByAgent, list[RsaWarning]]] = deque()
    finished: _ByAgent = Counter()  # In the window.
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        for piece in pieces:
            items = list(piece)
            found = _finished(items)
            finished.update(found)
            # Any number of pieces may follow an agent's last finished trace, so those wait on disk.
            is_brief = found.total() and len(finished) == 1
            window.append((piece if is_brief else _Stored(piece, file), found, _warnings(items)))
            while finished and all(n - window[0][1][a] >= count for a, n in finished.items()):
                _, found, warnings = window.popleft()
                finished.subtract(found)
                if warnings:
                    yield warnings
        for piece, _, _ in window:
            if all(number < count for number in finished.values()):
                yield list(piece) if isinstance(piece, _Stored) else piece
            else:
                yield list(_wanted(piece, finished, count))


def _finished(items: list[Trace | RsaWarning]) -> _ByAgent:
    """It has a 0 for an agent whose traces were all interrupted."""
    found: _ByAgent = Counter()
    for item in items:
        if isinstance(item, Trace):
            found[data_of(item).agent] += item.ended != "interrupted"
    return found


def _wanted(piece: Piece, left: _ByAgent, count: int) -> Iterator[Trace | RsaWarning]:
    """`left` has the finished traces that are still to come, and is counted down."""
    for item in piece:
        if isinstance(item, Trace):
            agent = data_of(item).agent
            left[agent] -= item.ended != "interrupted"
            if left[agent] < count:
                yield item
        elif _warnings([item]) or min(left.values()) < count:  # A lost line may be any agent's.
            yield item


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
