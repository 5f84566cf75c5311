"""A queue that waits on disk, so that memory does not grow with its length."""

import pickle
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

_BYTES_IN_MEMORY = 1 << 20

_Item = TypeVar("_Item")


class Spool(Generic[_Item]):
    """Holds the latest item as it is, and pickles the earlier ones. Close it after use."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._stored = 0
        self._latest: list[_Item] = []

    def add(self, item: _Item) -> None:
        if self._latest:
            pickle.dump(self._latest.pop(), self._file)
            self._stored += 1
        self._latest.append(item)

    def emptied(self) -> Iterator[_Item]:
        """The items in their order. Once all are read, the spool takes new ones."""
        if self._latest:
            self._file.seek(0)
            for _ in range(self._stored):
                yield pickle.load(self._file)
            self._file.seek(0)
            self._stored = 0
            yield self._latest.pop()

    def close(self) -> None:
        self._file.close()
