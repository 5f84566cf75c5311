"""The one walk that finds the random generators which an env or an agent holds.

Each generator is found with its path, such as `.noise.rng`. The path decides its seed, so a
generator gets the same numbers whatever else the env holds. Logged episodes replay only for as
long as the paths of an env stay as they are here.
"""

import dis
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache, partial
from types import CodeType, FrameType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import Env

Generators = dict[str, Any]  # By path.
Part = tuple[str, Any]  # The last piece of a path, and what it leads to.

CONTAINERS = (dict, list, tuple, set, frozenset, deque)
_DATA = {type(None), bool, int, float, complex, str, bytes, np.ndarray, np.dtype, range}
# Of a longer container, such as a data set, a sample of the items says whether to search it all.
_LONG_CONTAINER = 1000
_SAMPLED_ITEMS = 10
# Their objects are large, and lead to no generator but those of their spaces and `np_random`.
_SHALLOW = (
    "gymnasium.envs.",
    "stable_baselines3.",
    "sb3_contrib.",
    "logging.",
    "pandas.",
    "rsa_sim.",
)
_SHALLOW_ATTRIBUTES = ("env", "action_space", "observation_space")
_NEVER_OWN = ("builtins", "gymnasium", "numpy", "rsa_sim", "stable_baselines3", "torch")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", sysconfig.get_path("stdlib"))


def generators_of_env(env: Env) -> Generators:
    """Those of the env and of its wrappers."""
    roots = [("env", env.unwrapped)]
    roots += [(type(wrapper).__name__, wrapper) for wrapper in reversed(wrappers(env))]
    return _Walk(roots).generators()


def generators_of_spaces(env: Env) -> Generators:
    roots = []
    for layer in [env.unwrapped, *reversed(wrappers(env))]:
        roots.append(("action_space", layer.action_space))
        roots.append(("observation_space", layer.observation_space))
    return _Walk(roots).generators()


def generators_in(holder: Any, name: str) -> Generators:
    """Those of an agent, or of the function that makes an env. Each path starts with `name`."""
    return _Walk([(name, holder)]).generators()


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
    for name, value in _own_attributes(holder).items():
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


@cache
def is_library(module: str) -> bool:
    """Whether a module belongs to an installed package, and so not to the user's own code."""
    package = module.partition(".")[0]
    if package in _NEVER_OWN or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return package != "__main__" and any(folder in file for folder in _LIBRARY_FOLDERS)


class _Walk:
    """Breadth first, so that a generator's path is the shortest that leads to it.

    It reads the code of the user's modules, and of the packages that the roots come from, for the
    globals that it uses.
    """

    def __init__(self, roots: list[Part]) -> None:
        self._roots = roots
        self._packages = {_module_of(root).partition(".")[0] for _, root in roots}
        self._packages.difference_update(_NEVER_OWN, sys.stdlib_module_names)
        self._kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
        # The global generators are seeded on their own.
        self._globals = [vars(random)["_inst"], vars(np.random.mtrand)["_rand"]]
        if torch := sys.modules.get("torch"):
            self._kinds += (torch.Generator,)
            self._globals.append(torch.default_generator)

    def generators(self) -> Generators:
        return self._found_from(self._roots, {id(part): part for part in self._globals})

    def _found_from(self, roots: list[Part], seen: dict[int, Any]) -> Generators:
        """`seen` holds each part, so that no other can get its id."""
        found: Generators = {}
        waiting = deque(roots)
        while waiting:
            path, part = waiting.popleft()
            if id(part) in seen:
                continue
            seen[id(part)] = part
            items = sampled(part)
            if items and not self._found_from([(path, items)], dict(seen)):
                continue
            if not issubclass(type(part), self._kinds):
                for piece, value in self._parts(part):
                    if not is_data(value):
                        waiting.append((path + piece, value))
            elif not isinstance(part, random.SystemRandom):
                while path in found:  # As with two wrappers of one class.
                    path += "'"
                found[path] = part
        return found

    def _parts(self, holder: Any) -> Iterator[Part]:
        kind = type(holder)
        if issubclass(kind, ModuleType | FrameType):  # They lead to the whole program.
            return
        if kind is FunctionType:
            yield from self._parts_of_function(holder)
        elif issubclass(kind, type):
            yield from self._parts_of_class(holder)
        else:
            yield from self._parts_of_object(holder)

    def _parts_of_object(self, holder: Any) -> Iterator[Part]:
        kind = type(holder)
        held = _own_attributes(holder)
        # `np_random` is made on first use, and would then be seeded by the operating system.
        if issubclass(kind, gymnasium.Env):
            yield ".np_random", getattr(holder, "np_random", None)
        elif issubclass(kind, gymnasium.Space) and held.get("_np_random") is None:
            held["_np_random"] = np.random.default_rng()  # `seed()` would replace a subspace's.
        module = f"{kind.__module__}."
        if module.startswith(_SHALLOW) and not module.startswith("rsa_sim.agents."):
            for name in _SHALLOW_ATTRIBUTES:
                if name != "env" or issubclass(kind, gymnasium.Wrapper):
                    yield f".{name}", held.get(name)
            return
        yield from attributes(holder)
        if module != "builtins.":
            yield ".__class__", kind
        elif callable(holder):  # A bound method, such as `rng.random`.
            yield ".__self__", getattr(holder, "__self__", None)

    def _parts_of_class(self, kind: type) -> Iterator[Part]:
        for base in kind.__mro__:
            if self._is_own(base.__module__):
                for name in sorted(vars(base)):  # A worker's copy may have another order.
                    yield f".{name}", vars(base)[name]

    def _parts_of_function(self, function: FunctionType) -> Iterator[Part]:
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            try:
                yield f".{name}", cell.cell_contents
            except ValueError:  # The variable has no value yet.
                continue
        yield ".__defaults__", function.__defaults__
        yield ".__kwdefaults__", function.__kwdefaults__
        yield ".__dict__", vars(function)
        if not self._is_own(function.__module__):
            return
        for name, *more in _globals_used(function.__code__):
            value = function.__globals__.get(name)
            for attribute in more:  # As in `noise.RNG`, where `noise` is a module.
                if isinstance(value, ModuleType) and self._is_own(value.__name__):
                    value = vars(value).get(attribute)
                    name += f".{attribute}"
            yield f".{name}", value

    def _is_own(self, module: str | None) -> bool:
        module = str(module)
        return module.partition(".")[0] in self._packages or not is_library(module)


def _module_of(root: Any) -> str:
    root = root.func if isinstance(root, partial) else root
    return str(getattr(root, "__module__", ""))


def _own_attributes(holder: Any) -> dict[str, Any]:
    try:
        return object.__getattribute__(holder, "__dict__")  # type: ignore[no-any-return]
    except AttributeError:
        return {}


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
