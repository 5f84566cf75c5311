"""Reads dates, times of day and durations as times, exactly to the nanosecond."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsa_sim.files.tables.arrow import Cells, matches, to_flags, to_numpy

Times = NDArray[Any]

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PART = rf"(?:\d{{1,4}}(?:st|nd|rd|th)?|{_MONTH})"
_MOMENT = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    rf"(?P<day>{_PART}(?:[-/.]\s?|\s){_PART}(?:[-/.,]\s?|\s)\d{{1,4}}\.?|\d{{1,5}} days?)?"
    r"(?:(?:^|[T_:]|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?"
    r"(?:[.,](?P<fraction>\d{1,9})\d*)?\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,5})?\s*"
    r"(?:(?P<sign>[+-])(?P<hours_ahead>\d\d?):?(?P<minutes_ahead>\d\d)?)?)?$"
)
# Short ISO forms, those of file names and C's asctime, each with the same moment in a form above.
_RESPELLINGS = {
    r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(Z?)$": r"\1-\2-\3 \4:\5\6",
    r"^(\d{4}-\d\d-\d\d[T ]\d\d)$": r"\1:00",
    r"^(\d{4})-?(\d\d)-?(\d\d)[T_ -](\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(Z?)$": r"\1-\2-\3 \4:\5:\6\7",
    rf"(?i)^[a-z]{{3}} ({_MONTH}) +(\d\d?) (\d\d:.*) (\d{{4}})$": r"\1 \2 \4 \3",
}
_DAY_FORMATS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y")
_LONGEST = 100  # Python's patterns take more than linear time.


class Clock(NamedTuple):
    """A column's times.

    `readings` has one array for each way to read the column: none for text, and two for dates that
    may have the day or the month first. Numbers stay in their own unit. Dates, times of day
    and durations give `timedelta64[ns]`. Times of different `zones` do not compare.
    """

    readings: list[Times]
    zones: Collection[str] = ()


def is_date(cell: str) -> bool:
    """Whether it is a date, a time of day, both, or a duration such as `0 days 00:00:05`."""
    if not 0 < len(cell) <= _LONGEST:
        return False
    parts = re.match(_MOMENT, cell)
    if not parts:
        return any(re.match(pattern, cell) for pattern in _RESPELLINGS)
    day = parts["day"]
    return (
        any(_days(day, o) is not None for o in ("%d %m", "%m %d")) if day else bool(parts["hour"])
    )


def clock_of(cells: Cells) -> Clock:
    cells = pc.utf8_trim_whitespace(cells)
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            ticks = to_numpy(cells.cast(pa.timestamp("ns", zone)), "int64", np.iinfo(np.int64).min)
            return Clock([ticks.view("m8[ns]")])
    for pattern, respelled in _RESPELLINGS.items():
        cells = pc.replace_substring_regex(cells, pattern, respelled)
    found = pc.extract_regex(cells, _MOMENT)
    parts = dict(zip([field.name for field in found.type], found.flatten(), strict=True))
    is_read = to_flags(found.is_valid()) & matches(cells, ".")
    since_midnight = np.where(is_read, _since_midnight(parts), np.timedelta64("NaT", "ns"))
    distinct = parts["day"].unique()
    codes = to_numpy(pc.index_in(parts["day"], distinct), "int64")
    times = []
    for order in ("%d %m", "%m %d"):
        days = np.array([_days(day, order) if day else 0 for day in distinct.to_pylist()], "m8[D]")
        times.append(days[codes] + since_midnight)
    fewest_gaps = min(np.isnan(reading).sum() for reading in times)
    # A time with an offset is in UTC, whatever its zone is called.
    zones = pc.if_else(pc.match_substring_regex(parts["sign"], "."), parts["sign"], parts["zone"])
    zones = zones.filter(pc.match_substring_regex(cells, ".")).drop_null().unique().to_pylist()
    names = {re.sub("^([+-]|Z|GMT)$", "UTC", zone.upper()) or "none" for zone in zones}
    return Clock([reading for reading in times if np.isnan(reading).sum() == fewest_gaps], names)


def _since_midnight(parts: dict[str, Cells]) -> Times:
    def whole(name: str) -> NDArray[np.int64]:
        return to_numpy(pc.utf8_lpad(parts[name], 1, "0"), "int64")

    hour = whole("hour")
    hour = np.where(matches(parts["half"], "."), hour % 12 + 12 * matches(parts["half"], "p"), hour)
    ahead = whole("hours_ahead") * 60 + whole("minutes_ahead")
    minutes = hour * 60 + whole("minute") + np.where(matches(parts["sign"], "-"), ahead, -ahead)
    fraction = to_numpy(pc.utf8_rpad(parts["fraction"], 9, "0"), "int64")
    return np.asarray((minutes * 60 + whole("second")) * 10**9 + fraction, "m8[ns]")


def _days(day: str, order: str) -> int | None:
    """The days since 1970, or of a duration. `order` says how to read a date such as 01/02/24."""
    words = re.findall(r"\d+|(?<![\da-z])[a-z]{3}", day.lower())
    if words[-1] == "day":
        return int(words[0])
    for form in (*_DAY_FORMATS, f"{order} %Y", f"{order} %y"):
        with suppress(ValueError):
            date = datetime.strptime(" ".join(words), form)
            # Nanoseconds in 64 bits reach no further than these years.
            return (date - datetime(1970, 1, 1)).days if 1678 < date.year < 2262 else None
    return None
