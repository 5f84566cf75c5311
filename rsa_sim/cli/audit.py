"""The command that checks rules on stored traces: audit."""

from rsa_sim.cli import options as o
from rsa_sim.cli.outputs import AuditOutput
from rsa_sim.errors import RsaError
from rsa_sim.files.output import check_writable
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.sources import Sources
from rsa_sim.questions.audit import question
from rsa_sim.questions.audit.result import totals_of
from rsa_sim.report.counting import horizon_note
from rsa_sim.running.workers.executors import executor_for


def audit(
    sources: o.Sources,
    *,
    rules: o.RuleOptions,
    trace: o.TraceName = None,
    require: o.Require = None,
    last: o.Last = None,
    extras: o.SummaryOptions,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    columns: o.ColumnOptions,
) -> None:
    """Check rules on traces: a timeline for one, a table for many."""
    if trace is not None and last is not None:
        raise RsaError("give --trace or --last, not both")
    check_writable(html)
    given = rules.given(require or ())
    found = Sources(sources, columns.roles(given.dt))
    found.files += rules.files()
    if given.rules and html is None:
        checked = rules.applied_to(None)
        found.used = checked.labels | checked.numbers
    pieces = found.pieces(last) if trace is None else [[found.find(trace)]]
    with AuditOutput(found.files, json, html, extras) as output:
        with executor_for(jobs, dask, may_fork=True) as executor, output.working(None, executor):
            summary = question.audit(
                given, TraceStream(pieces), executor=executor, **output.keywords
            )
        cut_short = totals_of(summary).horizons.total()
        more = {"cut_short": cut_short} if cut_short else {}
        output.report(found.title + horizon_note(summary), summary, **more)
