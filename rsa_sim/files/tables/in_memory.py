"""Looks for a table's signs in the columns or the mappings that a trace was made of in Python.

Such rows are never split or sorted, so an episode or a step column can only give a sign too.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.signals import as_number
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import Cause, brief
from rsa_sim.files.tables import roles

_KINDS = (roles.ENDS, roles.STARTS, *roles.IDS_AND_CLOCKS)
_USUAL = roles.ColumnRoles()
_LIKE_A_DATE = re.compile(r"(?i)\d[-/.]\d+[-/.]\d|\d:\d\d|[a-z]{3}\W+(\d\w*\W+)?\d{4}|^\d{8}T")
_GAPS = ("None", "nan", "NaT", "<NA>")
_IF_JOINED = (
    "make one trace for each episode, as with groupby, and put its rows in order, as with "
    "sort_values(..., ignore_index=True)"
)
_IF_RIGHT = (
    "or if the rows are right, rename the column or leave it out (an index, with "
    "reset_index(drop=True))"
)


def telling(names: tuple[str, ...], are_labels: bool) -> list[str]:
    """The names that may give a sign. `are_labels` is for mappings with no numbers, as in JSON."""
    if are_labels and not any(map(_USUAL.shows_split, names)):
        return []
    return [name for name in names if _kind(name) or roles.INDEX.fullmatch(name)]


def causes(trace: Trace, given: dict[str, Any], index: Any) -> tuple[Cause, ...]:
    """The cause that these columns give, if any.

    Args:
        trace: The one that was made of them.
        given: Those with telling names, and those that could not be read as numbers.
        index: Their pandas index, or None.
    """
    levels = {} if index is None else dict(_levels(index))
    columns = {}
    for name, column in (levels | given).items():
        values = np.asarray(column)
        is_label = values.dtype == np.bool_ and _USUAL.of(name)
        if values.shape == (len(trace),) and not is_label and _may_tell(name, values):
            columns[name] = values
    if len(trace) == 1 or all(_is_clean(name, values) for name, values in columns.items()):
        return ()
    steps = {n: v for n, v in columns.items() if _USUAL.of(n) == "step" and _are_whole(v)}
    sign = _first_sign(trace, columns, steps)
    if sign is None:
        return ()
    place = "" if trace.name is None else f"trace {brief(trace.name)}: "
    fact = place + sign.partition("; ")[0]  # The rest names options that only a file has.
    if any(map(_may_skip, steps.values())):
        keep = "steps may be lost, so keep every row, with None for a missing value"
        return (Cause(f"{fact}; {keep}; {_IF_JOINED}; {_IF_RIGHT}"),)
    return (Cause(f"{fact}; {_IF_JOINED}; {_IF_RIGHT}", "ordered"),)


@lru_cache(maxsize=1024)
def _kind(name: str) -> roles.NameKind | None:
    return next((kind for kind in _KINDS if name in kind), None)


def _levels(index: Any) -> Iterator[tuple[str, Any]]:
    # With no name and no repeat, numbers show only that the user chose or sorted the rows.
    if index.name is None and index.dtype.kind in "iuf" and index.is_unique:
        return
    for number, name in enumerate(index.names):
        level = index.get_level_values(number)
        title = f"__index_level_{number}__" if name is None else str(name)
        yield title, as_number(level) if level.dtype.kind == "m" else level


def _may_tell(name: str, values: NDArray[Any]) -> bool:
    if _kind(name) or roles.INDEX.fullmatch(name) or values.dtype.kind == "M":
        return True
    if values.dtype.kind not in "OU":
        return False
    first = next(filter(None, map(_text, values)), "")
    return bool(_LIKE_A_DATE.search(first[:40])) or _text(values[-1]) in roles.TOTALS


def _is_clean(name: str, values: NDArray[Any]) -> bool:
    """Whether it plainly gives no sign. This spares most traces the making of a table."""
    kind = _kind(name)
    if kind in (roles.EPISODES, roles.ENVS, roles.SUBJECTS):
        return len(set(values.tolist() if values.dtype.kind in "biuf" else map(str, values))) == 1
    if values.dtype.kind not in "biufM":
        return False
    if kind is roles.ENDS:
        return not np.count_nonzero(values[:-1])
    if kind is roles.STARTS:
        return not np.count_nonzero(values[1:])
    if _USUAL.of(name) == "step":
        return not np.count_nonzero(values[1:] != values[:-1] + 1)
    rises = values[1:] > values[:-1] if kind is roles.COUNTERS else values[1:] >= values[:-1]
    return bool(rises.all())


def _are_whole(values: NDArray[Any]) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    return bool(((np.abs(values) < 10**15) & (values == values.round())).all())


def _may_skip(steps: NDArray[Any]) -> bool:
    """Whether there is a gap. Where steps repeat, sorting would let another episode fill it."""
    distinct = np.unique(steps)
    has_jump = len(distinct) < len(steps) and (steps[1:] > steps[:-1] + 1).any()
    return bool(has_jump or (np.diff(distinct) > 1).any())


def _first_sign(
    trace: Trace, columns: dict[str, NDArray[Any]], steps: dict[str, NDArray[Any]]
) -> str | None:
    # These load pyarrow, which clean columns do not need.
    from rsa_sim.files.tables.arrow import from_texts
    from rsa_sim.files.tables.columns import Column
    from rsa_sim.files.tables.episode_split import EpisodeSplit
    from rsa_sim.files.tables.raw_table import RawTable
    from rsa_sim.files.tables.signs import first_sign

    table = RawTable(_USUAL, "", row_numbers=np.array(trace.steps), row_word="step")
    disorder = None
    for name, values in columns.items():
        is_clean = _is_clean(name, values)
        # A column has its role only if the table would then be neither split nor sorted.
        has_role = is_clean and (name in steps or _USUAL.of(name) == "episode")
        role = _USUAL.of(name) if has_role else None
        if role and table.first_of(role):
            continue  # Its twin in another letter case says the same.
        cells = values if values.dtype.kind == "M" else values.tolist()
        table.columns.append(Column(name, role, from_texts(list(map(_text, cells)))))
        if name in steps and not is_clean:
            last = int((values[1:] != values[:-1] + 1).argmax())
            disorder = (
                f"{table.at(table.columns[-1], last + 1)} goes from {values[last]:.0f} to "
                f"{values[last + 1]:.0f}"
            )
    return first_sign(EpisodeSplit(table, np.zeros(len(table), np.intp))) or disorder


def _text(cell: object) -> str:
    text = str(cell)
    return "" if text in _GAPS else text
