"""A set of 64-bit keys that takes eight bytes for each, where a Python set takes ten times that."""

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.uint64]


class KeySet:
    """Holds sorted arrays, each more than twice as long as the next, so there are few."""

    def __init__(self) -> None:
        self._arrays: list[Keys] = []

    def add(self, keys: Keys) -> NDArray[np.bool_]:
        """Add the keys in order, and say of each whether it was there already."""
        new, firsts = np.unique(keys, return_index=True)
        for known in self._arrays:
            is_new = known[np.searchsorted(known, new) % len(known)] != new
            new = new[is_new]
            firsts = firsts[is_new]
        if len(new):
            while self._arrays and len(self._arrays[-1]) <= 2 * len(new):
                new = np.concatenate([self._arrays.pop(), new])
                new.sort(kind="stable")  # Which merges two sorted halves in linear time.
            self._arrays.append(new)
        was_there = np.ones(len(keys), bool)
        was_there[firsts] = False
        return was_there
