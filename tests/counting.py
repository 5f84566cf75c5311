"""Measuring work without a clock."""

import itertools
import sys


def calls(work):
    """The number of Python functions that `work()` calls."""
    counter = itertools.count()
    sys.setprofile(lambda _, event, __: event == "call" and next(counter))
    try:
        work()
    finally:
        sys.setprofile(None)
    return next(counter)
