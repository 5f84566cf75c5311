"""Parses dates, times of day and durations, so that rows can be sorted by them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_MOMENT = re.compile(
    rf"""(?ix)
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?:(?P<a>\d{{1,4}}|{_MONTH})(?:st|nd|rd|th)?(?:[-/.]\s?|\s)
       (?P<b>\d\d?|{_MONTH})(?:st|nd|rd|th)?(?:[-/.,]\s?|\s)
       (?P<c>\d{{4}}|\d\d?)(?![\d:])\.?)?
    (?:(?:[T_]|,?\s*)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<part>\d+))?
       \s*(?:(?P<half>[ap])\.?m\.?)?
       \s*(?P<zone>[a-z]{{1,5}})?\s*(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<and>\d\d)?)?)?"""
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:]+(?:\.\d{1,6})?(?:Z|[+-]\d\d:?\d\d)?)?|\d{8}T\d+Z?")
# Other forms, each with the same moment in a form above.
_RESPELLINGS = [
    (re.compile(pattern, re.I), respelled)
    for pattern, respelled in [
        (r"(\d{4}-\d\d-\d\d)[T_ -](\d\d)[-_.](\d\d)[-_.](\d\d)", r"\1 \2:\3:\4"),  # For file names.
        (rf"(\d\d?/{_MONTH}/\d{{4}}):(.*)", r"\1 \2"),  # A web server's.
        (rf"[a-z]{{3}} ({_MONTH}) +(\d\d?) (\d\d:.*) (\d{{4}})", r"\1 \2 \4 \3"),  # C's asctime.
    ]
]
_DURATION = re.compile(r"(\d{1,9}) days?,? (\d.*)")  # As pandas and Python print one.
_LONGEST = 100
_MICROSECOND = timedelta(microseconds=1)


class Moment(NamedTuple):
    """`zone` is "utc" where the offset is known. Moments of different zones do not compare."""

    nanoseconds: int
    zone: str


def is_date(cell: str) -> bool:
    return moment(cell, day_first=True) is not None or moment(cell, day_first=False) is not None


def is_time_of_day(cell: str) -> bool:
    """Whether it is a time with no date."""
    return is_date(cell) and bool((parts := _MOMENT.fullmatch(cell)) and not parts["a"])


def readings(cells: Sequence[str]) -> list[list[Moment | None]]:
    """The cells parsed day first and month first; only one way, if it parses more cells."""
    day_first = [moment(cell, day_first=True) for cell in cells]
    month_first = [
        found if _ISO.fullmatch(cell) else moment(cell, day_first=False)
        for cell, found in zip(cells, day_first, strict=True)
    ]
    if day_first == month_first or day_first.count(None) < month_first.count(None):
        return [day_first]
    if month_first.count(None) < day_first.count(None):
        return [month_first]
    return [day_first, month_first]


def moment(cell: str, *, day_first: bool) -> Moment | None:
    if len(cell) > _LONGEST:  # The patterns take more than linear time.
        return None
    with suppress(ValueError, OverflowError):
        if _ISO.fullmatch(cell):
            found = datetime.fromisoformat(cell)
            since = found.replace(tzinfo=None) - datetime.min - (found.utcoffset() or timedelta())
            return Moment(since // _MICROSECOND * 1000, "utc" if found.tzinfo else "")
        if (parts := _MOMENT.fullmatch(cell)) and (parts["a"] or parts["hour"]):
            return _from_parts(parts, day_first)
    for pattern, respelled in _RESPELLINGS:
        if parts := pattern.fullmatch(cell):
            return moment(parts.expand(respelled), day_first=day_first)
    if (parts := _DURATION.fullmatch(cell)) and (rest := _MOMENT.fullmatch(parts[2])):
        hours = None if rest["a"] or not rest["hour"] else _from_parts(rest, day_first)
        return hours and Moment(hours.nanoseconds + int(parts[1]) * 86_400 * 10**9, hours.zone)
    return None


def _from_parts(parts: re.Match[str], day_first: bool) -> Moment:
    hour, minute, second, ahead, minutes_ahead = (
        int(parts[name] or 0) for name in ("hour", "minute", "second", "ahead", "and")
    )
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    zone = (parts["zone"] or "").lower()
    if parts["sign"] or zone in ("z", "gmt"):
        zone = "utc"
    offset = (ahead * 60 + minutes_ahead) * (-1 if parts["sign"] == "-" else 1)
    days = _day(parts["a"], parts["b"], parts["c"], day_first) if parts["a"] else 0
    seconds = ((days * 24 + hour) * 60 + minute - offset) * 60 + second
    return Moment(seconds * 10**9 + int((parts["part"] or "").ljust(9, "0")[:9]), zone)


def _day(a: str, b: str, c: str, day_first: bool) -> int:
    if a.isdecimal() and len(a) == 4:
        year, month, day = a, b, c
    elif len(c) == 1:
        raise ValueError("more likely a version, such as 1.2.3")
    elif b.isalpha() or (day_first and not a.isalpha()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    return date(century + int(year), number, int(day)).toordinal() - 1
