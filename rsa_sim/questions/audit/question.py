"""`audit`: checking many traces piece by piece, in this process or on an executor."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import Any, Protocol, TypeVar

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules, RuleSet
from rsa_sim.engine.selection import Given, select
from rsa_sim.engine.trace import Trace, TraceLike, amended, as_trace, data_of
from rsa_sim.errors import Collected, CutOffWarning, RsaError, RsaWarning, brief, warn
from rsa_sim.questions.audit.batch import Batch, Describe, Extras, Piece
from rsa_sim.questions.audit.counting.screening import screened
from rsa_sim.questions.audit.groups import Grouping, checked_by
from rsa_sim.questions.audit.merging import Totals
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.audit.tightest import check_is_used

_PIECE_TRACES = 1000
_PIECE_STEPS = 200_000
_LEAST_IN_FLIGHT = 32
_BYTES_IN_MEMORY = 1 << 20

T = TypeVar("T")
R = TypeVar("R")


class Executor(Protocol):
    """A `concurrent.futures` executor, or a `dask.distributed.Client`."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


class TraceStream(Iterator[Trace]):
    """An iterator of traces whose unread pieces an audit can hand to workers."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._unread = iter(pieces)
        self._current: Iterator[Trace | RsaWarning] = iter(())

    def __next__(self) -> Trace:
        cut_off: list[RsaWarning] = []
        while True:
            item = next(self._current, None)
            if item is None:
                self._current = iter(next(self._unread))
            elif isinstance(item, Trace):
                if cut_off:  # So that they still count in an audit of a list of the traces.
                    data_of(item).cut_off = tuple(cut_off)
                return item
            else:
                if isinstance(item, CutOffWarning):
                    cut_off.append(item)
                warn(str(item))

    def _pieces(self) -> Iterator[Piece]:
        return chain(in_pieces(self._current), self._unread)

    def __repr__(self) -> str:
        return "<iterator of Trace>"


def audit(
    rules: Rules | None,
    traces: Iterable[TraceLike] | Mapping[str, TraceLike],
    *,
    executor: Executor | None = None,
    define: Define | None = None,
    require: float | Mapping[str, float] | None = None,
    by: str | Sequence[str] | None = None,
    tightest: str | None = None,
    episodes: bool = False,
) -> Summary:
    """Tally each rule's outcomes over traces, which are streamed.

    Args:
        rules: One rule, a list of rules, or a mapping from name to rule. With None, the episodes
            of a log are audited under their own.
        traces: Traces, or the steps of each; a mapping names them. See also `read_traces`.
        executor: A `concurrent.futures` executor or a Dask client. The result is the same.
        define: Names for expressions and conditions, as in `assess`.
        require: The rate that every rule must reach in order to pass, or rates by rule name.
        by: "file", "agent", a condition's name, or a list of these. Each group gets a tally of its
            own in `summary.groups`, and a rule passes only if it passes in every group.
        tightest: The name of a definition that is a plain number. `summary[rule].tightest` then
            has the value beyond which the rule holds on every trace.
        episodes: Keep a row for each trace, for `summary.episodes()` and for a paired `compare`.

    >>> traces = 99 * [[{"drive"}]] + [[{"crash"}]]
    >>> summary = audit({"safe": "G !crash"}, traces, require=0.9)
    >>> summary["safe"].rate, summary.holds, summary.passes
    (0.99, False, True)
    """
    pieces, given = pieces_of(traces), select(rules, define, (), require)
    return summarise(pieces, given, executor=executor, by=by, tightest=tightest, episodes=episodes)


def pieces_of(traces: Iterable[TraceLike] | Mapping[str, TraceLike]) -> Iterator[Piece]:
    if isinstance(traces, TraceStream):
        return traces._pieces()  # noqa: SLF001
    if isinstance(traces, Trace | str | bytes) or not isinstance(traces, Iterable):
        hint = (
            "put it in a list" if isinstance(traces, Trace) else "for a file, use read_traces(path)"
        )
        raise RsaError(f"traces is a collection of traces, not {brief(traces)}; {hint}")
    return in_pieces(_checked(traces))


def summarise(
    pieces: Iterable[Piece],
    rules: Given,
    *,
    executor: Executor | None = None,
    describe: Describe | None = None,
    on_batch: Callable[[Batch], None] = lambda _: None,
    by: str | Sequence[str] | None = None,
    tightest: str | None = None,
    episodes: bool = False,
    collected: Collected | None = None,
) -> Summary:
    """`on_batch` gets each batch in order, with what `describe` gave for each of its traces.

    `collected` has the warnings and causes of the work that came before, such as a set-up.
    """
    if not isinstance(tightest, str | None):
        raise RsaError(f"tightest is the name of a definition, not {brief(tightest)}")
    if tightest is not None and isinstance(rules, RuleSet):  # Before any episode is run.
        check_is_used(tightest, [rules])
    extras = Extras(checked_by(by), tightest, bool(episodes))
    totals = Totals(rules, extras, collected)
    work = partial(Batch, rules=rules, describe=describe, extras=extras)
    with totals.notices.collected, SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        grouping = Grouping(extras.by, file) if extras.by else None
        batches = in_order(work, pieces, executor)
        for batch in screened(batches, within_files="file" in extras.by):
            totals.add(batch)
            if grouping:
                grouping.add(batch)
            on_batch(batch)
        if not totals.traces:
            raise RsaError("there is no trace to audit")
        if grouping:
            totals.add_to_groups(grouping.batches())
            keys = sorted(totals.groups, key=grouping.order_of)
            totals.groups = {key: totals.groups[key] for key in keys}
    totals.finish()
    return Summary(totals)


def in_pieces(items: Iterable[Trace | RsaWarning]) -> Iterator[Piece]:
    piece, steps = [], 0
    for item in items:
        piece.append(item)
        steps += data_of(item).length if isinstance(item, Trace) else 0
        if len(piece) >= _PIECE_TRACES or steps >= _PIECE_STEPS:
            yield piece
            piece, steps = [], 0
    if piece:
        yield piece


def _checked(traces: Iterable[TraceLike] | Mapping[str, TraceLike]) -> Piece:
    named = isinstance(traces, Mapping)
    for key, trace in traces.items() if isinstance(traces, Mapping) else enumerate(traces):
        try:
            checked = as_trace(trace)
        except RsaError as error:
            raise RsaError(f"trace {brief(key)}: {error}") from None
        yield from data_of(checked).cut_off
        yield amended(checked, name=str(key)) if named else checked


def in_order(
    work: Callable[[T], R], items: Iterable[T], executor: Executor | None
) -> Generator[R, None, None]:
    """Like `executor.map`, which would read all of `items` before it gave a result."""
    if executor is None:
        yield from map(work, items)
        return
    workers, submit = _workers_and_submit(executor)
    most = max(_LEAST_IN_FLIGHT, 2 * workers)
    running: deque[Any] = deque()
    try:
        for item in items:
            running.append(submit(partial(work, item)))
            while running and (len(running) >= most or running[0].done()):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def _workers_and_submit(executor: Any) -> tuple[int, Callable[..., Any]]:
    if not hasattr(executor, "submit"):
        raise RsaError(
            f"executor is a concurrent.futures executor or a Dask client, not {brief(executor)}"
        )
    if hasattr(executor, "nthreads"):  # Dask, which would otherwise hash every piece.
        return sum(executor.nthreads().values()), partial(executor.submit, pure=False)
    return int(getattr(executor, "_max_workers", 0)), executor.submit
