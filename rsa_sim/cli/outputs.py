"""What commands put out besides their own text: pages, exports, and the report of an audit."""

from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from typer import Exit

from rsa_sim.cli.streams import as_json, emit, screen, tell
from rsa_sim.engine.assessment import Assessment
from rsa_sim.errors import brief, warn, warnings_given
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.spool import Spool
from rsa_sim.progress import Show
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import details_of
from rsa_sim.report.export import Export, Exported, check_export, needs_episodes, write_export
from rsa_sim.report.html import Result, write_html
from rsa_sim.report.json_output import summary_record, trace_record
from rsa_sim.report.summary import show_audit
from rsa_sim.running.workers.ordered import Executor


class Outputs:
    """The files that a command was asked for. Making it refuses a path that cannot be written.

    Args:
        inputs: The files that no output may be written over. The list may grow with the work.
        html: The path of the page, if one is wanted.
        exports: Each --export.
    """

    def __init__(
        self, inputs: list[str], html: str | None, exports: Sequence[str] | None = None
    ) -> None:
        self._inputs = inputs
        self._html = html
        self._exports = dict.fromkeys(exports or ())
        check_writable(html)
        self.check()

    def check(self, more_inputs: Sequence[str] = ()) -> None:
        """Refuse an output that is one of the inputs, or is another output."""
        self._inputs += more_inputs
        check_report(self._html, self._inputs)
        others = [*self._inputs, *filter(None, [self._html])]
        for path in self._exports:
            check_export(path, others)
            others.append(path)

    def write_page(self, result: Result, title: str | None = None) -> None:
        """Call it once the result is printed, so that a full disk does not cost that."""
        if self._html is not None:
            write_html(result, self._html, title=title)
            tell("report", self._html)

    def write_exports(self, result: Exported, title: str) -> None:
        for path in self._exports:
            write_export(Export(result, title, warnings_given()), path)
            tell("export", path)


class AuditOutputs(Outputs):
    """Those of audit and simulate. Give the question a `watcher`; then `report`, and `close`."""

    def __init__(
        self, inputs: list[str], html: str | None, exports: Sequence[str] | None, json: bool
    ) -> None:
        super().__init__(inputs, html, exports)
        self.needs_episodes = any(map(needs_episodes, self._exports))
        self._json = json
        # The summary comes first in the JSON and is known last, so the traces wait on disk.
        self._traces = Spool[str]()

    def close(self) -> None:
        self._traces.close()

    def watcher(self, executor: Executor | None, advance: Show = lambda count: None) -> Watcher:
        """It keeps each trace's JSON, and calls `advance` with each count of episodes done."""

        def on_batch(batch: Batch) -> None:
            if batch.records:
                self._traces.add(",\n".join(batch.records))
            if executor is not None:  # Intervals need SciPy, so it loads while workers are busy.
                import_module("scipy.special")
            advance(len(batch.episodes))

        return Watcher(_trace_json if self._json else None, on_batch)

    def report(self, title: str, summary: Summary, **more_json: object) -> NoReturn:
        """Print the result and write the files. Of `more_json`, empty values are left out."""
        self.check()  # Reading has found more input files.
        if self._json:
            warn_of(summary)
            more = {"cut_short": totals_of(summary).horizons.total(), **more_json}
            record = summary_record(summary, warnings_given())
            record |= {key: value for key, value in more.items() if value}
            emit(as_json(record)[:-1] + ',"traces":[')
            for number, traces in enumerate(self._traces.emptied()):
                emit((",\n" if number else "\n") + traces)
            emit("\n]}\n")
        else:
            with screen() as lines:
                show_audit(lines, title, summary)
            warn_of(summary)  # After the table, which could scroll them out of sight.
        self.write_page(summary, title)
        self.write_exports(summary, title)
        raise Exit(0 if summary.passes else 1)


def _trace_json(result: Assessment) -> str:
    return as_json(trace_record(result))


def warn_of(summary: Summary) -> None:
    """Give the warnings that belong in a report, such as of labels that never occur."""
    for warning in totals_of(summary).notices.about_labels():
        warn(warning)


def warn_of_one_trace(summary: Summary) -> None:
    """With no pass to withhold, a command that shows one trace warns of the causes too."""
    for tally in summary.values():
        for cause in details_of(tally).causes:
            warn(f"rule {brief(tally.name)}: {cause}")
    warn_of(summary)
