"""`audit`: checking many traces piece by piece, in this process or on an executor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import Given, select
from rsa_sim.engine.trace import Trace, TraceLike
from rsa_sim.files.pieces import TraceStream, pieces_of
from rsa_sim.questions.audit.auditor import Auditor, Watcher
from rsa_sim.questions.audit.result import Summary
from rsa_sim.running.workers.ordered import Executor, in_order


def audit(
    rules: Rules | Given,
    traces: Iterable[TraceLike] | Mapping[str, TraceLike],
    *,
    executor: Executor | None = None,
    define: Define | None = None,
    require: float | Mapping[str, float] | None = None,
    by: str | Sequence[str] | None = None,
    tightest: str | None = None,
    episodes: bool = False,
    watcher: Watcher | None = None,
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
        watcher: For the command line, which follows the audit with it. It may change.

    >>> traces = 99 * [[{"drive"}]] + [[{"crash"}]]
    >>> summary = audit({"safe": "G !crash"}, traces, require=0.9)
    >>> summary["safe"].rate, summary.holds, summary.passes
    (0.99, False, True)
    """
    pieces = pieces_of(traces)
    given = select(rules, define, (), require)
    with Auditor(given, by=by, tightest=tightest, episodes=episodes, watcher=watcher) as auditor:
        for batch in in_order(auditor.judge, pieces, executor):
            auditor.add(batch)
        return auditor.finish()


def audit_one(trace: Trace, rules: Given) -> Summary:
    """Of this trace alone, without the cut-off lines that its log had beside it."""
    return audit(rules, TraceStream([[trace]]))
