"""The ranges and lists that a simulation draws each episode's conditions from."""

import math
import random
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.trace import checked_condition
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.schema import misplaced
from rsa_sim.files.text import naming

OPTIONS = "options."  # Starts the name of an option of `reset`. Other names are env arguments.
Conditions = Mapping[str, Condition]


class Range(NamedTuple):
    low: float
    high: float


class Vary(dict[str, Range | list[Condition]]):
    """Each varied name's range or list, in order of name. `as_vary` makes a checked one."""

    def combinations(self) -> int:
        return math.prod(len(values) for values in self.values() if isinstance(values, list))

    def for_episode(self, seed: int, number: int) -> dict[str, Condition]:
        """The lists take turns, the last fastest. A range's draw ignores the other names."""
        conditions: dict[str, Condition] = {}
        turn = number
        for name, values in reversed(self.items()):
            if isinstance(values, Range):
                conditions[name] = random.Random(f"{seed}/{number}/{name}").uniform(*values)
            else:
                turn, index = divmod(turn, len(values))
                conditions[name] = values[index]
        return {name: conditions[name] for name in self}


def as_vary(given: object) -> Vary:
    """From a mapping of names to a tuple (low, high), a list, or one value."""
    if not isinstance(given, Mapping):
        raise RsaError(f"vary is a mapping such as {{'wind_power': (0, 20)}}, not {brief(given)}")
    if len(given) > limits.VARIED_NAMES:
        raise RsaError(f"at most {limits.VARIED_NAMES} names can be varied, not {len(given):,}")
    for name in given:
        if not isinstance(name, str) or not name.removeprefix(OPTIONS):
            raise RsaError(f"a varied name is an env's argument or options.NAME, not {brief(name)}")
    return Vary({name: _values(name, given[name]) for name in sorted(given)})


def vary_of_table(table: dict[str, Any]) -> Vary:
    """From a scenario's [vary]. TOML reads `options.low` as a table within it."""
    entries = dict(table)
    if isinstance(options := entries.get("options"), dict):
        del entries["options"]
        if twice := [name for name in options if OPTIONS + name in entries]:
            raise RsaError(f"{brief(OPTIONS + twice[0])} is given twice; keep one")
        entries |= {OPTIONS + name: entry for name, entry in options.items()}
    for name, entry in entries.items():
        if name in ("env", "title"):
            raise RsaError(str(misplaced(name)))
        if isinstance(entry, dict):
            if entry.keys() != {"from", "to"}:
                raise RsaError(f"{brief(name)}: write a range as {{ from = 0, to = 20 }}")
            entries[name] = entry["from"], entry["to"]
    return as_vary(entries)


def vary_of_texts(texts: Sequence[str]) -> Vary:
    """From the texts of --vary, such as `wind_power=0..20` and `gravity=-10,-11.9`."""
    entries: dict[str, Any] = {}
    with naming("--vary"):
        for text in texts:
            name, _, values = map(str.strip, text.partition("="))
            if not name or not all(map(str.strip, values.split(","))):
                raise RsaError(f"expected NAME=0..20 or NAME=1,2,3, not {brief(text)}")
            if name in entries:
                raise RsaError(f"{brief(name)} is given twice; keep one")
            if values.startswith(("[", "(")):
                raise RsaError(f"leave out the brackets in {brief(text)}: write 1,2,3 or 0..20")
            if ".." in values and "/" not in values and "\\" not in values:  # It is not a path.
                entries[name] = tuple(map(_value, values.replace("...", "..?").split("..")))
            else:
                entries[name] = list(map(_value, values.split(",")))
        return as_vary(entries)


def split(conditions: Conditions) -> tuple[dict[str, Condition], dict[str, Condition]]:
    """The env's arguments, and the options of its reset."""
    arguments = {name: v for name, v in conditions.items() if not name.startswith(OPTIONS)}
    options = {name[len(OPTIONS) :]: v for name, v in conditions.items() if name not in arguments}
    return arguments, options


def _value(text: str) -> Condition:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text.strip())


def _values(name: str, given: Any) -> Range | list[Condition]:
    is_many = isinstance(given, list | tuple | range) or np.ndim(given) == 1
    if is_many and not 0 < len(given) <= limits.VARIED_VALUES:
        raise RsaError(
            f"{brief(name)} has {len(given):,} values; give 1 to {limits.VARIED_VALUES:,}"
        )
    values = [checked_condition(name, each) for each in (given if is_many else [given])]
    if not isinstance(given, tuple):
        return values
    ends = [float(end) for end in values if not isinstance(end, bool | str)]
    if not (len(values) == len(ends) == 2 and 0 <= ends[1] - ends[0] < math.inf):
        raise RsaError(
            f"the range of {brief(name)} must be two numbers, the lower one first, "
            f"not {brief(tuple(values))}; for values that take turns, give a list"
        )
    return Range(*ends) if ends[0] < ends[1] else values[:1]
