"""Finds signs that a table's episodes are joined, or that its rows are out of order.

Either mistake can make a broken rule appear to hold. Each sign is a fact about one column: an end
flag before the last row, a clock that starts over or goes back, or an id that changes.
"""

import numpy as np

from rsa_sim.errors import brief
from rsa_sim.files.tables import dates, roles
from rsa_sim.files.tables.columns import Column, Flags, Positions
from rsa_sim.files.tables.episode_split import EpisodeSplit, has_times_of_day
from rsa_sim.files.tables.numerals import Floats
from rsa_sim.files.tables.raw_table import RawTable

# A clock starts over if it loses more than this share of what it had gained in its trace.
_SHARE_LOST_IN_A_RESTART = 0.75
_NO_CLOCK = "--time-column ''"


def first_sign(split: EpisodeSplit) -> str | None:
    """The first sign that the table shows, with its remedy."""
    checks = (_changing_id, _early_end, _late_start, _restart, _backward_day, _backward_clock)
    for check in checks if split.continued.any() else ():
        sign = check(split)
        if sign:
            return sign
    return row_of_totals(split.table)


def row_of_totals(table: RawTable) -> str | None:
    """A message, if the last row alone says `Total` or the like."""
    last = len(table) - 1
    for column in table.columns:
        if column.non_number and column.non_number.position == last:
            cell, is_alone = str(column.non_number.cell), True
        elif column.has_cells and column.role != "labels":
            cell, is_alone = column.text(last), column.codes[last] not in column.codes[:last]
        else:
            continue
        if is_alone and cell in roles.TOTALS:
            return (
                f"{table.at(column, last)} says {brief(cell)}, but the row counts as a step; "
                "remove the row if it sums up the others"
            )
    return None


def _changing_id(split: EpisodeSplit) -> str | None:
    for column in split.other_columns:
        if not _may_tell_episodes_apart(split, column) or column.cell_ids is None:
            continue
        changes = np.diff(column.cell_ids[split.order]) * split.continued
        # A label called `run` turns on and off, while the number of a run only rises.
        is_label = not column.non_flag and column.name not in roles.ENVS and (changes < 0).any()
        is_measured = (
            column.numbers is not None and (column.numbers != column.numbers.round()).any()
        )
        if changes.any() and not is_label and not is_measured:
            row = split.order[np.flatnonzero(changes)[0] + 1]
            columns = [column, *split.episode_columns]
            options = " ".join(f"--episode-column {brief(c.name)}" for c in columns)
            kept = brief(columns[1].name if columns[1:] else "")
            is_named = split.table.roles.episode is not None
            otherwise = _NO_CLOCK if is_named else f"--episode-column {kept}"
            return (
                f"{split.table.at(column, row)} changes within a trace; if it tells episodes "
                f"apart, pass {options}, and if not, {otherwise}"
            )
    return None


def _may_tell_episodes_apart(split: EpisodeSplit, column: Column) -> bool:
    named = split.table.roles
    has_steps = split.steps is not None
    if named.episode is not None:
        is_replaced = bool(split.episode_columns) and column.name.casefold() == "episode"
        return is_replaced and not has_steps and named.time != ""
    if column.name in roles.EPISODES:
        return not split.episode_columns
    is_subject = column.name in roles.SUBJECTS and not split.episode_columns
    return not has_steps and (column.name in roles.ENVS or is_subject)


def _early_end(split: EpisodeSplit) -> str | None:
    table = split.table
    if table.roles.end is not None and not table.with_role("end"):
        return None
    flags = [c for c in split.other_columns if not c.non_flag and c.name in roles.ENDS]
    fix = " ".join(f"--end-column {brief(c.name)}" for c in table.with_role("end") + flags)
    if table.roles.end is None:
        fix += ", and if not, --end-column ''"
    for column in flags:
        early = np.flatnonzero(column.flags[split.order[:-1]] & split.continued)
        if len(early):
            return (
                f"{table.at(column, split.order[early[0]])} is true before the last row of its "
                f"trace; if it ends an episode, pass {fix}"
            )
    return None


def _late_start(split: EpisodeSplit) -> str | None:
    if split.table.roles.episode is not None or not split.is_one_trace:
        return None
    for column in split.other_columns:
        if column.non_flag or column.name not in roles.STARTS:
            continue
        flags = column.flags[split.order]
        # A flag such as `reset` that is false on the first row may mark the last one.
        late = np.flatnonzero(flags[1:] if flags[0] else flags[1:-1])
        if len(late):
            return (
                f"{split.table.at(column, split.order[late[0] + 1])} is true after the first "
                "row; if it starts an episode, add a column 'episode' with its running sum, and "
                "if not, pass --episode-column ''"
            )
    return None


def _restart(split: EpisodeSplit) -> str | None:
    """A clock or an index that returns to near its first value, or a counter that repeats."""
    table = split.table
    if split.is_one_trace:
        is_waived = table.roles.episode is not None
    else:
        is_waived = table.roles.time == "" or split.steps is not None
    for column in () if is_waived else table.columns:
        is_index = bool(roles.INDEX.fullmatch(column.name))
        # Each file of a table in parts has an index of its own.
        if is_index and (table.file_names or table.first_of("time")):
            continue
        if not is_index and not _is_clock(split, column):
            continue
        # Sorting by the time column would hide that it starts over.
        order = split.file_order if column.role and split.steps is None else split.order
        for values in _clock_values(column)[:1]:
            places = _restarts(values[order], split.continues(order))
            verb = "starts over"
            if column.name in roles.COUNTERS and split.steps is None and not len(places):
                is_tied = np.diff(values[split.order]) == 0
                is_whole = (values == values.round()).all() and not column.role
                places = np.flatnonzero(is_tied & split.continued & is_whole)
                verb = "repeats"
            if len(places):
                otherwise = "--episode-column ''" if split.is_one_trace else _NO_CLOCK
                return (
                    f"{'the index' if is_index else brief(column.name)} {verb} at "
                    f"{table.row(order[places[0] + 1])}; if there are several episodes, name each "
                    f"column that tells them apart with --episode-column, and if not, "
                    f"pass {otherwise}"
                )
    return None


def _restarts(values: Floats, continued: Flags) -> Positions:
    """The places after which a clock falls to near the first value of its trace."""
    firsts = values[np.append(True, ~continued)][np.cumsum(~continued)]
    with np.errstate(invalid="ignore"):
        allowed = (values[:-1] - firsts) * (1 - _SHARE_LOST_IN_A_RESTART)
        restarts = continued & (np.abs(values[1:] - firsts) < allowed)
    falls = continued & (values[1:] < values[:-1])
    # Among shuffled rows, a few of the many falls come near the first value by chance.
    return np.flatnonzero(restarts & (2 * restarts.sum() >= falls.sum()))


def _backward_day(split: EpisodeSplit) -> str | None:
    """Where the date and the time of day have a column each, neither can sort the rows alone."""
    clocks = [c for c in split.table.columns if c.has_dates and c.name in roles.CLOCKS]
    if len(clocks) != 2 or split.table.roles.time == "" or split.steps is not None:
        return None
    day, time = sorted(clocks, key=has_times_of_day)
    if not has_times_of_day(time) or any(":" in cell for cell in day.values):
        return None
    hours = _clock_values(time)[0]
    falls = [_falls_and_rises(split, days + hours)[0] for days in _clock_values(day)]
    if not all(map(len, falls)):
        return None
    return (
        f"{split.table.row(falls[0][0])} goes back in time by {brief(day.name)} and "
        f"{brief(time.name)} together; join them into one column and name it with --time-column, "
        "or pass --time-column '' if the file's order is right"
    )


def _backward_clock(split: EpisodeSplit) -> str | None:
    """A clock that goes back, unless another one goes only forwards."""
    if split.table.roles.time is not None or split.steps is not None:
        return None
    signs: list[str] = []
    for column in split.other_columns:
        if not column.has_dates and not _is_clock(split, column):
            continue
        readings = _clock_values(column) if column.has_dates else [column.sort_keys]
        turns = [_falls_and_rises(split, reading) for reading in readings]
        if any(len(rises) and not len(falls) for falls, rises in turns):
            return None
        if not turns or not all(len(falls) for falls, _ in turns):
            continue
        crossing = has_times_of_day(column) and split.midnight_crossing(column, split.order)
        row = turns[0][0][0]
        signs.append(
            crossing
            or f"{split.table.at(column, row)} goes back in time, to {brief(column.text(row))}, "
            "and rows are read in the file's order; if a new episode starts there, split the "
            "table with --episode-column; if the rows are out of order, pass --time-column "
            f"{brief(column.name)}; and if their order is right, --time-column ''"
        )
    return signs[0] if signs else None


def _is_clock(split: EpisodeSplit, column: Column) -> bool:
    if column.role:
        return column.role == "time"
    others = (other.name for other in split.table.columns if other is not column)
    if column.name == "T" and any(name in roles.CLOCKS for name in others):
        return False  # Beside a clock, it is a temperature.
    is_label = not column.non_flag and any(str(cell).isalpha() for cell in column.values)
    has_values = column.has_dates or column.numbers is not None
    is_named = column.name in roles.CLOCKS or column.name in roles.COUNTERS
    return is_named and has_values and not is_label


def _clock_values(column: Column) -> list[Floats]:
    """A number for each row, under each way to read the column."""
    if not column.has_dates:
        return [] if column.numbers is None else [column.numbers]
    if not column.has_cells:
        return []
    found = []
    for reading in dates.readings(list(map(str, column.values))):
        first = next((moment.nanoseconds for moment in reading if moment), 0)
        since = [moment and moment.nanoseconds - first for moment in reading]
        found.append(np.array(since, float)[column.codes])
    return found


def _falls_and_rises(split: EpisodeSplit, times: Floats) -> tuple[Positions, Positions]:
    """The rows at which the time falls within a trace, and those at which it rises."""
    is_known = ~np.isnan(times[split.order])
    rows = split.order[is_known]
    in_one_trace = np.diff(split.trace_numbers[is_known]) == 0
    before = times[rows[:-1]]
    after = times[rows[1:]]
    return rows[1:][in_one_trace & (after < before)], rows[1:][in_one_trace & (after > before)]
