"""Makes a `RawTable` of JSON steps that are objects with numbers or an episode key."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from rsa_sim.engine.signals import flattened
from rsa_sim.engine.steps import checked_label
from rsa_sim.errors import brief
from rsa_sim.files.tables.arrow import from_texts, text_of
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.dates import is_date
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import Role

_ABSENT = object()
_NUMBERS_IN_WORDS = ("inf", "-inf", "Infinity", "-Infinity", "NaN", "nan")


def read_rows(steps: list[Any], lines: Sequence[int] | None, table: RawTable) -> None:
    """Fill an empty table from objects or sets of labels, which stand on `lines` if given."""
    table.row_numbers = np.arange(1, len(steps) + 1) if lines is None else np.array(lines)
    table.row_word = "entry" if lines is None else "line"
    table.is_json = True
    values = _by_key(steps)
    _keep_flags_as_labels(table, values)
    for key, cells in values.items():
        types = set(map(type, cells))
        role = table.roles.of(key)
        if list in types and not role:
            lists = [None if cell is _ABSENT else cell for cell in cells]
            table.columns.append(Column(key, role, from_texts(["[...]"] * len(cells)), lists))
        else:
            has_numbers = not types.isdisjoint((int, float, Decimal))
            table.add(key, from_texts([_text(cell, role, has_numbers) for cell in cells]))


def _by_key(steps: list[Any]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = defaultdict(lambda: [_ABSENT] * len(steps))
    names: dict[str, str] = {}
    for position, step in enumerate(steps):
        for key, value in flattened(step if isinstance(step, dict) else dict.fromkeys(step, True)):
            if key:  # pandas leaves its index without a name.
                names[key] = names.get(key) or checked_label(key)
                values[names[key]][position] = value
    return values


def _keep_flags_as_labels(table: RawTable, values: dict[str, list[Any]]) -> None:
    """Drop the role of a key such as `step` whose values are only 0 and 1: it may be a label."""
    roles = table.roles
    usual = [key for key in values if roles.of(key) and not getattr(roles, str(roles.of(key)))]
    flags = [key for key in usual if all(value in (_ABSENT, 0, 1) for value in values[key])]
    is_table = any(roles.of(key) in ("episode", "step") for key in values if key not in flags)
    for key in flags:
        role = str(roles.of(key))
        is_number = all(type(value) in (int, float) for value in values[key])
        if role != "labels" and is_table and is_number:
            continue
        no_column: dict[str, Any] = {role: ""}
        table.roles = replace(table.roles, **no_column)
        changes = set(np.diff(values[key]).tolist()) if is_number and role != "labels" else ()
        if -1 in changes or (1 in changes and role == "episode"):
            table.withhold(
                f"{brief(key)} is only ever 0 or 1, so it is read as a label; if it numbers the "
                f"{role}s, pass --{role}-column {brief(key)}, and if not, --{role}-column ''"
            )


def _text(value: Any, role: Role | None, among_numbers: bool) -> str:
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
        return text_of(list(map(checked_label, value)))
    return json.dumps(value, ensure_ascii=False, default=float)
