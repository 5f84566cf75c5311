"""The command that checks rules on stored traces: audit."""

from rsa_sim.cli import options as o
from rsa_sim.cli.tallying import Tallying
from rsa_sim.files.sources import Sources


def audit(
    sources: o.Sources,
    *,
    rules: o.RuleOptions,
    trace: o.TraceName = None,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    columns: o.ColumnOptions,
) -> None:
    """Check rules on traces: a timeline for one, a table for many."""
    given = rules.given()
    found = Sources(sources, columns.roles())
    found.files += rules.files()
    pieces = found.pieces() if trace is None else [[found.find(trace)]]
    Tallying(found.title, found.files, json, html, jobs, dask).report(pieces, given)
