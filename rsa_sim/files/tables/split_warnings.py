"""Warns where a table's episodes may have been joined, or its rows read out of order.

Either mistake can make a broken rule appear to hold. The checks go by column names and values.
"""

import shlex
from collections.abc import Callable

import numpy as np

from rsa_sim.errors import brief
from rsa_sim.files.tables import dates, roles
from rsa_sim.files.tables.columns import Column, Flags, Positions
from rsa_sim.files.tables.episode_split import EpisodeSplit, has_times_of_day, pair_ids
from rsa_sim.files.tables.numerals import Floats, ranks
from rsa_sim.files.tables.raw_table import RawTable


def split_warnings(split: EpisodeSplit) -> list[str]:
    """The warnings, each to be appended to the file's name. One cause gives one warning."""
    if not split.continued.any():
        return []
    joined = _episode_column(split, _is_named_for_episodes)
    for check in (_early_end_flag, _repeating_counter, _late_start_flag, _unused_episode_column):
        joined = joined or check(split)
    backward = None if joined else _backward_date_and_time(split) or _backward_clock(split)
    joined = joined or _episode_column(split, _could_name_episodes)
    totals = row_of_totals(split.table)
    return list(filter(None, [joined, backward, totals and f": {totals}"]))


def row_of_totals(table: RawTable) -> str | None:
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


def _opening(split: EpisodeSplit) -> str:
    return " is read as one trace" if split.is_one_trace else ": a trace may hold several episodes"


def _episode_options(split: EpisodeSplit, column: Column) -> str:
    columns = [column, *split.episode_columns]
    return " ".join(f"--episode-column {brief(column.name)}" for column in columns)


def _varies(split: EpisodeSplit, cell_ids: Positions | None) -> bool:
    return cell_ids is not None and bool(np.diff(cell_ids[split.order])[split.continued].any())


def _episode_column(split: EpisodeSplit, is_likely: Callable[..., bool]) -> str | None:
    if_not = ", and if not, --episode-column ''" * (not split.episode_columns)
    for column in sorted(split.other_columns, key=lambda column: column.name not in roles.SUBJECTS):
        if split.table.roles.episode is None and is_likely(split, column):
            fix = f"pass {_episode_options(split, column)}{if_not}"
            return f"{_opening(split)}; if {brief(column.name)} tells its episodes apart, {fix}"
    return None


def _unused_episode_column(split: EpisodeSplit) -> str | None:
    """For a column `episode` that --episode-column replaced, where both may be needed."""
    if not split.episode_columns or split.steps is not None or split.table.roles.time == "":
        return None
    for column in split.other_columns:
        if column.name.casefold() == "episode" and _varies(split, column.cell_ids):
            fix = f"pass {_episode_options(split, column)}, and if not, --time-column ''"
            return f"{_opening(split)}; if {brief(column.name)} tells them apart too, {fix}"
    return None


def _is_named_for_episodes(split: EpisodeSplit, column: Column) -> bool:
    if column.name not in roles.EPISODES or split.episode_columns:
        return False
    if (cell_ids := column.cell_ids) is None:
        return True
    # A label called `run` turns on and off, while the number of a run only rises.
    is_label = not column.non_flag and (np.diff(cell_ids) < 0).any()
    return not is_label and _varies(split, cell_ids)


def _could_name_episodes(split: EpisodeSplit, column: Column) -> bool:
    name = column.name
    is_other = column.has_dates or roles.INDEX.fullmatch(name) or name in roles.MEASURES
    if is_other or column.empties or split.steps is not None or _is_clock(split, column):
        return False
    is_parallel = name in roles.PARALLEL_RUNS
    is_subject = name in roles.SUBJECTS and bool(column.non_flag or split.table.first_of("labels"))
    is_any = split.table.first_of("labels") and column.non_flag
    if not (is_parallel or (split.is_one_trace and (is_subject or is_any))):
        return False
    numbers, cell_ids, is_named = column.numbers, column.cell_ids, is_parallel or is_subject
    if cell_ids is None or (numbers is not None and not _are_counts(numbers)):
        return False
    if numbers is not None and not is_named and column is not split.table.columns[0]:
        is_drifting = (np.abs(np.diff(numbers)) <= numbers[1:] / 20).all()
        if is_drifting and numbers.min() < numbers[0]:  # A sensor, since ids rise from the first.
            return False
    repeats = len(np.unique(cell_ids)) < len(cell_ids)
    return _varies(split, cell_ids) and (repeats or (is_named and name[-2:].casefold() != "id"))


def _are_counts(numbers: Floats) -> bool:
    return bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())


def _early_end_flag(split: EpisodeSplit) -> str | None:
    table, kinds = split.table, (roles.TERMINATIONS, roles.TRUNCATIONS, roles.ENDS)
    if table.roles.end is not None and not table.with_role("end"):
        return None
    flags = [c for c in split.other_columns if not c.non_flag and any(c.name in k for k in kinds)]
    fix = " ".join(f"--end-column {shlex.quote(c.name)}" for c in table.with_role("end") + flags)
    fix += ", and if not, --end-column ''" * (table.roles.end is None)
    for column in flags:
        if len(early := np.flatnonzero(column.flags[split.order[:-1]] & split.continued)):
            sign = f"{table.at(column, split.order[early[0]])} is true before the last row"
            return f": {sign} of its trace; if it ends an episode, pass {fix}"
    return None


def _late_start_flag(split: EpisodeSplit) -> str | None:
    if split.table.roles.episode is not None or not split.is_one_trace:
        return None
    for column in split.other_columns:
        is_reset = column.name in roles.RESETS and split.table.roles.end is None
        if column.non_flag or not (is_reset or column.name in roles.STARTS):
            continue
        may_end = is_reset and not column.flags[split.order[0]]
        if len(late := np.flatnonzero(column.flags[split.order[1 : -1 if may_end else None]])):
            as_end = f"if it ends one, pass --end-column {shlex.quote(column.name)}, " * may_end
            return (
                f"{_opening(split)}; {split.table.at(column, split.order[late[0] + 1])} is true "
                "after the first row; if it starts an episode, add a column 'episode' with its "
                f"running sum, {as_end}and if not, pass --episode-column ''"
            )
    return None


def _is_clock(split: EpisodeSplit, column: Column) -> bool:
    others = (other.name for other in split.table.columns if other is not column)
    if column.name == "T" and any(name in roles.CLOCKS for name in others):
        return False  # Beside a clock, it is a temperature.
    is_label = not column.non_flag and any(str(cell).isalpha() for cell in column.values)
    return not is_label and (_is_named_as_clock(column) or _behaves_as_clock(split, column))


def _is_named_as_clock(column: Column) -> bool:
    return column.role == "time" or column.name in roles.CLOCKS or column.name in roles.COUNTERS


def _behaves_as_clock(split: EpisodeSplit, column: Column) -> bool:
    """Whether a column such as `recv_time` or `n`, which may be a measurement, mostly rises."""
    if column.name in roles.POSSIBLE_CLOCKS and column.non_flag and column.numbers is not None:
        falls, rises = _falls_and_rises(split, column.sort_keys)
        return len(rises) >= 2 * len(falls) and 2 * len(rises) >= split.continued.sum()
    if column.name not in roles.POSSIBLE_COUNTERS or column.numbers is None:
        return False
    values = column.numbers[split.order]
    is_next = (values[1:] == values[:-1] + 1)[split.continued]
    is_first = (values == values[split.bounds[:-1]][split.trace_numbers])[1:][split.continued]
    is_shuffled = np.array_equal(np.sort(values), values.min() + np.arange(len(values)))
    return bool(is_next.mean() >= 0.5 and (is_shuffled or (is_next | is_first).all()))


def _repeating_counter(split: EpisodeSplit) -> str | None:
    table = split.table
    if table.roles.episode is not None if split.is_one_trace else table.roles.time == "":
        return None  # The user has turned this warning off.
    for column in table.columns:
        is_index = bool(roles.INDEX.fullmatch(column.name))
        if column.role not in (None, "time") or not (is_index or _is_clock(split, column)):
            continue
        restarts = _restarts_before_sorting(split, column)
        places = restarts or _repeats(split, column, is_index)
        run_id = _separating_column(split, column) if places else None
        if not places or (column.role and not restarts and not run_id):  # Times may tie.
            continue
        before, row = (split.file_order if restarts else split.order)[places[0] : places[0] + 2]
        verb = "repeats" if column.text(before) == column.text(row) else "starts over"
        fix = "name each column that tells them apart with --episode-column"
        fix = f"pass {_episode_options(split, run_id)}" if run_id else fix
        sort = "sort the file by it" + " and pass --time-column ''" * (not restarts)
        otherwise = "--episode-column ''" if split.is_one_trace else sort
        return (
            f"{_opening(split)}; {'its index' if is_index else brief(column.name)} {verb} at "
            f"{table.row(row)}, so if there are several episodes, {fix}, and if not, {otherwise}"
        )
    return None


def _restarts_before_sorting(split: EpisodeSplit, column: Column) -> list[int]:
    """The places in `split.file_order` after which the time column returns to its first value."""
    if column.role != "time" or split.steps is not None or (times := column.cell_ids) is None:
        return []
    continued = split.continues(split.file_order)
    falls = (np.diff(split.order.argsort()[split.file_order]) < 0) & continued
    found = _returns_to_first(times[split.file_order], continued) & falls
    # In a shuffled file, a few of the many falls reach the first value by chance.
    return np.flatnonzero(found).tolist() if 2 * found.sum() >= falls.sum() else []


def _repeats(split: EpisodeSplit, column: Column, is_index: bool) -> list[int]:
    """The places in `split.order` after which a clock starts over, or a count of steps repeats."""
    numbers = column.numbers
    if numbers is None and (column.has_dates or not column.has_cells):
        return []
    if is_index and (split.table.file_names or split.table.first_of("time")):
        return []  # Each file of a table in parts has an index of its own.
    if split.steps is not None and not split.is_one_trace:
        return []
    values = (column.codes.astype(float) if numbers is None else column.sort_keys)[split.order]
    found = _returns_to_first(values, split.continued)
    is_counter = column.name in roles.COUNTERS and (numbers is None or _are_counts(numbers))
    if is_counter and split.steps is None:
        found |= _seen_before(split, values)[1:] & split.continued
    return np.flatnonzero(found).tolist()


def _returns_to_first(values: Floats | Positions, continued: Flags) -> Flags:
    """For each value but the first, whether it changes back to the first one of its trace."""
    firsts = values[np.append(True, ~continued)][np.cumsum(~continued)]
    return np.asarray(continued & (values[1:] != values[:-1]) & (values[1:] == firsts))


def _seen_before(split: EpisodeSplit, values: Floats) -> Flags:
    """For each value, in `split.order`, whether it occurred earlier in its trace."""
    if (values[1:] > values[:-1])[split.continued].all():  # The usual case, which needs no sort.
        return np.zeros(len(values), bool)
    firsts = pair_ids(split.trace_numbers, np.unique(values, return_inverse=True)[1])
    return firsts < np.arange(len(values))


def _separating_column(split: EpisodeSplit, counter: Column) -> Column | None:
    """A column named like a run id, within each value of which the counter never repeats."""
    if (counts := counter.cell_ids) is None:
        return None
    moments = pair_ids(split.trace_numbers, counts[split.order])
    kinds = (roles.EPISODES, roles.PARALLEL_RUNS, *[roles.SUBJECTS] * (not counter.role))
    for column in split.other_columns:
        is_named = any(column.name in kind for kind in kinds)
        if is_named and (cell_ids := column.cell_ids) is not None:
            pairs = pair_ids(moments, cell_ids[split.order])
            if len(np.unique(pairs)) == len(pairs):
                return column
    return None


def _backward_date_and_time(split: EpisodeSplit) -> str | None:
    """Where the date and the time of day have a column each, neither can sort the rows alone."""
    clocks = [c for c in split.table.columns if c.has_dates and c.name in roles.CLOCKS]
    if len(clocks) != 2 or split.table.roles.time == "" or split.steps is not None:
        return None
    day, time = sorted(clocks, key=has_times_of_day)
    if not has_times_of_day(time) or any(":" in cell for cell in day.values):
        return None
    hours = _clock_readings(split, time)[0] / len(time.values)
    falls = [_falls_and_rises(split, days + hours)[0] for days in _clock_readings(split, day)]
    if not all(map(len, falls)):
        return None
    return (
        f": {split.table.row(falls[0][0])} goes back in time by {brief(day.name)} and "
        f"{brief(time.name)} together; join them into one column and name it with --time-column, "
        "or pass --time-column '' if the file's order is right"
    )


def _backward_clock(split: EpisodeSplit) -> str | None:
    if split.table.roles.time is not None or split.steps is not None:
        return None
    signs: list[str] = []
    for column in split.other_columns:
        turns = [_falls_and_rises(split, reading) for reading in _clock_readings(split, column)]
        is_trusted = column.has_dates or _is_named_as_clock(column)
        if is_trusted and any(len(rises) and not len(falls) for falls, rises in turns):
            return None
        if not turns or not all(len(falls) for falls, _ in turns):
            continue
        if has_times_of_day(column) and (crossing := split.midnight_crossing(column, split.order)):
            signs.insert(0, f": {crossing}")
        row = turns[0][0][0]
        signs.append(
            f": {split.table.at(column, row)} goes back in time, to {brief(column.text(row))}, and "
            "rows are read in the file's order; if a new episode starts there, split the table "
            "with --episode-column; if the rows are out of order, pass --time-column "
            f"{shlex.quote(column.name)}; and if their order is right, --time-column ''"
        )
    return signs[0] if signs else None


def _clock_readings(split: EpisodeSplit, column: Column) -> list[Floats]:
    if column.has_dates and column.has_cells:
        cells = list(map(str, column.values))
        if dates.sort_as_text(cells):  # Far quicker than reading each one.
            places = np.unique(np.array(cells, "S"), return_inverse=True)[1]
            return [places[column.codes].astype(float)]
        return [
            ranks([moment and moment.nanoseconds for moment in reading])[column.codes]
            for reading in dates.readings(cells)
        ]
    return [column.sort_keys] if _is_clock(split, column) and column.numbers is not None else []


def _falls_and_rises(split: EpisodeSplit, times: Floats) -> tuple[Positions, Positions]:
    """The rows at which the time falls within a trace, and those at which it rises."""
    known = ~np.isnan(times[split.order])
    rows, in_one_trace = split.order[known], np.diff(split.trace_numbers[known]) == 0
    before, after = times[rows[:-1]], times[rows[1:]]
    return rows[1:][in_one_trace & (after < before)], rows[1:][in_one_trace & (after > before)]
