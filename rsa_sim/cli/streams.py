"""Standard output for results; standard error for progress, warnings and errors."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stdout,
)
from typing import Any

import msgspec

from rsa_sim.errors import RsaError
from rsa_sim.report.terminal import Screen
from rsa_sim.report.wording import printable

_SECONDS_BETWEEN_LINES = 10


def emit(text: str) -> None:
    """Write part of a result to standard output."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # As after `| head`: drop the rest, and let the exit status still tell the verdict.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise RsaError(f"cannot write to standard output: {error.strerror}") from None


def keeping_json_clean(json: bool) -> AbstractContextManager[object]:
    """With --json, what an env or an agent prints goes to standard error."""
    return redirect_stdout(sys.stderr) if json else nullcontext()


@contextmanager
def screen() -> Iterator[Screen]:
    """Lines that are printed at the end, so an error leaves standard output empty."""
    yield (lines := Screen())
    emit(lines.rendered())


def as_json(record: Any) -> str:
    """Compact JSON in ASCII, which is safe in every locale and terminal."""
    try:
        return msgspec.json.encode(record).decode("ascii").replace("\x7f", "\\u007f")
    except UnicodeError:
        return json.dumps(record, separators=(",", ":"))


def tell(kind: str, message: object) -> None:
    """Write "kind: message" to standard error, with control characters escaped."""
    # Only a line break before an indent is kept: it starts a syntax error's excerpt or caret.
    lines = str(message).split("\n  ")
    print(f"{kind}: " + "\n  ".join(map(printable, lines)), file=sys.stderr)


@contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal; in a job's log, a line now and then. Short work shows neither."""
    done, last_line = 0, time.monotonic()
    bar: Any = None
    is_terminal = sys.stderr.isatty()  # Asked once, as a running bar replaces sys.stderr.
    with ExitStack() as stack:

        def advance(count: int) -> None:
            nonlocal done, last_line, bar
            is_first, done = not done, done + count
            if not is_terminal:
                if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                    last_line = time.monotonic()
                    print(
                        f"{what}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr
                    )
            elif total or not is_first:
                bar = bar or stack.enter_context(_bar(what, total))
                bar.update(bar.task_ids[0], completed=done)

        if total:
            advance(0)
        yield advance


def _bar(what: str, total: int | None) -> Any:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn(what),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    bar = bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    bar.add_task(what, total=total)
    return bar
