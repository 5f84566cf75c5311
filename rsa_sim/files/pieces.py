"""Traces in pieces, each of which can be read in any process."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

from rsa_sim.engine.trace import Trace, TraceLike, amended, as_trace, data_of
from rsa_sim.errors import Cause, CutOffWarning, RsaError, RsaWarning, brief, warn
from rsa_sim.logic.seconds import checked_dt, is_same_dt

# Warnings travel among the traces, so that they reach the user from a worker too.
Piece = Iterable[Trace | RsaWarning]

# A piece ends at whichever of these it reaches first.
_PIECE_TRACES = 1000
_PIECE_STEPS = 200_000


class TraceStream(Iterator[Trace]):
    """An iterator of traces whose unread pieces an audit can hand to workers."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._unread = iter(pieces)
        self._current: Iterator[Trace | RsaWarning] = iter(())
        self._warnings: list[RsaWarning] = []  # Those of the latest trace, or else of the first.
        self._has_begun = False

    def __next__(self) -> Trace:
        while True:
            item = next(self._current, None)
            if item is None:
                self._current = iter(next(self._unread))
            elif isinstance(item, Trace):
                if self._has_begun:
                    self._warnings = []
                self._has_begun = True
                data_of(item).source_warnings = self._warnings
                return item
            else:
                if isinstance(item, CutOffWarning | Cause):
                    self._warnings.append(item)
                warn(str(item))

    def _pieces(self) -> Iterator[Piece]:
        return chain(in_pieces(self._current), self._unread)

    def __repr__(self) -> str:
        return "<iterator of Trace>"


def with_dt(trace: Trace, dt: float | None) -> Trace:
    """The trace with a given `dt`, unless it has a clock. One with another `dt` is refused."""
    dt = checked_dt(dt)
    data = data_of(trace)
    if dt and data.dt and not is_same_dt(dt, data.dt):
        raise RsaError(
            f"trace {brief(trace.name)} was recorded with steps of {data.dt:.10g} s, so dt cannot "
            f"be {dt:.10g}; leave it out"
        )
    if dt is None or data.dt or data.times is not None or data.has_time_column:
        return trace
    clocked = amended(trace)
    data_of(clocked).dt = dt
    return clocked


@dataclass
class PieceWithDt:
    """Gives its traces a `dt`, wherever they are read."""

    piece: Piece
    dt: float

    def __iter__(self) -> Iterator[Trace | RsaWarning]:
        return (with_dt(item, self.dt) if isinstance(item, Trace) else item for item in self.piece)


def pieces_of(traces: Iterable[TraceLike] | Mapping[str, TraceLike]) -> Iterator[Piece]:
    if isinstance(traces, TraceStream):
        return traces._pieces()  # noqa: SLF001
    if isinstance(traces, Trace | str | bytes) or not isinstance(traces, Iterable):
        hint = (
            "put it in a list" if isinstance(traces, Trace) else "for a file, use read_traces(path)"
        )
        raise RsaError(f"traces is a collection of traces, not {brief(traces)}; {hint}")
    return in_pieces(_checked(traces))


def in_pieces(items: Iterable[Trace | RsaWarning]) -> Iterator[Piece]:
    piece = []
    steps = 0
    for item in items:
        piece.append(item)
        steps += data_of(item).length if isinstance(item, Trace) else 0
        if len(piece) >= _PIECE_TRACES or steps >= _PIECE_STEPS:
            yield piece
            piece = []
            steps = 0
    if piece:
        yield piece


def _checked(traces: Iterable[TraceLike] | Mapping[str, TraceLike]) -> Piece:
    named = isinstance(traces, Mapping)
    carried: Iterable[RsaWarning] = ()
    for key, trace in traces.items() if isinstance(traces, Mapping) else enumerate(traces):
        try:
            checked = as_trace(trace)
        except RsaError as error:
            raise RsaError(f"trace {brief(key)}: {error}") from None
        yield from carried  # The earlier trace's are known only once the next has been drawn.
        carried = data_of(checked).source_warnings
        yield amended(checked, name=str(key)) if named else checked
    yield from carried
