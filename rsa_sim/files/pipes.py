"""Going on with the work after the reader of our output has left, as `| head` does."""

import os
import sys
from collections.abc import Callable
from functools import partial


def ignore_closed_pipes() -> None:
    """From now on, what this process prints to a closed pipe is dropped, whoever prints it."""
    for stream in (sys.stdout, sys.stderr):
        buffer = getattr(stream, "buffer", None)
        file = getattr(buffer, "raw", buffer)  # With `python -u` there is no buffer between.
        if file is not None:
            file.write = partial(_write, file.write, file.fileno())


def _write(write: Callable[[bytes], int], descriptor: int, data: bytes) -> int:
    try:
        return write(data)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        return len(data)
