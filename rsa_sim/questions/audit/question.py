"""`audit`: checking many traces piece by piece, in this process or on an executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from tempfile import SpooledTemporaryFile

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules, RuleSet
from rsa_sim.engine.selection import Given, select
from rsa_sim.engine.trace import TraceLike
from rsa_sim.errors import Collected, RsaError, brief
from rsa_sim.files.pieces import (
    Piece,
    pieces_of,
)
from rsa_sim.questions.audit.batch import Batch, Describe, Extras
from rsa_sim.questions.audit.counting.screening import screened
from rsa_sim.questions.audit.groups import Grouping, checked_by
from rsa_sim.questions.audit.merging import Totals
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.audit.tightest import check_is_used
from rsa_sim.running.workers.ordered import (
    Executor,
    in_order,
)

_BYTES_IN_MEMORY = 1 << 20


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
