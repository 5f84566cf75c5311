"""A bar that shows how far long work has come, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from html import escape
from importlib import import_module

_SECONDS_BEFORE_SHOWING = 1
_SECONDS_BETWEEN_UPDATES = 0.1  # In a notebook, where each is a message to the browser.

Show = Callable[[int], None]


@contextmanager
def progress(what: str, total: int | None = None, *, at_once: bool = False) -> Iterator[Show]:
    """Yield a function to call with each count of work done.

    Short work shows nothing, unless it has a total and `at_once` is set. A pipe or a file never
    gets a bar.
    """
    if _is_notebook():
        display = _notebook_bar
        interval = _SECONDS_BETWEEN_UPDATES
    elif sys.stderr and sys.stderr.isatty():
        display = _terminal_bar
        interval = 0
    else:
        yield lambda count: None
        return
    done = 0
    due = time.monotonic() + (0 if at_once and total else _SECONDS_BEFORE_SHOWING)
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


@contextmanager
def _terminal_bar(what: str, total: int | None) -> Iterator[Show]:
    from rich import progress as bars
    from rich.console import Console

    ending = bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn()
    title = bars.TextColumn("{task.description}", markup=False)  # It may name a user's rules.
    columns = title, bars.BarColumn(), bars.MofNCompleteColumn(), ending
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
        words = f"{what}: {done:,}" + (f" of {total:,}" if total else "")
        share = f' value="{done}" max="{total}"' * bool(total)
        bar = f"<progress{share}></progress> {escape(words)}"
        handle.update({"text/plain": words, "text/html": bar}, raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": "", "text/html": ""}, raw=True)
