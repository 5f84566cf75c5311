"""Makes a `RawTable` of JSON steps that are objects with numbers or an episode key."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

from rsa_sim.engine.steps import Labels, checked_label
from rsa_sim.errors import Cause, brief
from rsa_sim.files.tables import roles as kinds
from rsa_sim.files.tables.columns import Cell
from rsa_sim.files.tables.dates import is_date
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import ColumnRoles, Role

Step = dict[str, Any]

_ABSENT = object()
_DEEPEST = 32
_NUMBERS_IN_WORDS = ("inf", "-inf", "Infinity", "-Infinity", "NaN", "nan")
_HINTS = (kinds.EPISODES, kinds.ENDS, kinds.STARTS)


def are_rows(steps: Sequence[Any], roles: ColumnRoles) -> bool:
    """Whether these steps need a table: they have numbers, or may be several traces."""
    objects = [step for step in steps if isinstance(step, dict)]
    if not objects:
        return False
    if roles.named or not all(_is_flag(value) for step in objects for value in step.values()):
        return True
    keys = set().union(*objects)
    return any(roles.of(key) or any(key in kind for kind in _HINTS) for key in keys)


def table_of(
    steps: Sequence[Step | Labels], lines: Sequence[int] | None, roles: ColumnRoles, place: str
) -> RawTable:
    """`lines` has the number of each step's line, if they have one each."""
    values = _by_key([s if isinstance(s, dict) else dict.fromkeys(s, True) for s in steps])
    roles, signs = _roles_without_flags(roles, values)
    table = RawTable(roles)
    table.is_sparse, table.row_word = True, "entry" if lines is None else "line"
    table.causes += [Cause(f"{place}: {sign}", "ordered") for sign in signs]
    table.begin_file([])
    table.row_numbers.extend(range(1, len(steps) + 1) if lines is None else lines)
    for key, cells in values.items():
        types, role = set(map(type, cells)), roles.of(key)
        if list in types and not role:
            table.column(key).as_vectors(0).extend_lists(
                [None if c is _ABSENT else c for c in cells]
            )
            table.column(key).length = len(cells)
        else:
            has_numbers = not types.isdisjoint((int, float, Decimal))
            table.extend_column(key, [_cell(cell, role, has_numbers) for cell in cells])
    return table


def _is_flag(value: Any) -> bool:
    return isinstance(value, int | float) and value in (0, 1)


def _by_key(steps: Sequence[Step]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for position, step in enumerate(steps):
        for key, value in _flattened(step) if dict in map(type, step.values()) else step.items():
            if key not in values:
                values[key] = [_ABSENT] * len(steps)
            values[key][position] = value
    named: dict[str, list[Any]] = {}
    for key, cells in values.items():
        if key:  # pandas leaves its index without a name.
            known = named.get(name := checked_label(key), cells)
            named[name] = [b if a is _ABSENT else a for a, b in zip(known, cells, strict=True)]
    return named


def _flattened(step: Step, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Keys within keys as paths, such as `info.speed`."""
    for key, value in step.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, value


def _roles_without_flags(
    roles: ColumnRoles, values: dict[str, list[Any]]
) -> tuple[ColumnRoles, list[str]]:
    """Drop the role of a key such as `step` whose values are only 0 and 1: it may be a label."""
    usual = {key: role for key in values if (role := roles.of(key)) and not getattr(roles, role)}
    flags = [key for key in usual if all(v is _ABSENT or _is_flag(v) for v in values[key])]
    is_table = any(roles.of(key) in ("episode", "step") for key in values if key not in flags)
    signs = []
    for key in flags:
        is_number = all(type(value) in (int, float) for value in values[key])
        if usual[key] == "labels" or not (is_table and is_number):
            roles = replace(roles, **{str(usual[key]): ""})
            changes = [b - a for a, b in pairwise(values[key])] if is_number else []
            is_wrong = any(changes) if usual[key] == "episode" else min(changes, default=0) < 0
            if usual[key] != "labels" and is_wrong:
                option = f"--{usual[key]}-column"
                signs.append(
                    f"{brief(key)} is only ever 0 or 1, so it is read as a label; if it numbers "
                    f"the {usual[key]}s, pass {option} {brief(key)}, and if not, {option} ''"
                )
    return roles, signs


def _cell(value: Any, role: Role | None, among_numbers: bool) -> Cell:
    """A JSON value as a table's cell. Text keeps its quotes, so "no" and "1" stay text."""
    if type(value) in (float, int, Decimal):
        return str(value)
    if value is _ABSENT or (value is None and role):
        return ""
    if isinstance(value, bool):
        return str(int(value)) if among_numbers else str(value)
    if isinstance(value, str) and (role or value in _NUMBERS_IN_WORDS or is_date(value)):
        return value
    if isinstance(value, list) and role == "labels":
        return tuple(map(checked_label, value))
    return json.dumps(value, ensure_ascii=False, default=float)
