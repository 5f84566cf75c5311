"""What an object or a function holds, for every walk over a user's env, agent or function."""

import dis
import sys
import sysconfig
from collections import deque
from collections.abc import Container, Iterable, Iterator
from functools import cache, lru_cache
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

Part = tuple[str, Any]  # How it is reached from its holder, such as ".rng" or "[0]", and the part.

CONTAINERS = (dict, list, tuple, set, frozenset, deque)
_DATA = {type(None), bool, int, float, complex, str, bytes, np.ndarray, np.dtype, range}
# Of a longer container, such as a data set, a sample of the items says whether to search it all.
_LONG_CONTAINER = 1000
_SAMPLED_ITEMS = 10
NEVER_OWN = ("builtins", "gymnasium", "numpy", "rsa_sim", "stable_baselines3", "torch")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", sysconfig.get_path("stdlib"))


def attributes(holder: Any) -> Iterator[Part]:
    """What an object holds as data: its items, its attributes and its slots. No property runs."""
    if issubclass(type(holder), dict):
        for number, (key, value) in enumerate(dict.items(holder)):
            if type(value) not in _DATA:
                yield f"[{key if type(key) in (str, int) else number}]", value
    elif issubclass(type(holder), CONTAINERS) or _is_array_of_objects(holder):
        items = holder.flat if isinstance(holder, np.ndarray) else holder
        for number, value in enumerate(items):
            yield f"[{number}]", value
    for name, value in own_attributes(holder).items():
        yield f".{name}", value
    kind: type = type(holder)
    for name, slot in _slots(kind):
        try:
            yield f".{name}", slot.__get__(holder)
        except AttributeError:  # The slot is empty.
            continue


def is_data(value: Any) -> bool:
    """Whether it is known to hold nothing but numbers or text."""
    if type(value) in _DATA:
        return not _is_array_of_objects(value)
    return issubclass(type(value), np.generic) or (type(value) in CONTAINERS and not value)


def sampled(container: Any) -> list[Any] | None:
    """Some items of a long container, evenly spaced. None for anything else."""
    if type(container) not in CONTAINERS or len(container) <= _LONG_CONTAINER:
        return None
    items = list(container.values() if type(container) is dict else container)
    return [*items[:: len(items) // _SAMPLED_ITEMS], items[-1]]


def defining_module(thing: Any) -> str:
    """The name of its module, or "" if it has none, like some of Box2D's compiled classes."""
    return str(getattr(thing, "__module__", ""))


@cache
def is_library(module: str) -> bool:
    """Whether a module belongs to an installed package, and so not to the user's own code."""
    package = module.partition(".")[0]
    if package in NEVER_OWN or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return package != "__main__" and any(folder in file for folder in _LIBRARY_FOLDERS)


def is_own(module: str | None, packages: Container[str]) -> bool:
    """Whether a module is the user's own code, or in one of these installed packages."""
    return str(module).partition(".")[0] in packages or not is_library(str(module))


def parts_of_function(function: FunctionType, packages: Container[str] = ()) -> Iterator[Part]:
    """Its closure, defaults and attributes and, if it `is_own`, the globals that it reads."""
    cells = function.__closure__ or ()
    for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
        try:
            yield f".{name}", cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue
    yield ".__defaults__", function.__defaults__
    yield ".__kwdefaults__", function.__kwdefaults__
    yield ".__dict__", vars(function)
    if not is_own(function.__module__, packages):
        return
    for name, *more in _globals_used(function.__code__):
        value = function.__globals__.get(name)
        for attribute in more:  # As in `noise.RNG`, where `noise` is a module.
            if isinstance(value, ModuleType) and is_own(value.__name__, packages):
                value = vars(value).get(attribute)
                name += f".{attribute}"
        yield f".{name}", value


def own_attributes(holder: Any) -> dict[str, Any]:
    try:
        return object.__getattribute__(holder, "__dict__")  # type: ignore[no-any-return]
    except AttributeError:
        return {}


def own_attribute(holder: Any, name: str) -> Any:
    """None if it has none, even where a wrapper would pass the question on.

    After one call of `vars(env)`, CPython reads all of that env's attributes more slowly.
    """
    try:
        return object.__getattribute__(holder, name)
    except AttributeError:
        return None


def _is_array_of_objects(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype == object


@lru_cache(maxsize=1024)
def _slots(kind: type) -> list[tuple[str, Any]]:
    """Types written in C have them too: a partial's `args`, or a method's `__func__`."""
    members = (member for base in kind.__mro__ for member in vars(base).items())
    return [member for member in members if isinstance(member[1], MemberDescriptorType)]


@lru_cache(maxsize=8192)
def _globals_used(code: CodeType) -> list[tuple[str, ...]]:
    """Each global that the code reads, with the attributes that it then reads from it."""
    used: list[tuple[str, ...]] = []
    is_in_chain = False
    for instruction in _instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            used.append((instruction.argval,))
            is_in_chain = True
        elif is_in_chain and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            used[-1] += (instruction.argval,)
        elif instruction.opname != "EXTENDED_ARG":
            is_in_chain = False
    return list(dict.fromkeys(used))


def _instructions(code: CodeType) -> Iterable[dis.Instruction]:
    """With those of the functions and comprehensions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
