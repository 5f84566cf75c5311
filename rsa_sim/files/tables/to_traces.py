"""Makes the traces of a `RawTable`, and names them."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count, pairwise

import numpy as np

from rsa_sim.engine.trace import Trace, amended
from rsa_sim.errors import Cause, RsaError, RsaWarning
from rsa_sim.files.tables.columns import Positions
from rsa_sim.files.tables.contents import Contents
from rsa_sim.files.tables.episode_split import EpisodeSplit, episode_numbers, episode_of, pair_ids
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.signs import first_sign, row_of_totals

# Gives a trace's name, from the number of its file and its cells in the episode columns.
Namer = Callable[[int, tuple[str, ...]], str]


def table_traces(table: RawTable, place: str, name_of: Namer) -> Iterator[Trace | RsaWarning]:
    """The warnings, then the traces. `place` names the table in messages."""
    episode_columns = table.with_role("episode")

    def name_at(row: int) -> str:
        return name_of(table.file_of(row), episode_of(episode_columns, row))

    if not len(table):
        raise RsaError("the table has a header but no rows")
    try:
        split = EpisodeSplit(table, _joined_across_files(table, episode_numbers(table), name_at))
    except RsaError as error:
        totals = row_of_totals(table)
        raise RsaError(f"{error}; {totals}" if totals else str(error)) from None
    yield from map(RsaWarning, table.warnings)
    sign = first_sign(split)
    if sign:
        table.causes.append(Cause(f"{place}: {sign}", "ordered"))
    contents = Contents(split, place)
    names = list(map(name_at, split.order[split.bounds[:-1]].tolist()))
    # Where end columns split an episode into several traces, those are numbered from 0.
    numbers = {name: count() for name, total in Counter(names).items() if total > 1}
    for name, (low, high) in zip(names, pairwise(split.bounds), strict=True):
        rows = split.order[low:high]
        title = f"{name}/{next(numbers[name])}" if name in numbers else name
        start = 0 if split.steps is None else int(split.steps[rows[0]])
        yield amended(contents.trace(rows), name=title, start=start, ended=split.ending(rows[-1]))


def _joined_across_files(table: RawTable, ids: Positions, name: Callable[[int], str]) -> Positions:
    """Episode ids, which rows of different files share only if their traces get the same name."""
    if len(table.file_starts) == 1:
        return ids
    firsts, parts = np.unique(pair_ids(table.files(), ids), return_inverse=True)
    seen: dict[str, int] = {}
    joined = np.array([seen.setdefault(name(row), len(seen)) for row in firsts.tolist()])
    return pair_ids(joined[parts], ids)
