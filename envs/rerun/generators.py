"""The random generators from which a user's env or agent may draw: global ones, and its own."""

import gc
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

import gymnasium
import numpy as np

GENERATORS = random.Random, np.random.RandomState, np.random.Generator
_NOT_OWN = type, ModuleType, gymnasium.Env
# Large objects from these modules are not searched. Their models draw from the global generators.
_HAVE_NONE = "torch", "stable_baselines3", "sb3_contrib", "logging", "rsa_sim.models"


def seed_global_generators(seed: int) -> None:
    """Seed `random` and `numpy.random`, and torch's generator for the CPU if torch is loaded."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed % 2**64)


@contextmanager
def restoring_global_generators() -> Iterator[None]:
    """Afterwards, the caller's program draws the numbers that it would have drawn anyway."""
    torch, states = sys.modules.get("torch"), global_states()
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
        if torch:
            torch.set_rng_state(torch.from_numpy(states[2]))


def global_states() -> tuple[Any, Any, Any]:
    torch = sys.modules.get("torch")
    return random.getstate(), np.random.get_state(), torch and torch.get_rng_state().numpy()


def generators_in(agent: Any) -> list[Any]:
    """Those that an agent holds at any depth, or that its function or its `act` names."""
    torch = sys.modules.get("torch")
    kinds = (*GENERATORS, torch.Generator) if torch else GENERATORS
    found, seen, parts = [], set(), [agent]
    while parts:
        if id(part := parts.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, kinds) and not isinstance(part, random.SystemRandom):
            found.append(part)
        elif isinstance(part, FunctionType):
            named = map(part.__globals__.get, part.__code__.co_names)
            parts += [*(part.__closure__ or ()), *(it for it in named if isinstance(it, kinds))]
        elif not (isinstance(part, _NOT_OWN) or type(part).__module__.startswith(_HAVE_NONE)):
            parts += [getattr(type(part), "act", None), *gc.get_referents(part)]
    return found


def reseed(generator: Any, seed: int) -> None:
    """In place, so that everything that refers to the generator gets the new numbers."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    else:
        getattr(generator, "manual_seed", generator.seed)(seed)


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


@contextmanager
def restoring(generators: list[Any]) -> Iterator[None]:
    states = list(map(state_of, generators))
    try:
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = state
            elif isinstance(generator, random.Random):
                generator.setstate(state)
            else:
                generator.set_state(state)
