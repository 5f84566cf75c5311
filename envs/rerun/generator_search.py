"""The one walk that finds the random generators which an env or an agent holds.

Each generator is found with its path, such as `.noise.rng`. The path decides its seed, so a
generator gets the same numbers whatever else the env holds. Logged episodes replay only for as
long as the paths of an env stay as they are here.
"""

import random
import sys
from collections import deque
from collections.abc import Iterator
from functools import partial
from types import FrameType, FunctionType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.envs.object_parts import (
    NEVER_OWN,
    Part,
    attributes,
    defining_module,
    is_data,
    is_own,
    own_attributes,
    parts_of_function,
    sampled,
)
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import Env

Generators = dict[str, Any]  # By path.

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


class _Walk:
    """Breadth first, so that a generator's path is the shortest that leads to it.

    It reads the code of the user's modules, and of the packages that the roots come from, for the
    globals that it uses.
    """

    def __init__(self, roots: list[Part]) -> None:
        self._roots = roots
        self._packages = {_package_of(root) for _, root in roots}
        self._packages.difference_update(NEVER_OWN, sys.stdlib_module_names)
        self._kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
        # The global generators are seeded on their own.
        self._globals = [vars(random)["_inst"], vars(np.random.mtrand)["_rand"]]
        torch = sys.modules.get("torch")
        if torch:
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
            yield from parts_of_function(holder, self._packages)
        elif issubclass(kind, type):
            yield from self._parts_of_class(holder)
        else:
            yield from self._parts_of_object(holder)

    def _parts_of_object(self, holder: Any) -> Iterator[Part]:
        kind = type(holder)
        held = own_attributes(holder)
        # `np_random` is made on first use, and would then be seeded by the operating system.
        if issubclass(kind, gymnasium.Env):
            yield ".np_random", getattr(holder, "np_random", None)
        elif issubclass(kind, gymnasium.Space) and held.get("_np_random") is None:
            held["_np_random"] = np.random.default_rng()  # `seed()` would replace a subspace's.
        module = f"{defining_module(kind)}."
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
            if is_own(defining_module(base), self._packages):
                for name in sorted(vars(base)):  # A worker's copy may have another order.
                    yield f".{name}", vars(base)[name]


def _package_of(root: Any) -> str:
    root = root.func if isinstance(root, partial) else root
    return defining_module(root).partition(".")[0]
