"""Splits a table's rows into traces, and sorts the rows of each by step or time."""

import numpy as np

from rsa_sim.errors import RsaError, brief, listed
from rsa_sim.files.tables.arrow import Flags, Positions
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.dates import Times
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import TERMINATIONS, TRUNCATIONS


class EpisodeSplit:
    """`order` lists the rows trace by trace, and `bounds` has where each trace starts in it.

    Args:
        table: The rows to split.
        episodes: An id for each row. Rows with different ids are never in one trace.
    """

    def __init__(self, table: RawTable, episodes: Positions) -> None:
        self.table = table
        self.episodes = episodes
        for column in table.with_role("step") + table.with_role("time"):
            ambiguity = None if column.numbers is None else table.ambiguity(column)
            if ambiguity:
                raise RsaError(ambiguity)
        self.steps = step_numbers(table)
        self.episode_columns = table.with_role("episode")
        self.end_columns = table.with_role("end")
        self._ends = np.zeros(len(table), bool)
        for column in self.end_columns:
            if column.non_flag is not None:
                raise RsaError(table.expected(column, column.non_flag))
            self._ends |= np.asarray(column.flags)
        # Sorted by row number, because empty rows that count as steps are stored last.
        self.file_order = _lexsort((table.row_numbers, table.files, episodes))
        time = table.first_of("time")
        self.order = self._in_time(time) if time else self._sorted(None)
        self.continued = self.continues(self.order)
        self.bounds: list[int] = [0, *(np.flatnonzero(~self.continued) + 1).tolist(), len(table)]
        self._check_steps()

    def ending(self, last_row: int) -> str | None:
        """How a trace ended, if the name of an end column that is true there says so."""
        for ended, kind in (("terminated", TERMINATIONS), ("truncated", TRUNCATIONS)):
            if any(c.name in kind and np.asarray(c.flags)[last_row] for c in self.end_columns):
                return ended
        return None

    def step_of(self, position: int) -> int:
        if self.steps is not None:
            return int(self.steps[position])
        place = int((self.order == position).argmax())
        return place - self.bounds[int((~self.continued[:place]).sum())]

    def continues(self, order: Positions) -> Flags:
        """For each of these rows but the last, whether the next one is in the same trace."""
        return np.asarray((np.diff(self.episodes[order]) == 0) & ~self._ends[order[:-1]])

    def _sorted(self, times: Times | None) -> Positions:
        order = self.file_order
        keys = [key[order] for key in (self.steps, times) if key is not None]
        if not keys:
            return order
        by_key = _lexsort((*keys, self.episodes[order]))
        if self.end_columns:
            # A clock that starts over after each end orders the rows only between the ends.
            continued = self.continues(order)
            stretches = np.append(0, np.cumsum(~continued))
            clock = np.unique(keys[-1], return_inverse=True)[1]
            is_tied = (np.diff(clock[by_key]) == 0) & (np.diff(self.episodes[order][by_key]) == 0)
            starts_over = (is_tied & (np.diff(stretches[by_key]) != 0)).any()
            if starts_over and (times is None or not (np.diff(clock) < 0)[continued].any()):
                by_key = _lexsort((*keys, stretches))
        return order[by_key]

    def _in_time(self, column: Column) -> Positions:
        order, *others = (self._sorted(times) for times in _times(self.table, column))
        if column.has_times_of_day:
            unsorted = self._sorted(None)
            is_moved = np.isin(self.episodes[unsorted], self.episodes[order[order != unsorted]])
            crossing = self.midnight_crossing(column, unsorted[is_moved])
            if crossing:
                raise RsaError(crossing)
        if others and (order != others[0]).any():
            position = order[order != others[0]][0]
            raise RsaError(
                f"{self.table.at(column, position)}: dates such as {brief(column.text(position))} "
                "could have the day or the month first, and that changes the order; save them as "
                "year-month-day"
            )
        return order

    def midnight_crossing(self, column: Column, rows: Positions) -> str | None:
        """A message, if times of day jump so far between these rows that the day may change."""
        hours = column.clock.readings[0] / np.timedelta64(1, "h")
        rows = rows[~np.isnan(hours[rows])]
        may_be_12_hour = not (hours < 1).any() and 12 <= np.nanmax(hours) < 13
        # A jump forwards counts too: it is midnight in a file that has the newest row first.
        is_far = np.abs(np.diff(hours[rows])) > (10 if may_be_12_hour else 12)
        jumps = np.flatnonzero(is_far & (np.diff(self.episodes[rows]) == 0))
        if not len(jumps):
            return None
        before, after = rows[jumps[0] : jumps[0] + 2]
        return (
            f"{self.table.at(column, after)} goes from {brief(column.text(before))} to "
            f"{brief(column.text(after))}, so it may cross {'noon or ' if may_be_12_hour else ''}"
            "midnight, and the rows cannot be sorted by it; add the date to each time, or pass "
            "--time-column '' if the file's order is right"
        )

    def _check_steps(self) -> None:
        table = self.table
        if self.steps is None:
            return
        faults = np.flatnonzero((np.diff(self.steps[self.order]) != 1) & self.continued)
        if not len(faults):
            return
        earlier, position = self.order[faults[0] : faults[0] + 2]
        fault = f"follows step {self.steps[earlier]}"
        if self.steps[position] == self.steps[earlier]:
            fault = (
                f"is repeated from {table.row(earlier)}; if there are several episodes, name each "
                "column that tells them apart with --episode-column"
            )
        elif table.roles.time:
            fault += f" in the order of {brief(table.roles.time)}; to go by that alone, pass "
            fault += "--step-column ''"
        else:
            fault += ", which leaves a gap"
        episode = "/".join(episode_of(table, position))
        within = f"in episode {brief(episode)}, " if episode else ""
        place = table.at(table.with_role("step")[0], position)
        raise RsaError(f"{place}: {within}step {self.steps[position]} {fault}")


def _lexsort(keys: tuple[Times, ...]) -> Positions:
    """Like `np.lexsort`, but quick for rows that are in order already, as most are."""
    is_in_order = np.ones(len(keys[0]) - 1, bool)
    for key in keys:
        is_in_order = (key[1:] > key[:-1]) | (is_in_order & (key[1:] == key[:-1]))
    return np.arange(len(keys[0])) if is_in_order.all() else np.lexsort(keys)


def episode_of(table: RawTable, position: int) -> tuple[str, ...]:
    """A row's cells in the episode columns."""
    return tuple(c.distinct[0][c.distinct[1][position]] for c in table.with_role("episode"))


def episode_numbers(table: RawTable) -> Positions:
    """For each row, an id of its cells in the episode columns, in order of first appearance."""
    numbers = np.zeros(len(table), np.intp)
    for column in table.with_role("episode"):
        values, codes = column.distinct
        if "" in values:
            place = table.at(column, int((codes == values.index("")).argmax()))
            raise RsaError(f"{place} is empty; every row needs its episode")
        numbers = pair_ids(numbers, codes) if numbers.any() else codes
    return numbers


def pair_ids(left: Positions, right: Positions) -> Positions:
    """An id for each pair of ids: the position at which that pair first occurs."""
    pairs = left * (right.max() + 1) + right
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    return first[inverse]


def step_numbers(table: RawTable) -> Positions | None:
    column = table.first_of("step")
    if column is None:
        return None
    position = column.non_number or 0
    if column.numbers is not None:
        fits = (np.abs(column.numbers) < 10**15) & (column.numbers == np.floor(column.numbers))
        if fits.all():
            return column.numbers.astype(np.intp)
        position = int(fits.argmin())
    raise RsaError(
        f"{table.at(column, position)}: a step is a whole number, not "
        f"{brief(column.text(position))}; if this column is not the steps, pass --step-column ''"
    )


def _times(table: RawTable, column: Column) -> list[Times]:
    """The time of each row, under each way to read the column."""
    readings, zones = column.clock
    if len(zones) > 1:
        raise RsaError(
            f"column {brief(column.name)} mixes time zones ({listed(sorted(zones))}); "
            "give every time its offset, such as +01:00"
        )
    gaps = np.flatnonzero(np.isnan(readings[0])) if readings else [column.non_number or 0]
    if len(gaps):
        raise RsaError(
            f"{table.at(column, gaps[0])}: a time is a number, or a date such as 2024-03-01 09:30 "
            f"written the same way throughout, not {brief(column.text(gaps[0]))}"
        )
    return readings
