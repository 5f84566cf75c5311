"""Ending the program on Ctrl-C or SIGTERM, wherever the signal finds it."""

import _thread
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

STOPPED = 130  # The exit status.
_SECONDS_BETWEEN_TRIES = 0.2
_SECONDS_TO_CLEAN_UP = 10


class Stopping:
    """Raises KeyboardInterrupt on either signal, and again until the program heeds it.

    One raise is not enough: a bare `except` drops it, as one does while scipy is imported, and
    Python itself drops an exception that comes up in a finalizer.
    """

    def __init__(self) -> None:
        self.is_asked = False
        self.is_heeded = False  # Set this when the command has ended.
        sys.unraisablehook = _report_unless_interrupt
        for number in (signal.SIGINT, signal.SIGTERM):
            usual = signal.getsignal(number)
            if usual is signal.SIG_IGN:  # As Ctrl-C is in a shell's background job.
                continue
            signal.signal(number, self._on_signal)
            if sys.platform != "win32":
                os.register_at_fork(after_in_child=partial(signal.signal, number, usual))

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if not self.is_asked:
            self.is_asked = True
            # `threading` would take locks that the interrupted code may hold.
            _thread.start_new_thread(self._insist, (number, threading.get_ident()))
        if not (self.is_heeded or _is_cleaning_up() or _is_at_a_lock(frame)):
            raise KeyboardInterrupt

    def _insist(self, number: int, main_thread: int) -> None:
        deadline = time.monotonic() + _SECONDS_TO_CLEAN_UP
        while time.monotonic() < deadline:
            time.sleep(_SECONDS_BETWEEN_TRIES)
            if self.is_heeded:
                continue
            if sys.platform == "win32":
                signal.raise_signal(number)
            else:
                signal.pthread_kill(main_thread, number)
        with suppress(Exception):
            sys.stdout.flush()
        os._exit(STOPPED)


def _is_cleaning_up() -> bool:
    """Whether an earlier KeyboardInterrupt is on its way out, through a `finally` or a `with`."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _is_at_a_lock(frame: FrameType | None) -> bool:
    """An exception there would leave a future locked, and the pool's thread waiting for it."""
    if frame is None or frame.f_globals is not vars(threading):
        return False
    return frame.f_code.co_name in ("__enter__", "__exit__")


def _report_unless_interrupt(dropped: Any) -> None:
    if not isinstance(dropped.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(dropped)
