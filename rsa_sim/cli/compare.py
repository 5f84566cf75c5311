"""The command that finds the rules that got better or worse between two sources: compare."""

import os
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated

from typer import Argument, Exit, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.audit_output import check_exports, write_exports
from rsa_sim.cli.shown_warnings import messages_about, warn_of, warnings_given
from rsa_sim.cli.streams import as_json, emit, progress, screen, tell
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Selection, rules_for
from rsa_sim.engine.trace import Trace, data_of, with_rules
from rsa_sim.errors import RsaError, counted, listed, warn
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.sources import Sources, files_below
from rsa_sim.files.text import extension, shown
from rsa_sim.files.trace_files import EXTENSIONS, is_log, is_set_aside
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.question import audit
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import Tally, details_of, judged_count
from rsa_sim.questions.compare import question as comparing
from rsa_sim.questions.compare.result import SIDES, PairedEpisode, sides_of
from rsa_sim.report.comparison import comparison_record, show_comparison
from rsa_sim.report.html import write_html
from rsa_sim.running.workers.executors import executor_for
from rsa_sim.running.workers.ordered import Executor

_MOST_STEPS_READ_AGAIN = 1_000_000  # That are kept, for one side.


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
    check_writable(html)
    given = rules.given()
    old, new = (
        [Sources([path], columns.roles()) for path in (_runs(side, source) if runs else [source])]
        for side, source in zip(SIDES, (baseline, candidate), strict=True)
    )
    title = f"{shown(candidate)} against {shown(baseline)}"

    def check_outputs() -> None:
        inputs = [file for source in old + new for file in source.files] + rules.files()
        check_report(html, inputs)
        check_exports(export, inputs, html)

    check_outputs()
    before: list[Summary] = []
    after: list[Summary] = []
    with executor_for(jobs, dask, may_fork=True) as workers:
        for side, sources, summaries in zip(SIDES, (old, new), (before, after), strict=True):
            for source in sources:
                subject = f"{side}'s {source.title}" if runs else side
                summaries.append(_audit(subject, source, given, last, workers, not runs))
                given = Selection(_rules_of(before[0]))
    if runs:
        found = comparing.compare(before, after, unlike=unlike)
    else:
        found = comparing.compare(before[0], after[0], unlike=unlike)
    check_outputs()  # Reading has found more input files.
    pairs = [pair for kinds in sides_of(found).changed.values() for k in kinds for pair in k]
    if html is not None:
        _read_again(old[0], last, given, [pair.baseline for pair in pairs])
    if html is not None or export or not json:
        _read_again(new[0], last, given, [pair.candidate for pair in pairs])
    if json:
        emit(as_json(comparison_record(found, warnings_given())) + "\n")
    else:
        with screen() as lines:
            show_comparison(lines, title, found)
    write_exports(found, export, title)
    if html is not None:  # Last, so that a full disk does not cost the result.
        write_html(found, html, title=title)
        tell("report", html)
    raise Exit(0 if found else 1)


def _runs(side: str, folder: str) -> list[str]:
    """The files of a folder that may hold traces."""
    if not os.path.isdir(folder):
        raise RsaError(
            f"with --runs the {side} is a folder with a file for each run, and {shown(folder)} is "
            "no folder"
        )
    paths = list(files_below(folder))
    for path in paths:
        if extension(path) not in EXTENSIONS and (is_set_aside(path) or is_log(path)):
            raise RsaError(
                f"{shown(path)} may be a run or a part of one; join it to its run's file, give it "
                "a usual suffix such as .jsonl, or move it out of the folder"
            )
    if others := [path for path in paths if extension(path) not in EXTENSIONS]:
        what = f"{counted(len(others), 'file')} not ending in {', '.join(EXTENSIONS)}"
        warn(f"{side}: left out {what}: {listed(others, 4)}")
    comparing.check_run_count(side, len(paths) - len(others))
    return [path for path in paths if extension(path) in EXTENSIONS]


def _read_again(
    source: Sources, last: int | None, rules: Selection, episodes: Iterable[PairedEpisode]
) -> None:
    """Give the episodes their traces, as the audit could not know which of them to keep."""
    wanted = [episode for episode in episodes if episode.trace is None]
    is_stored = all(os.path.isfile(path) or os.path.isdir(path) for path in source.files)
    if not wanted or not is_stored:  # A pipe can be read only once.
        return
    # Not by position: the audit drops copies, and a file that has grown since moves --last.
    waiting = defaultdict(list)
    for episode in wanted:
        waiting[episode.name, episode.seed].append(episode)
    steps = 0
    traces = (item for piece in source.pieces(last) for item in piece if isinstance(item, Trace))
    for trace in traces:
        key = trace.name, data_of(trace).seed
        if key in waiting and waiting[key][0].conditions == trace.conditions:
            steps += len(trace)
            for episode in waiting.pop(key):
                episode.trace = with_rules(trace, rules_for(trace, rules))
        if not waiting or steps > _MOST_STEPS_READ_AGAIN:
            return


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


def _trace_count(tally: Tally) -> int:
    """How many traces had the rule. A line that was cut off counts in a rate, but is no trace."""
    left_out = tally.interrupted + tally.too_short + tally.searched
    return judged_count(tally) - details_of(tally).cut_off + left_out


def _rules_of(baseline: Summary) -> RuleSet:
    """The rules that every trace of the baseline was checked under."""
    partial = [name for name, tally in baseline.items() if _trace_count(tally) < baseline.traces]
    if partial:
        raise RsaError(
            f"the baseline's traces differ in their rules or definitions ({listed(partial)}); "
            "say which to use with --rules or --define, or take its latest traces with --last"
        )
    return next(iter(totals_of(baseline).rule_sets))
