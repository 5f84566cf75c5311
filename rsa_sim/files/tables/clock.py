"""Turns a table's time column into the times of each trace, or says why it gives none."""

import numpy as np
from numpy.typing import NDArray

from rsa_sim import limits
from rsa_sim.engine.trace_data import TraceData
from rsa_sim.errors import brief
from rsa_sim.files.tables.arrow import Positions, matches
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.dates import Times
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import UNITS_A_SECOND
from rsa_sim.logic.formula import MICROSECONDS

_YEAR = 365 * 86_400 * MICROSECONDS  # A later time is a date, and no duration or time of day.


class TableClock:
    """The times in a table's time column, which has no gaps."""

    def __init__(self, table: RawTable, column: Column) -> None:
        self._name = brief(column.name)
        readings = column.clock.readings
        self._has_unit = readings[0].dtype.kind == "m"
        self._why_none = self._fault(table, column)
        self._readings = []
        if self._has_unit:
            self._readings = [_microseconds(times.view(np.int64), "ns") for times in readings]
        elif table.roles.time_unit and column.numbers is not None and not self._why_none:
            times = _microseconds(readings[0], table.roles.time_unit)
            if readings[0][0] == 0:  # Long decimals are read as the time since the first row.
                times += _microseconds(column.numbers[:1], table.roles.time_unit)
            self._readings = [times]

    def _fault(self, table: RawTable, column: Column) -> str:
        unit = table.roles.time_unit
        if column.has_times_of_day and matches(column.cells, r"^\s*\d+:\d\d([.,]\d+)?\s*$").any():
            return (
                f"times such as {brief(column.head[0])} in column {self._name} could be hours and "
                "minutes, or minutes and seconds; save them as hours:minutes:seconds"
            )
        if self._has_unit or column.numbers is None:
            return ""
        if unit is None:
            return (
                f"the numbers in the time column {self._name} have no unit; give it with "
                "--time-unit: s, ms, us or ns"
            )
        is_huge = np.abs(column.numbers) > float(limits.TIME_SECONDS * UNITS_A_SECOND[unit])
        if is_huge.any():
            wanted = f"a time in {unit}, up to the limit of {limits.TIME_SECONDS:,} s"
            return table.expected(column, int(is_huge.argmax()), wanted)
        return ""

    def set_times(self, data: TraceData, rows: Positions) -> None:
        """Give the trace that consists of these rows its times."""
        data.has_time_column = True
        data.why_no_clock = self._why_none
        if self._why_none:
            return
        times, *others = (reading[rows] for reading in self._readings)
        if others and (np.diff(times) != np.diff(others[0])).any():
            data.why_no_clock = (
                f"the dates in column {self._name} could have the day or the month first; save "
                "them as year-month-day"
            )
            return
        is_date = self._has_unit and abs(times[0]) > _YEAR
        data.times = times - times[0] if is_date else times


def _microseconds(times: Times, unit: str) -> NDArray[np.int64]:
    """Rounded. Whole numbers never pass through floats, which cannot hold nanoseconds of dates."""
    per_second = UNITS_A_SECOND[unit]
    if times.dtype.kind == "f":
        return np.asarray(np.rint(times * (MICROSECONDS / per_second)), np.int64)
    if per_second <= MICROSECONDS:
        return times * (MICROSECONDS // per_second)
    divisor = per_second // MICROSECONDS
    return np.asarray((times + divisor // 2) // divisor)
