"""From a table's columns to traces."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from rsa_sim.engine.trace import Trace, amended
from rsa_sim.errors import RsaError, RsaWarning
from rsa_sim.files.tables.columns import Positions
from rsa_sim.files.tables.contents import Contents
from rsa_sim.files.tables.episode_split import Cut, episode_numbers, episode_of, paired
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.split_warnings import row_of_totals, signs_of_miscut

# From the number of a file and an episode in it, the name of its trace.
Namer = Callable[[int, tuple[str, ...]], str]


class TableReader:
    """`place` names the table in messages."""

    def __init__(self, table: RawTable, place: str) -> None:
        self._table, self._place = table, place
        self._episode_columns = table.with_role("episode")

    def traces(self, name_of: Namer) -> Iterator[Trace | RsaWarning]:
        """The warnings come first. Parts of an episode are joined if they get the same name."""
        if not len(self._table):
            raise RsaError("the table has a header but no rows")
        try:
            cut = Cut(self._table, self._episodes(name_of))
        except RsaError as error:
            totals = row_of_totals(self._table)
            raise RsaError(f"{error}; {totals}" if totals else str(error)) from None
        yield from map(RsaWarning, self._table.warnings)
        yield from (RsaWarning(self._place + sign) for sign in signs_of_miscut(cut))
        contents = Contents(cut, self._place)
        for name, (low, high) in zip(self._names(cut, name_of), pairwise(cut.edges), strict=True):
            rows = cut.order[low:high]
            start = 0 if cut.steps is None else int(cut.steps[rows[0]])
            yield amended(contents.trace(rows), name=name, start=start, ended=cut.ending(rows[-1]))

    def _name_at(self, position: int, name_of: Namer) -> str:
        return name_of(self._table.file_of(position), episode_of(self._episode_columns, position))

    def _episodes(self, name_of: Namer) -> Positions:
        episodes = episode_numbers(self._table)
        if len(self._table.file_starts) == 1:
            return episodes
        parts = paired(self._table.files(), episodes)
        names = {first: self._name_at(first, name_of) for first in np.unique(parts).tolist()}
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names.values()))}
        joined = np.zeros_like(parts)
        joined[list(names)] = [numbers[name] for name in names.values()]
        return paired(joined[parts], episodes)

    def _names(self, cut: Cut, name_of: Namer) -> Iterator[str]:
        """Where end columns split an episode, its traces are numbered from 0."""
        names = [self._name_at(row, name_of) for row in cut.order[cut.edges[:-1]].tolist()]
        totals, so_far = Counter(names), Counter[str]()
        for name in names:
            yield name if totals[name] == 1 else f"{name}/{so_far[name]}"
            so_far[name] += 1
