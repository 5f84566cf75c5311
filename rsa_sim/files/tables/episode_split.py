"""Splits a table's rows into traces, and sorts the rows of each by step or time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rsa_sim.errors import RsaError, brief, listed
from rsa_sim.files.tables import dates
from rsa_sim.files.tables.columns import Column, Flags, Positions
from rsa_sim.files.tables.numerals import ranks
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import TERMINATIONS, TRUNCATIONS

_HOUR = 3600 * 10**9


class EpisodeSplit:
    """`order` lists the rows trace by trace, and `bounds` where each trace starts.

    `episodes` has an id for each row; rows with different ids are never in one trace. `continued`
    says for each entry of `order` whether the next one is in the same trace.
    """

    def __init__(self, table: RawTable, episodes: Positions) -> None:
        self.table, self.episodes = table, episodes
        self.steps = step_numbers(table)
        self.episode_columns, self._end_columns = table.with_role("episode"), table.with_role("end")
        self.is_one_trace = not self.episode_columns and not self._end_columns
        self.other_columns = [c for c in table.columns if not c.role and not c.vectors]
        self._ends = np.zeros(len(table), bool)
        for column in self._end_columns:
            if fault := table.flag_fault(column):
                raise RsaError(fault)
            self._ends |= column.flags
        # Sorted by row number, because empty rows that count as steps are stored last.
        self.file_order = _lexsort((np.asarray(table.row_numbers), table.files(), episodes))
        self.order = self._in_time(time) if (time := table.first_of("time")) else self._sorted(None)
        self.continued = self.continues(self.order)
        self.bounds: list[int] = [0, *(np.flatnonzero(~self.continued) + 1).tolist(), len(table)]
        self._check_steps()

    def ending(self, last_row: int) -> str | None:
        """How a trace ended, if the name of an end column that is true there says so."""
        for ended, kind in (("terminated", TERMINATIONS), ("truncated", TRUNCATIONS)):
            if any(c.flags[last_row] and c.name in kind for c in self._end_columns):
                return ended
        return None

    def step_of(self, position: int) -> int:
        if self.steps is not None:
            return int(self.steps[position])
        place = int((self.order == position).argmax())
        return place - self.bounds[int(self.trace_numbers[place])]

    @cached_property
    def trace_numbers(self) -> Positions:
        """The number of the trace of each entry of `order`."""
        return _numbered(self.continued)

    def continues(self, order: Positions) -> Flags:
        """For each of these rows but the last, whether the next one is in the same trace."""
        return np.asarray((np.diff(self.episodes[order]) == 0) & ~self._ends[order[:-1]])

    def _sorted(self, times: Positions | None) -> Positions:
        order = self.file_order
        keys = [key[order] for key in (self.steps, times) if key is not None]
        if not keys:
            return order
        by_key = _lexsort((*keys, self.episodes[order]))
        if self._end_columns:
            # A clock that starts over after each end orders the rows only between the ends.
            continued = self.continues(order)
            stretches, clock = _numbered(continued), keys[-1]
            is_tied = (np.diff(clock[by_key]) == 0) & (np.diff(self.episodes[order][by_key]) == 0)
            starts_over = (is_tied & (np.diff(stretches[by_key]) != 0)).any()
            if starts_over and (times is None or not (np.diff(clock) < 0)[continued].any()):
                by_key = _lexsort((*keys, stretches))
        return order[by_key]

    def _in_time(self, column: Column) -> Positions:
        order, *others = (self._sorted(times) for times in _times(self.table, column))
        if has_times_of_day(column):
            unsorted = self._sorted(None)
            is_moved = np.isin(self.episodes[unsorted], self.episodes[order[order != unsorted]])
            if crossing := self.midnight_crossing(column, unsorted[is_moved]):
                raise RsaError(crossing)
        for other in others:
            if len(differing := np.flatnonzero(order != other)):
                position = order[differing[0]]
                raise RsaError(
                    f"{self.table.at(column, position)}: dates such as "
                    f"{brief(column.text(position))} could have the day or the month first, "
                    "and that changes the order; save them as year-month-day"
                )
        return order

    def midnight_crossing(self, column: Column, rows: Positions) -> str | None:
        """A message, if times of day jump so far between these rows that the day may change."""
        moments = dates.readings(list(map(str, column.values)))[0]
        hours = np.array([m.nanoseconds / _HOUR if m else np.nan for m in moments])[column.codes]
        rows = rows[~np.isnan(hours[rows])]
        may_be_12_hour = np.nanmin(hours) >= 1 and 12 <= np.nanmax(hours) < 13
        # A jump forwards counts too: it is midnight in a file that has the newest row first.
        is_far = np.abs(np.diff(hours[rows])) > (10 if may_be_12_hour else 12)
        if not len(jumps := np.flatnonzero(is_far & (np.diff(self.episodes[rows]) == 0))):
            return None
        before, after = rows[jumps[0] : jumps[0] + 2]
        return (
            f"{self.table.at(column, after)} goes from {brief(column.text(before))} to "
            f"{brief(column.text(after))}, so it may cross {'noon or ' if may_be_12_hour else ''}"
            "midnight, and the rows cannot be sorted by it; add the date to each time, or pass "
            "--time-column '' if the file's order is right"
        )

    def _check_steps(self) -> None:
        table, column = self.table, self.table.first_of("step")
        if self.steps is None or column is None:
            return
        faults = np.flatnonzero((np.diff(self.steps[self.order]) != 1) & self.continued)
        if not len(faults):
            return
        earlier, position = self.order[faults[0] : faults[0] + 2]
        before, step = self.steps[earlier], self.steps[position]
        episode = "/".join(episode_of(self.episode_columns, position))
        if step == before:
            fault = (
                f"step {step} is repeated from {table.row(earlier)}; if there are several "
                "episodes, name each column that tells them apart with --episode-column"
            )
        elif time := table.first_of("time"):
            fault = (
                f"step {step} follows step {before} in the order of {brief(time.name)}; "
                "to go by that alone, pass --step-column ''"
            )
        else:
            fault = f"step {step} follows step {before}, which leaves a gap"
        within = f"in episode {brief(episode)}, " if episode else ""
        raise RsaError(f"{table.at(column, position)}: {within}{fault}")


def _lexsort(keys: tuple[Positions, ...]) -> Positions:
    """Like `np.lexsort`, but quick for rows that are in order already, as most are."""
    is_in_order = np.ones(len(keys[0]) - 1, bool)
    for key in keys:
        is_in_order = (key[1:] > key[:-1]) | (is_in_order & (key[1:] == key[:-1]))
    return np.arange(len(keys[0])) if is_in_order.all() else np.lexsort(keys)


def _numbered(continued: Flags) -> Positions:
    return np.concatenate(([0], np.cumsum(~continued)))


def has_times_of_day(column: Column) -> bool:
    return bool(column.non_flag and dates.is_time_of_day(str(column.non_flag.cell)))


def episode_of(columns: Sequence[Column], position: int) -> tuple[str, ...]:
    return tuple(column.text(position) for column in columns)


def episode_numbers(table: RawTable) -> Positions:
    """For each row, an id of its cells in the episode columns, in order of first appearance."""
    numbers = np.zeros(len(table), np.intp)
    for column in table.with_role("episode"):
        if "" in column.values:
            place = table.at(column, column.first(""))
            raise RsaError(f"{place} is empty; every row needs its episode")
        if (cell_ids := column.cell_ids) is not None:
            numbers = pair_ids(numbers, cell_ids) if numbers.any() else cell_ids
    return numbers


def pair_ids(left: Positions, right: Positions) -> Positions:
    """An id for each pair of ids: the position at which that pair first occurs."""
    pairs = left * (right.max() + 1) + right
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    return first[inverse]


def step_numbers(table: RawTable) -> Positions | None:
    if (column := table.first_of("step")) is None:
        return None
    if column.non_number:
        position, cell = column.non_number
    elif fault := table.number_fault(column):
        raise RsaError(fault)
    else:
        numbers = np.asarray(column.numbers)
        fits = (np.abs(numbers) < 10**15) & (numbers == np.floor(numbers))
        if fits.all():
            return numbers.astype(np.intp)
        position = int(fits.argmin())
        cell = column.text(position)
    raise RsaError(
        f"{table.at(column, position)}: a step is a whole number, not {brief(cell)}; "
        "if this column is not the steps, pass --step-column ''"
    )


def _times(table: RawTable, column: Column) -> list[Positions]:
    """The rank of each row in time, under each way to read the column."""
    if column.has_dates:
        moments = dates.readings(list(map(str, column.values)))
        if len(zones := {moment.zone for moment in moments[0] if moment}) > 1:
            kinds = listed(sorted(zone.upper() or "none" for zone in zones))
            raise RsaError(
                f"column {brief(column.name)} mixes time zones ({kinds}); "
                "give every time its offset, such as +01:00"
            )
        readings = [ranks(reading)[column.codes] for reading in moments]
    elif column.non_number:
        raise _not_a_time(table, column, *column.non_number)
    elif fault := table.number_fault(column):
        raise RsaError(fault)
    else:
        readings = [column.sort_keys]
    if len(gaps := np.flatnonzero(np.isnan(readings[0]))):
        raise _not_a_time(table, column, gaps[0], column.text(gaps[0]))
    return [np.unique(reading, return_inverse=True)[1] for reading in readings]


def _not_a_time(table: RawTable, column: Column, position: int, cell: object) -> RsaError:
    return RsaError(
        f"{table.at(column, position)}: a time is a number, or a date such as "
        f"2024-03-01 09:30 written the same way throughout, not {brief(cell)}"
    )
