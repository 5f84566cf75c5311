"""The ranges and lists that a simulation draws each episode's conditions from."""

import math
import random
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.trace import checked_condition
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.schema import misplaced
from rsa_sim.files.text import naming

OPTIONS = "options."  # Starts the name of an option of `reset`.
ATTRIBUTE = "attr."  # Starts that of an attribute of the env, which counts as a disturbance.
DELAYS = ("obs.delay", "action.delay")
# Its groups are the kind and the part, in pairs. Any other name is an argument of the env.
_DISTURBANCE = re.compile(
    r"(obs\.(?:noise|bias))([.\[].*)|(physics\.mass)(\..+)|(attr\.)(.+)"
    r"|(obs\.(?:noise|bias|delay)|action\.(?:delay|noise|gain|random)"
    r"|physics\.(?:mass|friction|damping|gravity|push))()"
)
Conditions = Mapping[str, Condition]


class Range(NamedTuple):
    low: float
    high: float


class WholeRange(list[Condition]):
    """A range of delays. Its numbers are drawn at random, where those of a list take turns."""

    def __repr__(self) -> str:
        return f"{self[0]}..{self[-1]}"


class Vary(dict[str, Range | list[Condition]]):
    """Each varied name's range or list, in order of name. `as_vary` makes a checked one."""

    def combinations(self) -> int:
        return math.prod(len(values) for values in self.values() if type(values) is list)

    def for_episode(self, seed: int, number: int) -> dict[str, Condition]:
        """The lists take turns, the last fastest. A range's draw ignores the other names."""
        conditions: dict[str, Condition] = {}
        turn = number
        for name, values in reversed(self.items()):
            if isinstance(values, Range):
                conditions[name] = random.Random(f"{seed}/{number}/{name}").uniform(*values)
            elif isinstance(values, WholeRange):
                conditions[name] = random.Random(f"{seed}/{number}/{name}").choice(values)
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
            raise RsaError(
                "a varied name is an env's argument, options.NAME or a disturbance, "
                f"not {brief(name)}"
            )
    return Vary({name: _values(name, given[name]) for name in sorted(given)})


def vary_of_table(table: dict[str, Any]) -> Vary:
    """From a scenario's [vary]."""
    entries = {}
    for name in ("env", "title"):
        if name in table:
            raise RsaError(str(misplaced(name)))
    for name, entry in _entries(table, ""):
        if name in entries:
            raise RsaError(f"{brief(name)} is given twice; keep one")
        entries[name] = entry
    return as_vary(entries)


def _entries(table: dict[str, Any], start: str) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted name, such as `obs.noise`, as a table within the table."""
    for key, entry in table.items():
        name = start + key
        if not isinstance(entry, dict):
            yield name, entry
        elif name != "options" and entry.keys() == {"from", "to"}:
            yield name, (entry["from"], entry["to"])
        elif name != "options" and _is_miswritten_range(entry):
            raise RsaError(f"{brief(name)}: write a range as {{ from = 0, to = 20 }}")
        else:
            yield from _entries(entry, f"{name}.")


def _is_miswritten_range(table: dict[str, Any]) -> bool:
    ends = {key for key, value in table.items() if isinstance(value, int | float)}
    return not table or bool(ends & {"from", "to", "min", "max", "low", "high"})


def vary_of_texts(texts: Sequence[str], option: str = "--vary") -> Vary:
    """From the texts of --vary, such as `wind_power=0..20` and `gravity=-10,-11.9`."""
    entries: dict[str, Any] = {}
    with naming(option):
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


def disturbance_of(name: str) -> tuple[str, str] | None:
    """A disturbance's kind and the rest of its name, such as "obs.noise" and "[2:4]"."""
    found = _DISTURBANCE.fullmatch(name)
    if not found:
        return None
    kind, part = (group for group in found.groups() if group is not None)
    return kind, part


def is_disturbance(name: str) -> bool:
    return disturbance_of(name) is not None


class Split(NamedTuple):
    """Conditions by their use. The arguments keep their dotted names, for `with_keys`."""

    arguments: dict[str, Condition]
    options: dict[str, Any]
    disturbances: dict[str, Condition]


def split(conditions: Conditions) -> Split:
    arguments = {}
    options = {}
    disturbances = {}
    for name, value in conditions.items():
        if name.startswith(OPTIONS):
            options[name.removeprefix(OPTIONS)] = value
        elif is_disturbance(name):
            disturbances[name] = value
        else:
            arguments[name] = value
    return Split(arguments, with_keys({}, options), disturbances)


def with_keys(base: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `base` with the `values`. A dotted name is a key inside a dict, which is copied."""
    result = dict(base)
    for name, value in values.items():
        *outer, last = name.split(".")
        holder = result
        for key in outer:
            inner = {} if holder.get(key) is None else holder[key]
            if not isinstance(inner, Mapping):
                raise RsaError(f"{brief(name)} cannot be set, as {brief(key)} is no dict")
            holder[key] = dict(inner)
            holder = holder[key]
        holder[last] = value
    return result


def _value(text: str) -> Condition:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text.strip())


def _values(name: str, given: Any) -> Range | list[Condition]:
    if isinstance(given, WholeRange):
        return given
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
    if name in DELAYS:
        if ends[0] % 1 or ends[1] % 1 or ends[1] - ends[0] >= limits.VARIED_VALUES:
            raise RsaError(
                f"a range of {brief(name)} has whole numbers of steps at its ends, and at most "
                f"{limits.VARIED_VALUES:,} values; not {brief(tuple(values))}"
            )
        return WholeRange(range(int(ends[0]), int(ends[1]) + 1))
    return Range(*ends) if ends[0] < ends[1] else values[:1]
