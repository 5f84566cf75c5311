"""What audit and simulate share: tallying pieces, and putting out each form of the result."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import IO

from typer import Exit

from rsa_sim.cli.cautions import warnings_given
from rsa_sim.cli.streams import as_json, emit, keeping_json_clean, progress, screen, tell
from rsa_sim.cli.workers import executor_for
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.selection import Given
from rsa_sim.engine.tally.auditing import summarise
from rsa_sim.engine.tally.batch import Batch, Piece
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.errors import RsaError, warn
from rsa_sim.files.log_format import episode_line
from rsa_sim.files.log_writer import LogFile
from rsa_sim.files.output import check_report
from rsa_sim.files.text import BLOCK_BYTES
from rsa_sim.report.html import write_html
from rsa_sim.report.records import summary_record, trace_record
from rsa_sim.report.tallies import show_audit


@dataclass
class _Texts:
    """What a worker sends home for each trace: its JSON, and its line of the log."""

    json: bool
    log: bool

    def __call__(self, result: Assessment) -> tuple[str, bytes]:
        writer, _, episode = str(result.trace.name).partition("/")
        line = episode_line(result, writer, int(episode)) if self.log else b""
        return as_json(trace_record(result)) if self.json else "", line


@dataclass
class Tallying:
    title: str
    inputs: list[str]
    json: bool
    html: str | None
    jobs: int
    dask: str | None
    may_fork: bool = False

    def __post_init__(self) -> None:
        check_report(self.html, self.inputs)

    def report(
        self,
        pieces: Iterable[Piece],
        rules: Given,
        total: int | None = None,
        log: LogFile | None = None,
    ) -> None:
        # The summary comes first in the JSON and is known last, so the traces wait on disk.
        with tempfile.SpooledTemporaryFile(BLOCK_BYTES, "w+") as waiting:
            with keeping_json_clean(self.json):
                summary = self._tally(pieces, rules, total, log, waiting)
            check_report(self.html, self.inputs)  # Folders and scenarios have added to them.
            if self.json:
                warn_of(summary)
                emit(as_json(summary_record(summary, warnings_given()))[:-1] + ',"traces":[')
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
        texts = _Texts(self.json, bool(log)) if self.json or log else None
        with (
            executor_for(self.jobs, self.dask, self.may_fork) as workers,
            progress("episodes", total) as advance,
        ):

            def on_batch(batch: Batch) -> None:
                if log:
                    _append(log, b"".join(line for _, line in batch.records))
                if self.json:
                    waiting.write("".join(f",\n{record}" for record, _ in batch.records))
                if workers:  # Intervals need it at the end, when the workers would stand idle.
                    import_module("scipy.special")
                advance(len(batch.returns))

            return summarise(pieces, rules, executor=workers, describe=texts, on_batch=on_batch)


def warn_of(summary: Summary) -> None:
    for caution in totals_of(summary).all_cautions():
        warn(caution)


def _append(log: LogFile, lines: bytes) -> None:
    try:
        log.append(lines)
    except OSError as error:
        raise RsaError(f"cannot write the log {log.path}: {error.strerror}") from None
