"""The command that checks rules on stored traces: audit."""

from contextlib import closing

from rsa_sim.cli import options as o
from rsa_sim.cli.outputs import AuditOutputs
from rsa_sim.cli.streams import keeping_json_clean, progress
from rsa_sim.errors import RsaError
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.sources import Sources
from rsa_sim.questions.audit import question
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
    given = rules.given(require or ())
    found = Sources(sources, columns.roles(given.dt))
    found.files += rules.files()
    if given.rules and html is None:
        checked = rules.applied_to(None)
        found.used = checked.labels | checked.numbers
    with closing(AuditOutputs(found.files, html, extras.export, json)) as outputs:
        pieces = found.pieces(last) if trace is None else [[found.find(trace)]]
        workers = executor_for(jobs, dask, may_fork=True)
        with workers as executor, keeping_json_clean(json), progress("episodes") as advance:
            summary = question.audit(
                given,
                TraceStream(pieces),
                executor=executor,
                by=extras.by,
                tightest=extras.tightest,
                episodes=outputs.needs_episodes,
                watcher=outputs.watcher(executor, advance),
            )
        outputs.report(found.title + horizon_note(summary), summary)
