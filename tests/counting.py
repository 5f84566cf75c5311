"""Measuring work and memory without a clock."""

import gc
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


def bytes_held(root):
    """The size of all the data that an object refers to, leaving out classes and functions."""
    found, stack = {}, [root]
    while stack:
        item = stack.pop()
        if id(item) not in found and not callable(item):
            found[id(item)] = item
            stack += gc.get_referents(item)
    return sum(map(sys.getsizeof, found.values()))
