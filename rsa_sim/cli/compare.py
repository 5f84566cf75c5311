"""The command that finds the rules that got better or worse between two sources: compare."""

from typing import Annotated

from typer import Argument, Exit, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.outputs import Outputs, warn_of
from rsa_sim.cli.streams import as_json, emit, progress, screen
from rsa_sim.engine.selection import Selection
from rsa_sim.errors import RsaError, messages_about, warnings_given
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.sources import Sources
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import shown
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.question import audit
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.compare import question
from rsa_sim.questions.compare.result import SIDES, sides_of
from rsa_sim.questions.compare.stored_sides import read_again, run_files, shared_rules
from rsa_sim.report.comparison import comparison_record, show_comparison
from rsa_sim.running.workers.executors import executor_for
from rsa_sim.running.workers.ordered import Executor


def compare(
    baseline: Annotated[
        str, Argument(metavar="BASELINE", help="The old policy's traces: any source of audit.")
    ],
    candidate: Annotated[str, Argument(metavar="CANDIDATE", help="The new policy's traces.")],
    *,
    rules: o.RuleOptions,
    runs: Annotated[
        bool,
        Option("--runs", help="Each source is a folder, and each file in it is one training run."),
    ] = False,
    unlike: Annotated[
        bool,
        Option("--unlike", help="Compare sides whose envs, step limits or conditions differ."),
    ] = False,
    last: o.Last = None,
    json: o.Json = False,
    html: o.Html = None,
    export: o.Export = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    columns: o.ColumnOptions,
) -> None:
    """Find the rules that a candidate keeps more or less often than a baseline.

    Both are checked under the baseline's rules and definitions, unless others are given. Episodes
    with one seed and the same conditions are compared in pairs. The exit status is 1 if a rule
    got worse or is undecided.
    """
    if baseline == candidate == "-":
        raise RsaError("standard input can be only one of the two sides")
    given = rules.given()
    old = _sources("baseline", baseline, runs, columns.roles(given.dt))
    new = _sources("candidate", candidate, runs, columns.roles(given.dt))
    title = f"{shown(candidate)} against {shown(baseline)}"
    outputs = Outputs(_files(old + new) + rules.files(), html, export)
    before: list[Summary] = []
    after: list[Summary] = []
    with executor_for(jobs, dask, may_fork=True) as workers:
        for side, sources, summaries in zip(SIDES, (old, new), (before, after), strict=True):
            for source in sources:
                subject = f"{side}'s {source.title}" if runs else side
                summaries.append(_audit(subject, source, given, last, workers, not runs))
                given = Selection(shared_rules(before[0]))
    if runs:
        found = question.compare(before, after, unlike=unlike)
    else:
        found = question.compare(before[0], after[0], unlike=unlike)
    outputs.check(_files(old + new))  # Reading has found more input files.
    pairs = [pair for kinds in sides_of(found).changed.values() for k in kinds for pair in k]
    if html is not None:
        read_again(old[0], last, given, [pair.baseline for pair in pairs])
    if html is not None or export or not json:
        read_again(new[0], last, given, [pair.candidate for pair in pairs])
    if json:
        emit(as_json(comparison_record(found, warnings_given())) + "\n")
    else:
        with screen() as lines:
            show_comparison(lines, title, found)
    outputs.write_exports(found, title)
    outputs.write_page(found, title)
    raise Exit(0 if found else 1)


def _sources(side: str, source: str, has_runs: bool, roles: ColumnRoles) -> list[Sources]:
    paths = run_files(side, source) if has_runs else [source]
    return [Sources([path], roles) for path in paths]


def _files(sources: list[Sources]) -> list[str]:
    return [file for source in sources for file in source.files]


def _audit(
    side: str,
    source: Sources,
    rules: Selection,
    last: int | None,
    workers: Executor | None,
    episodes: bool,
) -> Summary:
    with messages_about(side), progress(f"{side} episodes") as advance:
        watcher = Watcher(on_batch=lambda batch: advance(len(batch.episodes)))
        traces = TraceStream(source.pieces(last))
        summary = audit(rules, traces, executor=workers, episodes=episodes, watcher=watcher)
        warn_of(summary)
    return summary
