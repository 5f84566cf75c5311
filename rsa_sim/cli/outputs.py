"""The output that audit and simulate share: progress, then text or JSON, and the files."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from typer import Exit

from rsa_sim.cli.options import SummaryOptions
from rsa_sim.cli.streams import as_json, emit, keeping_json_clean, progress, screen, tell
from rsa_sim.engine.assessment import Assessment
from rsa_sim.errors import brief, warn, warnings_given
from rsa_sim.files.output import check_report
from rsa_sim.files.text import BLOCK_BYTES
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import details_of
from rsa_sim.report.export import Export, Exported, check_export, needs_episodes, write_export
from rsa_sim.report.html import write_html
from rsa_sim.report.json_output import summary_record, trace_record
from rsa_sim.report.summary import show_audit
from rsa_sim.running.workers.ordered import Executor


class AuditOutput(AbstractContextManager["AuditOutput"]):
    """Do the work inside `working`, with the `keywords`, and then call `report`.

    Args:
        inputs: The files that no output may be written over. The list may grow with the work.
        json: Whether to print JSON rather than text.
        html: The path of the page, if one is wanted.
        extras: The options that ask for groups, a tightest value or exports.

    Attributes:
        keywords: For `audit`: what the options ask for, and the `watcher`.
        has_workers: Whether an executor does the work.
    """

    def __init__(
        self, inputs: list[str], json: bool, html: str | None, extras: SummaryOptions
    ) -> None:
        self._inputs = inputs
        self._json = json
        self._html = html
        self._exports = extras.export
        self._advance: Callable[[int], None] = lambda count: None
        self.has_workers = False
        self.check_paths()
        # The summary comes first in the JSON and is known last, so the traces wait on disk.
        self._traces = tempfile.SpooledTemporaryFile(BLOCK_BYTES, "w+")  # noqa: SIM115
        self.watcher = Watcher(_trace_json if json else None, self._on_batch)
        self.keywords: dict[str, Any] = {
            "by": extras.by,
            "tightest": extras.tightest,
            "episodes": any(map(needs_episodes, extras.export or ())),
            "watcher": self.watcher,
        }

    def __exit__(self, *error: object) -> None:
        self._traces.close()

    @contextmanager
    def working(self, total: int | None = None, executor: Executor | None = None) -> Iterator[None]:
        """Show progress towards the `total` of episodes, and keep users' prints out of the JSON."""
        self.has_workers = executor is not None
        with keeping_json_clean(self._json), progress("episodes", total) as self._advance:
            yield

    def _on_batch(self, batch: Batch) -> None:
        if self._json:
            self._traces.write("".join(f",\n{record}" for record in batch.records))
        if self.has_workers:  # The intervals need SciPy later, so it loads while workers are busy.
            import_module("scipy.special")
        self._advance(len(batch.episodes))

    def report(self, title: str, summary: Summary, **more_json: object) -> NoReturn:
        self.check_paths()  # Reading has found more input files.
        if self._json:
            warn_of(summary)
            record = summary_record(summary, warnings_given()) | more_json
            emit(as_json(record)[:-1] + ',"traces":[')
            self._traces.seek(1)  # Past the first comma.
            for block in iter(partial(self._traces.read, BLOCK_BYTES), ""):
                emit(block)
            emit("\n]}\n")
        else:
            with screen() as lines:
                show_audit(lines, title, summary)
            warn_of(summary)  # After the table, which could scroll them out of sight.
        if self._html is not None:  # After the result, so that a full disk does not cost it.
            write_html(summary, self._html, title=title)
            tell("report", self._html)
        write_exports(summary, self._exports, title)
        raise Exit(0 if summary.passes else 1)

    def check_paths(self, more_inputs: Sequence[str] = ()) -> None:
        """Refuse an output that is one of the inputs."""
        self._inputs += more_inputs
        check_report(self._html, self._inputs)
        check_exports(self._exports, self._inputs, self._html)


def check_exports(paths: Sequence[str] | None, inputs: Sequence[str], html: str | None) -> None:
    others = [*inputs, *filter(None, [html])]
    for path in dict.fromkeys(paths or ()):
        check_export(path, others)
        others.append(path)


def write_exports(result: Exported, paths: Sequence[str] | None, title: str) -> None:
    for path in dict.fromkeys(paths or ()):
        write_export(Export(result, title, warnings_given()), path)
        tell("export", path)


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
