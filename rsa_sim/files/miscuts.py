"""Signs that a table is cut into the wrong traces, or read in the wrong order.

Two episodes that are joined, or rows out of order, can keep a rule that really fails.
"""

import shlex
from collections.abc import Iterator

import numpy as np

from rsa_sim.errors import brief
from rsa_sim.files import dates, roles
from rsa_sim.files.columns import Column, Positions
from rsa_sim.files.cutting import Cut, Flags, paired, ranks
from rsa_sim.files.numerals import Floats


def signs_of_miscut(cut: Cut) -> list[str]:
    """Each starts where the name of the file ends. One cause gives one warning."""
    if not cut.goes_on.any():
        return []
    joined = next(_episode_columns(cut, named_only=True), None) or _early_end(cut)
    joined = joined or _repeating_counter(cut) or _late_start(cut) or _passed_over_episodes(cut)
    hidden = None if joined else next(_episode_columns(cut, named_only=False), None)
    backward = None if joined else _backward_clock(cut)
    return list(filter(None, [joined or hidden, backward, _row_of_totals(cut)]))


def _row_of_totals(cut: Cut) -> str | None:
    last = len(cut.table) - 1
    for column in cut.table.columns:
        if column.not_a_number and column.not_a_number.position == last:
            cell, is_alone = str(column.not_a_number.cell), True
        elif column.has_cells and column.role != "labels":
            cell, is_alone = column.text(last), column.codes[last] not in column.codes[:last]
        else:
            continue
        if is_alone and cell in roles.TOTALS:
            return (
                f": {cut.table.at(column, last)} says {brief(cell)}, but the row counts as a step; "
                "delete it if it sums up the others"
            )
    return None


def _spare_columns(cut: Cut) -> list[Column]:
    return [column for column in cut.table.columns if not column.role]


def _is_uncut(cut: Cut) -> bool:
    return not cut.table.with_role("episode") and not cut.table.with_role("end")


def _joined(cut: Cut, sign: str) -> str:
    if _is_uncut(cut):
        return f" is read as one trace; {sign}"
    return f": a trace may hold several episodes; {sign}"


def _episode_flags(cut: Cut, column: Column) -> str:
    columns = [column, *cut.table.with_role("episode")]
    return " ".join(f"--episode-column {brief(column.name)}" for column in columns)


def _varies(cut: Cut, identities: Positions) -> bool:
    return bool((np.diff(identities[cut.order]) != 0)[cut.goes_on].any())


def _episode_columns(cut: Cut, named_only: bool) -> Iterator[str]:
    if cut.table.roles.episode is not None:
        return
    for column in sorted(_spare_columns(cut), key=lambda column: column.name not in roles.SUBJECTS):
        if (_is_named_for_episodes if named_only else _could_name_episodes)(cut, column):
            silence = ", and if not, --episode-column ''" * (not cut.table.with_role("episode"))
            yield _joined(
                cut,
                f"if {brief(column.name)} tells its episodes apart, "
                f"pass {_episode_flags(cut, column)}{silence}",
            )


def _passed_over_episodes(cut: Cut) -> str | None:
    """A named episode column replaces the usual one, where a user may expect it to add to it."""
    if not cut.table.with_role("episode") or cut.steps is not None or cut.table.roles.time == "":
        return None
    for column in _spare_columns(cut):
        identities = column.identities if column.name.casefold() == "episode" else None
        if identities is not None and _varies(cut, identities):
            return _joined(
                cut,
                f"if {brief(column.name)} tells them apart too, pass {_episode_flags(cut, column)}"
                ", and if not, --time-column ''",
            )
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
    if column.has_dates or column.empties or _is_clock(cut, column):
        return False
    if roles.INDEX.fullmatch(name) or name in roles.MEASURES:
        return False
    is_parallel = name in roles.PARALLEL_RUNS
    is_subject = name in roles.SUBJECTS and bool(column.not_a_flag or cut.table.the("labels"))
    is_any = cut.table.the("labels") and column.not_a_flag
    if cut.steps is not None or not (is_parallel or (_is_uncut(cut) and (is_subject or is_any))):
        return False
    numbers, identities = column.numbers, column.identities
    if identities is None or (numbers is not None and not _are_counts(numbers)):
        return False
    repeats = len(np.unique(identities)) < len(identities)
    is_row_id = name.casefold().endswith("id") and not repeats
    return _varies(cut, identities) and (repeats or ((is_parallel or is_subject) and not is_row_id))


def _are_counts(numbers: Floats) -> bool:
    return bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())


def _early_end(cut: Cut) -> str | None:
    table, kinds = cut.table, (roles.TERMINATIONS, roles.TRUNCATIONS, roles.ENDS)
    if table.roles.end is not None and not table.with_role("end"):
        return None
    flags = [
        column
        for column in _spare_columns(cut)
        if not column.not_a_flag and any(column.name in kind for kind in kinds)
    ]
    for column in flags:
        if len(early := np.flatnonzero(column.flags[cut.order[:-1]] & cut.goes_on)):
            options = [
                f"--end-column {shlex.quote(c.name)}" for c in table.with_role("end") + flags
            ]
            return (
                f": {table.at(column, cut.order[early[0]])} is true before the last row of its "
                f"trace; if it ends an episode, pass {' '.join(options)}"
                + ", and if not, --end-column ''"
                * (table.roles.end is None)
            )
    return None


def _late_start(cut: Cut) -> str | None:
    if cut.table.roles.episode is not None or not _is_uncut(cut):
        return None
    for column in _spare_columns(cut):
        is_start = column.name in roles.STARTS and not column.not_a_flag
        if is_start and len(late := np.flatnonzero(column.flags[cut.order[1:]] & cut.goes_on)):
            return _joined(
                cut,
                f"{cut.table.at(column, cut.order[late[0] + 1])} is true after the first row; if "
                "it starts an episode, add a column 'episode' with its running sum, and if not, "
                "pass --episode-column ''",
            )
    return None


def _is_clock(cut: Cut, column: Column) -> bool:
    if column.name == "T" and any(c.name in roles.CLOCKS for c in cut.table.columns if c != column):
        return False  # Beside a clock, it is a temperature.
    is_label = not column.not_a_flag and column.has_words
    return (column.name in roles.CLOCKS or column.name in roles.COUNTERS) and not is_label


def _repeating_counter(cut: Cut) -> str | None:
    table = cut.table
    if table.roles.episode is not None and _is_uncut(cut):
        return None
    if table.roles.time == "" and not _is_uncut(cut):
        return None
    for column in table.columns:
        is_index = bool(roles.INDEX.fullmatch(column.name))
        if column.role not in (None, "time") or not (is_index or _is_clock(cut, column)):
            continue
        if (position := _repeat_in(cut, column, is_index)) is None:
            continue
        which = "its index" if is_index else brief(column.name)
        verb = "repeats" if _follows_its_like(cut, column, position) else "starts over"
        fix = "name each column that tells them apart with --episode-column"
        if telling := _telling_column(cut, column):
            fix = f"pass {_episode_flags(cut, telling)}"
        elif column.role:
            continue  # Ties in a time column are allowed.
        silence = "--episode-column ''" if _is_uncut(cut) else "--time-column ''"
        return _joined(
            cut,
            f"{which} {verb} at {table.row(cut.order[position])}, so if there are several "
            f"episodes, {fix}, and if not, {silence}",
        )
    return None


def _repeat_in(cut: Cut, column: Column, is_index: bool) -> int | None:
    """The place in the cut's order at which a clock starts over, or a count of steps repeats."""
    numbers = column.numbers
    if numbers is None and (column.has_dates or not column.has_cells):
        return None
    if is_index and (cut.table.file_names or cut.table.the("time")):
        return None  # Each file of a table in parts has an index of its own.
    if cut.steps is not None and not _is_uncut(cut):
        return None
    values = (column.codes if numbers is None else numbers)[cut.order]
    is_new = values[1:] != values[:-1]
    first = values[np.array(cut.edges[:-1])][cut.trace_numbers]
    found = is_new & (values[1:] == first[1:])
    if column.name in roles.COUNTERS and cut.steps is None and _are_counts(values.astype(float)):
        found |= _has_come_before(cut, values.astype(float))[1:]
    places = np.flatnonzero(found & cut.goes_on)
    return int(places[0]) + 1 if len(places) else None


def _has_come_before(cut: Cut, values: Floats) -> Flags:
    """Within its trace, for each of the values in the cut's order."""
    if ((values[1:] > values[:-1]) | ~cut.goes_on).all():  # The usual case, which needs no sort.
        return np.zeros(len(values), bool)
    firsts = paired(cut.trace_numbers, np.unique(values, return_inverse=True)[1])
    return firsts < np.arange(len(values))


def _follows_its_like(cut: Cut, column: Column, place: int) -> bool:
    return column.text(cut.order[place]) == column.text(cut.order[place - 1])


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


def _backward_clock(cut: Cut) -> str | None:
    if cut.table.roles.time is not None or cut.steps is not None:
        return None
    signs = []
    for column in _spare_columns(cut):
        turns = [_turns(cut, reading) for reading in _clock_readings(cut, column)]
        if any(len(forth) and not len(back) for back, forth in turns):
            return None
        if turns and all(len(back) for back, _ in turns):
            position = turns[0][0][0]
            signs.append(
                f": {cut.table.at(column, position)} goes back in time, to "
                f"{brief(column.text(position))}, and rows are read in the file's order; pass "
                f"--time-column {shlex.quote(column.name)} to sort by it, "
                "or --time-column '' if the file's order is right"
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
    return [column.numbers] if _is_clock(cut, column) and column.numbers is not None else []


def _turns(cut: Cut, times: Floats) -> tuple[Positions, Positions]:
    """The rows at which the time goes back within a trace, and those at which it goes on."""
    known = ~np.isnan(times[cut.order])
    rows, in_one_trace = cut.order[known], np.diff(cut.trace_numbers[known]) == 0
    before, after = times[rows[:-1]], times[rows[1:]]
    return rows[1:][in_one_trace & (after < before)], rows[1:][in_one_trace & (after > before)]
