"""What audit and simulate share: tallying pieces, and putting out each form of the result."""

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import IO

from typer import Exit

from rsa_sim.cli.shown_warnings import warnings_given
from rsa_sim.cli.streams import as_json, emit, keeping_json_clean, progress, screen, tell
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.selection import Given
from rsa_sim.engine.tally.auditing import summarise
from rsa_sim.engine.tally.batch import Batch, Piece
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.errors import RsaError, counted, warn
from rsa_sim.experiments.executors import executor_for
from rsa_sim.files.log.format import episode_line
from rsa_sim.files.log.writer import LogFile
from rsa_sim.files.output import check_report
from rsa_sim.files.text import BLOCK_BYTES
from rsa_sim.report.html import write_html
from rsa_sim.report.json_output import summary_record, trace_record
from rsa_sim.report.summary import show_audit


@dataclass
class _Record:
    """What is kept of each trace: its JSON, its line of the log, and whether it was cut short.

    With `at_once`, the line is written as soon as the trace is judged.
    """

    json: bool
    log: LogFile | None
    at_once: bool
    horizon: int | None

    def __call__(self, result: Assessment) -> tuple[str, bytes, bool]:
        trace, line = result.trace, b""
        if self.log:
            writer, _, episode = str(trace.name).partition("/")
            line = episode_line(result, writer, int(episode))
            if self.at_once:
                _append(self.log, line)
                line = b""
        is_cut = trace.ended == "truncated" and len(trace) - 1 == self.horizon
        return as_json(trace_record(result)) if self.json else "", line, is_cut


@dataclass
class Tallying:
    title: str
    inputs: list[str]
    json: bool
    html: str | None
    jobs: int
    dask: str | None
    may_fork: bool = False
    early_cut: tuple[int, str] | None = None  # A short horizon, and what it falls short of.
    counts_cuts_in_json: bool = False
    cut_short: int = 0

    def __post_init__(self) -> None:
        check_report(self.html, self.inputs)

    def report(
        self,
        pieces: Iterable[Piece],
        rules: Given,
        total: int | None = None,
        log: LogFile | None = None,
        afterwards: Callable[[], None] = lambda: None,
    ) -> None:
        # The summary comes first in the JSON and is known last, so the traces wait on disk.
        with tempfile.SpooledTemporaryFile(BLOCK_BYTES, "w+") as waiting:
            with keeping_json_clean(self.json):
                summary = self._tally(pieces, rules, total, log, waiting)
                afterwards()
            if self.early_cut and self.cut_short:
                horizon, limit = self.early_cut
                cut = counted(self.cut_short, "episode")
                self.title += f" (--horizon {horizon} cut {cut} short{limit})"
            check_report(self.html, self.inputs)  # Folders and scenarios have added to them.
            if self.json:
                warn_of(summary)
                record = summary_record(summary, warnings_given())
                if self.cut_short and self.counts_cuts_in_json:
                    record["cut_short"] = self.cut_short
                emit(as_json(record)[:-1] + ',"traces":[')
                waiting.seek(1)  # Past the first comma.
                while block := waiting.read(BLOCK_BYTES):
                    emit(block)
                emit("\n]}\n")
            else:
                with screen() as lines:
                    show_audit(lines, self.title, summary)
                warn_of(summary)  # Last, where the eye rests.
        if self.html is not None:  # After the result, so that a full disk does not cost it.
            write_html(summary, self.html, title=self.title)
            tell("report", self.html)
        raise Exit(0 if summary.passes else 1)

    def _tally(
        self,
        pieces: Iterable[Piece],
        rules: Given,
        total: int | None,
        log: LogFile | None,
        waiting: IO[str],
    ) -> Summary:
        with (
            executor_for(self.jobs, self.dask, self.may_fork) as workers,
            progress("episodes", total) as advance,
        ):
            horizon = self.early_cut[0] if self.early_cut else None
            is_wanted = self.json or log or horizon
            texts = _Record(self.json, log, not workers, horizon) if is_wanted else None

            def on_batch(batch: Batch) -> None:
                if log and workers:
                    _append(log, b"".join(line for _, line, _ in batch.records))
                if self.json:
                    waiting.write("".join(f",\n{record}" for record, _, _ in batch.records))
                self.cut_short += sum(is_cut for _, _, is_cut in batch.records)
                if workers:  # Intervals need it at the end, when the workers would stand idle.
                    import_module("scipy.special")
                advance(len(batch.returns))

            return summarise(pieces, rules, executor=workers, describe=texts, on_batch=on_batch)


def warn_of(summary: Summary) -> None:
    for warning in totals_of(summary).all_warnings():
        warn(warning)


def _append(log: LogFile, lines: bytes) -> None:
    try:
        log.append(lines)
    except OSError as error:
        raise RsaError(f"cannot write the log {log.path}: {error.strerror}") from None
