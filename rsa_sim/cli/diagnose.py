"""The command that says under which conditions each rule fails: diagnose."""

from typing import Annotated

from typer import Option

from rsa_sim.cli import options as o
from rsa_sim.cli.outputs import Outputs, warn_of
from rsa_sim.cli.streams import as_json, emit, say_lines
from rsa_sim.errors import warnings_given
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.sources import Sources
from rsa_sim.questions.diagnose import question
from rsa_sim.questions.diagnose.result import evidence_of
from rsa_sim.report.diagnosis import diagnosis_record, lines


def diagnose(
    sources: o.Sources,
    *,
    rules: o.RuleOptions,
    seed: Annotated[
        int, Option(metavar="S", min=0, help="The seed that splits the traces in two.")
    ] = 0,
    last: o.Last = None,
    json: o.Json = False,
    html: o.Html = None,
    columns: o.ColumnOptions,
) -> None:
    """Say under which conditions, or from which start, each rule fails.

    A region is chosen on half of the traces, and reported only if the other half confirms it. The
    exit status is 0, whatever is found.
    """
    given = rules.given()
    read = Sources(sources, columns.roles(given.dt))
    outputs = Outputs(read.files + rules.files(), html)
    found = question.diagnose(given, TraceStream(read.pieces(last)), seed=seed)
    outputs.check(read.files)  # Reading has found more input files.
    warn_of(evidence_of(found).summary)
    if json:
        emit(as_json(diagnosis_record(found, warnings_given())) + "\n")
    else:
        say_lines(lines(found))
    outputs.write_page(found, read.title)
