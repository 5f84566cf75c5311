"""Finds signs that a table's episodes are joined, or that its rows are out of order.

Either mistake can make a broken rule appear to hold. Each sign is a fact about one column: an id
that changes, an end flag before the last row, or a clock that starts over or goes back.
"""

import numpy as np

from rsa_sim.errors import brief
from rsa_sim.files.tables import roles
from rsa_sim.files.tables.arrow import Flags, Positions
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.dates import Times
from rsa_sim.files.tables.episode_split import EpisodeSplit
from rsa_sim.files.tables.raw_table import RawTable

# A clock starts over if it keeps less than this share of what it had gained in its trace.
_SHARE_KEPT_IN_A_RESTART = 0.25
_NO_CLOCK = "--time-column ''"


def first_sign(split: EpisodeSplit) -> str | None:
    """The first sign that the table shows, then a semicolon and its remedy."""
    if not split.continued.any():
        return None
    for check in (_changing_id, _early_end, _late_start, _restart):
        for column in split.table.columns:
            sign = check(split, column) if column.role in (None, "time") else None
            if sign:
                return sign
    return _backward_clock(split) or row_of_totals(split.table)


def row_of_totals(table: RawTable) -> str | None:
    """A message, if the last row alone says `Total` or the like."""
    last = len(table) - 1
    for column in table.columns:
        cell = column.text(last)
        if cell in roles.TOTALS and column.role != "labels" and column.first(cell.__eq__) == last:
            return (
                f"{table.at(column, last)} says {brief(cell)}, but the row counts as a step; "
                "remove the row if it sums up the others"
            )
    return None


def _changing_id(split: EpisodeSplit, column: Column) -> str | None:
    if not _is_id(split, column) or _is_flag_in_words(column):
        return None
    if column.numbers is not None and (column.numbers > np.floor(column.numbers)).any():
        return None
    changes = np.diff(column.distinct[1][split.order]) * split.continued
    if not changes.any():
        return None
    options = [f"--episode-column {brief(c.name)}" for c in [column, *split.episode_columns]]
    otherwise = options[1] if split.episode_columns else "--episode-column ''"
    return (
        f"{split.table.at(column, split.order[1:][changes != 0][0])} changes within a trace; if it "
        f"tells episodes apart, pass {' '.join(options)}, and if not, "
        + (_NO_CLOCK if split.table.roles.episode else otherwise)
    )


def _is_id(split: EpisodeSplit, column: Column) -> bool:
    """Whether the column may tell episodes apart, and the user has not said otherwise."""
    named = split.table.roles
    is_split = bool(split.episode_columns)
    if named.episode is None and column.name in roles.EPISODES:
        return not is_split
    if split.steps is not None:  # Steps that count up show that no other episode is mixed in.
        return False
    if named.episode is not None:
        return is_split and column.name.casefold() == "episode" and named.time != ""
    return column.name in roles.ENVS or (column.name in roles.SUBJECTS and not is_split)


def _early_end(split: EpisodeSplit, column: Column) -> str | None:
    table = split.table
    is_waived = table.roles.end is not None and not split.end_columns
    if is_waived or column.name not in roles.ENDS or column.flags is None:
        return None
    early = split.order[:-1][column.flags[split.order[:-1]] & split.continued]
    if not len(early):
        return None
    ends = [c for c in table.columns if c.role == "end" or c.name in roles.ENDS]
    fix = " ".join(f"--end-column {brief(c.name)}" for c in ends if c.flags is not None)
    return (
        f"{table.at(column, early[0])} is true before the last row of its trace; if it ends an "
        f"episode, pass {fix}" + ("" if split.end_columns else ", and if not, --end-column ''")
    )


def _late_start(split: EpisodeSplit, column: Column) -> str | None:
    is_split = split.episode_columns or split.end_columns or split.table.roles.episode is not None
    if is_split or column.name not in roles.STARTS or column.flags is None:
        return None
    # A flag such as `reset` that is false on the first row may mark the last one.
    rows = split.order[1:] if column.flags[split.order[0]] else split.order[1:-1]
    if not column.flags[rows].any():
        return None
    return (
        f"{split.table.at(column, rows[column.flags[rows]][0])} is true after the first row; if it "
        "starts an episode, add a column 'episode' with its running sum, and if not, pass "
        "--episode-column ''"
    )


def _restart(split: EpisodeSplit, column: Column) -> str | None:
    """A clock or an index that returns to near its first value, or a counter that repeats."""
    table = split.table
    is_split = bool(split.episode_columns or split.end_columns)
    if is_split and (table.roles.time == "" or split.steps is not None):
        return None
    if not is_split and table.roles.episode is not None:
        return None
    # Each file of a table in parts has an index of its own.
    is_index = roles.INDEX.fullmatch(column.name) and not (table.file_sizes or table.roles.time)
    if not (is_index or _is_clock(split, column)) or not column.clock.readings:
        return None
    # Sorting by the time column would hide that it starts over.
    order = split.file_order if column.role and split.steps is None else split.order
    values = column.clock.readings[0][order]
    found = _restarts(values, split.continues(order))
    is_counter = column.name in roles.COUNTERS and not (column.role or column.has_dates)
    if is_counter and split.steps is None and (values == values.round()).all():
        found |= (values[1:] == values[:-1]) & split.continued
    if not found.any():
        return None
    place = found.argmax()
    verb = "repeats" if values[place] == values[place + 1] else "starts over"
    return (
        f"{'the index' if is_index else brief(column.name)} {verb} at {table.row(order[place + 1])}"
        "; if there are several episodes, name each column that tells them apart with "
        "--episode-column, and if not, pass " + (_NO_CLOCK if is_split else "--episode-column ''")
    )


def _restarts(values: Times, continued: Flags) -> Flags:
    """For each value but the first, whether the clock falls to near the first one of its trace."""
    falls = continued & (values[1:] < values[:-1])
    if not falls.any():
        return falls
    firsts = values[np.append(True, ~continued)][np.cumsum(~continued)]
    with np.errstate(invalid="ignore"):
        allowed = (values[:-1] - firsts) * _SHARE_KEPT_IN_A_RESTART
        restarts = falls & (np.abs(values[1:] - firsts) < allowed)
    # Among shuffled rows, a few of the many falls come near the first value by chance.
    return np.asarray(restarts & (2 * restarts.sum() >= falls.sum()))


def _backward_clock(split: EpisodeSplit) -> str | None:
    """A clock that goes back, unless another one goes only forwards."""
    table = split.table
    if table.roles.time == "" or split.steps is not None:
        return None
    clocks = [c for c in table.columns if _is_clock(split, c) or (c.has_dates and not c.role)]
    named = [c for c in clocks if c.has_dates and c.name in roles.CLOCKS]
    days = [c for c in named if ":" not in c.text(c.non_flag or 0)]
    hours = [c for c in named if c.has_times_of_day]
    if len(days) == len(hours) == 1:  # Neither of the two can sort the rows alone.
        moments = [day + hours[0].clock.readings[0] for day in days[0].clock.readings]
        falls = [_falls(split, moment) for moment in moments]
        if all(map(len, falls)):
            return (
                f"{table.row(falls[0][0])} goes back in time by {brief(days[0].name)} and "
                f"{brief(hours[0].name)} together; join them into one column and name it with "
                f"--time-column, or pass {_NO_CLOCK} if the file's order is right"
            )
    backward = []
    for column in () if table.roles.time else clocks:
        falls = [_falls(split, reading) for reading in column.clock.readings]
        if all(map(len, falls)):
            backward.append((column, falls[0][0]))
        elif any(len(_falls(split, -reading)) for reading in column.clock.readings):
            return None
    if not backward:
        return None
    column, row = backward[0]
    crossing = split.midnight_crossing(column, split.order) if column.has_times_of_day else None
    return crossing or (
        f"{table.at(column, row)} goes back in time, to {brief(column.text(row))}, and rows are "
        "read in the order given; if a new episode starts there, split the table with "
        f"--episode-column; if the rows are out of order, pass --time-column {brief(column.name)}; "
        f"and if their order is right, {_NO_CLOCK}"
    )


def _is_clock(split: EpisodeSplit, column: Column) -> bool:
    if column.role or (column.name not in roles.CLOCKS and column.name not in roles.COUNTERS):
        return column.role == "time"
    if column.name == "T" and sum(c.name in roles.CLOCKS for c in split.table.columns) > 1:
        return False  # Beside a clock, it is a temperature.
    return bool(column.clock.readings) and not _is_flag_in_words(column)


def _is_flag_in_words(column: Column) -> bool:
    """`true` and `false` are surely a label, while 0 and 1 may be two ids or two times."""
    return column.flags is not None and any(map(str.isalpha, column.distinct[0]))


def _falls(split: EpisodeSplit, times: Times) -> Positions:
    """The rows at which the time falls within a trace."""
    is_known = ~np.isnan(times[split.order])
    rows = split.order[is_known]
    in_one_trace = np.diff(np.append(0, np.cumsum(~split.continued))[is_known]) == 0
    return np.asarray(rows[1:][in_one_trace & (times[rows[1:]] < times[rows[:-1]])])
