"""Standard output for results; standard error for progress, warnings and errors."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import (
    AbstractContextManager,
    contextmanager,
    nullcontext,
    redirect_stdout,
    suppress,
)
from functools import partial
from typing import Any

import msgspec

from rsa_sim.errors import RsaError, printable
from rsa_sim.progress import progress as progress_bar
from rsa_sim.redaction import scrubbed
from rsa_sim.report.search import COMMAND
from rsa_sim.report.terminal import Screen

progress = partial(progress_bar, at_once=True)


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
    lines = Screen()
    yield lines
    emit(lines.rendered())


def say_lines(lines: Iterable[tuple[str, str, int]]) -> None:
    """Print lines that each have a text, a style and an indent."""
    with screen() as shown:
        for text, style, indent in lines:
            if style == COMMAND:
                shown.command(text)
            else:
                shown.say((text, style), indent=indent)


def as_json(record: Any) -> str:
    """Compact JSON in ASCII, which is safe in every locale and terminal."""
    try:
        return msgspec.json.encode(record).decode("ascii").replace("\x7f", "\\u007f")
    except UnicodeError:
        return json.dumps(record, separators=(",", ":"))


def tell(kind: str, message: object) -> None:
    """Write "kind: message" to standard error, with control characters escaped."""
    # Only a line break before an indent is kept: it starts a syntax error's excerpt or caret.
    lines = scrubbed(str(message)).split("\n  ")
    with suppress(OSError):  # A message that nobody can read must not cost the files.
        print(f"{kind}: " + "\n  ".join(map(printable, lines)), file=sys.stderr)
