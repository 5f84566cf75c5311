"""The command that finds the rules that got better or worse between two sources: compare."""

from typing import Annotated

from typer import Argument, Exit

from rsa_sim.cli import options as o
from rsa_sim.cli.shown_warnings import messages_about, warn_of, warnings_given
from rsa_sim.cli.streams import as_json, emit, progress, screen, tell
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Selection
from rsa_sim.engine.tally import comparison
from rsa_sim.engine.tally.auditing import Executor, summarise
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import judged_count
from rsa_sim.errors import RsaError, listed
from rsa_sim.experiments.executors import executor_for
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.sources import Sources
from rsa_sim.report.comparison import show_comparison
from rsa_sim.report.html import write_html
from rsa_sim.report.json_output import comparison_record


def compare(
    baseline: Annotated[
        str, Argument(metavar="BASELINE", help="The old policy's traces: any source of audit.")
    ],
    candidate: Annotated[str, Argument(metavar="CANDIDATE", help="The new policy's traces.")],
    *,
    rules: o.RuleOptions,
    last: o.Last = None,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    columns: o.ColumnOptions,
) -> None:
    """Find the rules that a candidate keeps more or less often than a baseline.

    Both are checked under the baseline's rules and definitions, unless others are given. The exit
    status is 1 if a rule got worse.
    """
    if baseline == candidate == "-":
        raise RsaError("standard input can be only one of the two sides")
    check_writable(html)
    given = rules.given()
    old, new = (Sources([source], columns.roles()) for source in (baseline, candidate))
    title = f"{new.title} against {old.title}"
    check_report(html, old.files + new.files + rules.files())
    with executor_for(jobs, dask, may_fork=True) as workers:
        before = _audit("baseline", old, given, last, workers)
        after = _audit("candidate", new, Selection(_rules_of(before)), last, workers)
    found = comparison.compare(before, after)
    check_report(html, old.files + new.files)  # Reading has found more input files.
    if json:
        emit(as_json(comparison_record(found, warnings_given())) + "\n")
    else:
        with screen() as lines:
            show_comparison(lines, title, found)
    if html is not None:  # Last, so that a full disk does not cost the result.
        write_html(found, html, title=title)
        tell("report", html)
    raise Exit(1 if found.worse else 0)


def _audit(
    side: str, source: Sources, rules: Selection, last: int | None, workers: Executor | None
) -> Summary:
    with messages_about(side), progress(f"{side} episodes") as advance:
        summary = summarise(
            source.pieces(last),
            rules,
            executor=workers,
            on_batch=lambda batch: advance(len(batch.returns)),
        )
        warn_of(summary)
    return summary


def _rules_of(baseline: Summary) -> RuleSet:
    """The rules that every trace of the baseline was checked under."""
    if partial := [
        n for n, t in baseline.items() if judged_count(t) + t.interrupted < baseline.traces
    ]:
        raise RsaError(
            f"the baseline's traces differ in their rules or definitions ({listed(partial)}); "
            "say which to use with --rules or --define, or take its latest traces with --last"
        )
    return next(iter(totals_of(baseline).rule_sets))
