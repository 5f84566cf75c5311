"""Showing how far long work has come, in a terminal, a notebook or a job's log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from importlib import import_module

_SECONDS_BEFORE_SHOWING = 1
_SECONDS_BETWEEN_UPDATES = 0.1
_SECONDS_BETWEEN_LINES = 10

Show = Callable[[int], None]
_is_command = ContextVar("is_command", default=False)


@contextmanager
def progress_of_a_command() -> Iterator[None]:
    """A command shows its bar at once, and with no terminal prints a line now and then."""
    before = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(before)


@contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Show]:
    """Yield a function to call with each count of work done. Short work shows nothing."""
    display: Callable[[str, int | None], AbstractContextManager[Show]] = _terminal_bar
    wait, interval = 0 if total and _is_command.get() else _SECONDS_BEFORE_SHOWING, 0.0
    if _is_notebook():
        display, interval = _notebook_bar, _SECONDS_BETWEEN_UPDATES
    elif not (sys.stderr and sys.stderr.isatty()):
        display, wait, interval = _lines, _SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_LINES
    done, due = 0, time.monotonic() + wait
    show: Show | None = None
    with ExitStack() as stack:

        def advance(count: int) -> None:
            nonlocal done, due, show
            done += count
            if time.monotonic() >= due:
                show = show or stack.enter_context(display(what, total))
                show(done)
                due = time.monotonic() + interval

        advance(0)
        yield advance


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _words(what: str, done: int, total: int | None) -> str:
    return f"{what}: {done:,}" + (f" of {total:,}" if total else "")


@contextmanager
def _lines(what: str, total: int | None) -> Iterator[Show]:
    def show(done: int) -> None:
        if _is_command.get():
            print(_words(what, done, total), file=sys.stderr)

    yield show


@contextmanager
def _terminal_bar(what: str, total: int | None) -> Iterator[Show]:
    from rich import progress as bars
    from rich.console import Console

    ending = bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn()
    columns = bars.TextColumn(what), bars.BarColumn(), bars.MofNCompleteColumn(), ending
    bar = bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    task = bar.add_task(what, total=total)
    with bar:
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def _notebook_bar(what: str, total: int | None) -> Iterator[Show]:
    """Rich's bar would need ipywidgets here."""
    display = import_module("IPython.display").display
    handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(done: int) -> None:
        words, share = _words(what, done, total), f' value="{done}" max="{total}"' * bool(total)
        bar = f"<progress{share}></progress> {words}"
        handle.update({"text/plain": words, "text/html": bar}, raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": "", "text/html": ""}, raw=True)
