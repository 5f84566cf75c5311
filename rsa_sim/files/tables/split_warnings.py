"""Signs that a table is cut into the wrong traces, or read in the wrong order.

Two episodes that are joined, or rows out of order, can keep a rule that really fails.
"""

import shlex
from collections.abc import Callable

import numpy as np

from rsa_sim.errors import brief
from rsa_sim.files.tables import dates, roles
from rsa_sim.files.tables.columns import Column, Flags, Positions
from rsa_sim.files.tables.episode_split import Cut, has_times_of_day, paired
from rsa_sim.files.tables.numerals import Floats, ranks
from rsa_sim.files.tables.raw_table import RawTable


def signs_of_miscut(cut: Cut) -> list[str]:
    """Each starts where the name of the file ends. One cause gives one warning."""
    if not cut.goes_on.any():
        return []
    joined = _episode_column(cut, _is_named_for_episodes) or _early_end(cut)
    joined = joined or _repeating_counter(cut) or _late_start(cut) or _passed_over_episodes(cut)
    backward = None if joined else _backward_date_and_time(cut) or _backward_clock(cut)
    joined, totals = joined or _episode_column(cut, _could_name_episodes), row_of_totals(cut.table)
    return list(filter(None, [joined, backward, totals and f": {totals}"]))


def row_of_totals(table: RawTable) -> str | None:
    last = len(table) - 1
    for column in table.columns:
        if column.not_a_number and column.not_a_number.position == last:
            cell, is_alone = str(column.not_a_number.cell), True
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


def _spare_columns(cut: Cut) -> list[Column]:
    return [column for column in cut.table.columns if not column.role and not column.vectors]


def _is_uncut(cut: Cut) -> bool:
    return not cut.table.with_role("episode") and not cut.table.with_role("end")


def _joined(cut: Cut) -> str:
    return " is read as one trace" if _is_uncut(cut) else ": a trace may hold several episodes"


def _episode_flags(cut: Cut, column: Column) -> str:
    columns = [column, *cut.table.with_role("episode")]
    return " ".join(f"--episode-column {brief(column.name)}" for column in columns)


def _varies(cut: Cut, identities: Positions | None) -> bool:
    return identities is not None and bool(np.diff(identities[cut.order])[cut.goes_on].any())


def _episode_column(cut: Cut, is_likely: Callable[[Cut, Column], bool]) -> str | None:
    silence = ", and if not, --episode-column ''" * (not cut.table.with_role("episode"))
    for column in sorted(_spare_columns(cut), key=lambda column: column.name not in roles.SUBJECTS):
        if cut.table.roles.episode is None and is_likely(cut, column):
            fix = f"pass {_episode_flags(cut, column)}{silence}"
            return f"{_joined(cut)}; if {brief(column.name)} tells its episodes apart, {fix}"
    return None


def _passed_over_episodes(cut: Cut) -> str | None:
    """A named episode column replaces the usual one, where a user may expect it to add to it."""
    if not cut.table.with_role("episode") or cut.steps is not None or cut.table.roles.time == "":
        return None
    for column in _spare_columns(cut):
        if column.name.casefold() == "episode" and _varies(cut, column.identities):
            fix = f"pass {_episode_flags(cut, column)}, and if not, --time-column ''"
            return f"{_joined(cut)}; if {brief(column.name)} tells them apart too, {fix}"
    return None


def _is_named_for_episodes(cut: Cut, column: Column) -> bool:
    if column.name not in roles.EPISODES or cut.table.with_role("episode"):
        return False
    if (identities := column.identities) is None:
        return True
    # A label called `run` comes and goes, while a number of runs only rises.
    is_label = not column.not_a_flag and (np.diff(identities) < 0).any()
    return not is_label and _varies(cut, identities)


def _could_name_episodes(cut: Cut, column: Column) -> bool:
    name = column.name
    is_other = column.has_dates or roles.INDEX.fullmatch(name) or name in roles.MEASURES
    if is_other or column.empties or cut.steps is not None or _is_clock(cut, column):
        return False
    is_parallel = name in roles.PARALLEL_RUNS
    is_subject = name in roles.SUBJECTS and bool(column.not_a_flag or cut.table.the("labels"))
    is_any = cut.table.the("labels") and column.not_a_flag
    if not (is_parallel or (_is_uncut(cut) and (is_subject or is_any))):
        return False
    numbers, identities, is_named = column.numbers, column.identities, is_parallel or is_subject
    if identities is None or (numbers is not None and not _are_counts(numbers)):
        return False
    if numbers is not None and not is_named and column is not cut.table.columns[0]:
        is_drifting = (np.abs(np.diff(numbers)) <= numbers[1:] / 20).all()
        if is_drifting and numbers.min() < numbers[0]:  # A sensor, since ids rise from the first.
            return False
    repeats = len(np.unique(identities)) < len(identities)
    return _varies(cut, identities) and (repeats or (is_named and name[-2:].casefold() != "id"))


def _are_counts(numbers: Floats) -> bool:
    return bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())


def _early_end(cut: Cut) -> str | None:
    table, kinds = cut.table, (roles.TERMINATIONS, roles.TRUNCATIONS, roles.ENDS)
    if table.roles.end is not None and not table.with_role("end"):
        return None
    flags = [c for c in _spare_columns(cut) if not c.not_a_flag and any(c.name in k for k in kinds)]
    fix = " ".join(f"--end-column {shlex.quote(c.name)}" for c in table.with_role("end") + flags)
    fix += ", and if not, --end-column ''" * (table.roles.end is None)
    for column in flags:
        if len(early := np.flatnonzero(column.flags[cut.order[:-1]] & cut.goes_on)):
            sign = f"{table.at(column, cut.order[early[0]])} is true before the last row"
            return f": {sign} of its trace; if it ends an episode, pass {fix}"
    return None


def _late_start(cut: Cut) -> str | None:
    if cut.table.roles.episode is not None or not _is_uncut(cut):
        return None
    for column in _spare_columns(cut):
        is_reset = column.name in roles.RESETS and cut.table.roles.end is None
        if column.not_a_flag or not (is_reset or column.name in roles.STARTS):
            continue
        may_end = is_reset and not column.flags[cut.order[0]]
        if len(late := np.flatnonzero(column.flags[cut.order[1 : -1 if may_end else None]])):
            as_end = f"if it ends one, pass --end-column {shlex.quote(column.name)}, " * may_end
            return (
                f"{_joined(cut)}; {cut.table.at(column, cut.order[late[0] + 1])} is true after the "
                "first row; if it starts an episode, add a column 'episode' with its running sum, "
                f"{as_end}and if not, pass --episode-column ''"
            )
    return None


def _is_clock(cut: Cut, column: Column) -> bool:
    if column.name == "T" and any(c.name in roles.CLOCKS for c in cut.table.columns if c != column):
        return False  # Beside a clock, it is a temperature.
    is_label = not column.not_a_flag and any(str(cell).isalpha() for cell in column.values)
    return not is_label and (_is_named_as_clock(column) or _behaves_as_clock(cut, column))


def _is_named_as_clock(column: Column) -> bool:
    return column.role == "time" or column.name in roles.CLOCKS or column.name in roles.COUNTERS


def _behaves_as_clock(cut: Cut, column: Column) -> bool:
    """For a name such as `recv_time` or `n`, which could as well be a measurement's."""
    if column.name in roles.POSSIBLE_CLOCKS and column.not_a_flag and column.numbers is not None:
        back, forth = _turns(cut, column.sort_keys)
        return len(forth) >= 2 * len(back) and 2 * len(forth) >= cut.goes_on.sum()
    if column.name not in roles.POSSIBLE_COUNTERS or column.numbers is None:
        return False
    values = column.numbers[cut.order]
    is_next = (values[1:] == values[:-1] + 1)[cut.goes_on]
    is_first = (values == values[cut.edges[:-1]][cut.trace_numbers])[1:][cut.goes_on]
    is_shuffled = np.array_equal(np.sort(values), values.min() + np.arange(len(values)))
    return bool(is_next.mean() >= 0.5 and (is_shuffled or (is_next | is_first).all()))


def _repeating_counter(cut: Cut) -> str | None:
    table, is_uncut = cut.table, _is_uncut(cut)
    if table.roles.episode is not None if is_uncut else table.roles.time == "":
        return None
    for column in table.columns:
        is_index = bool(roles.INDEX.fullmatch(column.name))
        if column.role not in (None, "time") or not (is_index or _is_clock(cut, column)):
            continue
        restarts = _restarts_before_sorting(cut, column)
        places = restarts or _repeats(cut, column, is_index)
        telling = _telling_column(cut, column) if places else None
        if not places or (column.role and not restarts and not telling):  # Times may tie.
            continue
        before, row = (cut.as_saved if restarts else cut.order)[places[0] : places[0] + 2]
        verb = "repeats" if column.text(before) == column.text(row) else "starts over"
        fix = "name each column that tells them apart with --episode-column"
        fix = f"pass {_episode_flags(cut, telling)}" if telling else fix
        sort = "sort the file by it" + " and pass --time-column ''" * (not restarts)
        otherwise = "--episode-column ''" if is_uncut else sort
        return (
            f"{_joined(cut)}; {'its index' if is_index else brief(column.name)} {verb} at "
            f"{table.row(row)}, so if there are several episodes, {fix}, and if not, {otherwise}"
        )
    return None


def _restarts_before_sorting(cut: Cut, column: Column) -> list[int]:
    """The places in `cut.as_saved` after which the time column returns to its first value."""
    if column.role != "time" or cut.steps is not None or (times := column.identities) is None:
        return []
    goes_on = cut.continues(cut.as_saved)
    falls = (np.diff(cut.order.argsort()[cut.as_saved]) < 0) & goes_on
    found = _returns_to_first(times[cut.as_saved], goes_on) & falls
    # In a shuffled file, a few of the many falls reach the first value by chance.
    return np.flatnonzero(found).tolist() if 2 * found.sum() >= falls.sum() else []


def _repeats(cut: Cut, column: Column, is_index: bool) -> list[int]:
    """The places in `cut.order` after which a clock starts over, or a count of steps repeats."""
    numbers = column.numbers
    if numbers is None and (column.has_dates or not column.has_cells):
        return []
    if is_index and (cut.table.file_names or cut.table.the("time")):
        return []  # Each file of a table in parts has an index of its own.
    if cut.steps is not None and not _is_uncut(cut):
        return []
    values = (column.codes.astype(float) if numbers is None else column.sort_keys)[cut.order]
    found = _returns_to_first(values, cut.goes_on)
    is_counter = column.name in roles.COUNTERS and (numbers is None or _are_counts(numbers))
    if is_counter and cut.steps is None:
        found |= _has_come_before(cut, values)[1:] & cut.goes_on
    return np.flatnonzero(found).tolist()


def _returns_to_first(values: Floats | Positions, goes_on: Flags) -> Flags:
    """For each value but the first, whether it changes back to the first one of its trace."""
    firsts = values[np.append(True, ~goes_on)][np.cumsum(~goes_on)]
    return np.asarray(goes_on & (values[1:] != values[:-1]) & (values[1:] == firsts))


def _has_come_before(cut: Cut, values: Floats) -> Flags:
    """Within its trace, for each of the values in the cut's order."""
    if ((values[1:] > values[:-1]) | ~cut.goes_on).all():  # The usual case, which needs no sort.
        return np.zeros(len(values), bool)
    firsts = paired(cut.trace_numbers, np.unique(values, return_inverse=True)[1])
    return firsts < np.arange(len(values))


def _telling_column(cut: Cut, counter: Column) -> Column | None:
    """One that is named for runs, and within whose values the counter never repeats."""
    if (counts := counter.identities) is None:
        return None
    moments = paired(cut.trace_numbers, counts[cut.order])
    kinds = (roles.EPISODES, roles.PARALLEL_RUNS, *[roles.SUBJECTS] * (not counter.role))
    for column in _spare_columns(cut):
        is_named = any(column.name in kind for kind in kinds)
        if is_named and (identities := column.identities) is not None:
            pairs = paired(moments, identities[cut.order])
            if len(np.unique(pairs)) == len(pairs):
                return column
    return None


def _backward_date_and_time(cut: Cut) -> str | None:
    """Where the date and the time of day have a column each, neither can sort the rows alone."""
    clocks = [c for c in cut.table.columns if c.has_dates and c.name in roles.CLOCKS]
    if len(clocks) != 2 or cut.table.roles.time == "" or cut.steps is not None:
        return None
    day, time = sorted(clocks, key=has_times_of_day)
    if not has_times_of_day(time) or any(":" in cell for cell in day.values):
        return None
    hours = _clock_readings(cut, time)[0] / len(time.values)
    backs = [_turns(cut, days + hours)[0] for days in _clock_readings(cut, day)]
    if not all(map(len, backs)):
        return None
    return (
        f": {cut.table.row(backs[0][0])} goes back in time by {brief(day.name)} and "
        f"{brief(time.name)} together; join them into one column and name it with --time-column, "
        "or pass --time-column '' if the file's order is right"
    )


def _backward_clock(cut: Cut) -> str | None:
    if cut.table.roles.time is not None or cut.steps is not None:
        return None
    signs: list[str] = []
    for column in _spare_columns(cut):
        turns = [_turns(cut, reading) for reading in _clock_readings(cut, column)]
        is_trusted = column.has_dates or _is_named_as_clock(column)
        if is_trusted and any(len(forth) and not len(back) for back, forth in turns):
            return None
        if not turns or not all(len(back) for back, _ in turns):
            continue
        if has_times_of_day(column) and (crossing := cut.midnight_crossing(column, cut.order)):
            signs.insert(0, f": {crossing}")
        row = turns[0][0][0]
        signs.append(
            f": {cut.table.at(column, row)} goes back in time, to {brief(column.text(row))}, and "
            "rows are read in the file's order; if a new episode starts there, split the table "
            "with --episode-column; if the rows are out of order, pass --time-column "
            f"{shlex.quote(column.name)}; and if their order is right, --time-column ''"
        )
    return signs[0] if signs else None


def _clock_readings(cut: Cut, column: Column) -> list[Floats]:
    if column.has_dates and column.has_cells:
        cells = list(map(str, column.values))
        if dates.sort_as_text(cells):  # Far quicker than reading each one.
            places = np.unique(np.array(cells, "S"), return_inverse=True)[1]
            return [places[column.codes].astype(float)]
        return [
            ranks([moment and moment.nanoseconds for moment in reading])[column.codes]
            for reading in dates.readings(cells)
        ]
    return [column.sort_keys] if _is_clock(cut, column) and column.numbers is not None else []


def _turns(cut: Cut, times: Floats) -> tuple[Positions, Positions]:
    """The rows at which the time goes back within a trace, and those at which it goes on."""
    known = ~np.isnan(times[cut.order])
    rows, in_one_trace = cut.order[known], np.diff(cut.trace_numbers[known]) == 0
    before, after = times[rows[:-1]], times[rows[1:]]
    return rows[1:][in_one_trace & (after < before)], rows[1:][in_one_trace & (after > before)]
