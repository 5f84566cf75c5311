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
_NOT_OWN = type, ModuleType, FunctionType, gymnasium.Env
_LIBRARIES = "torch", "stable_baselines3", "sb3_contrib", "logging", "rsa_sim.models"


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
    """Those that an agent holds, at any depth. Models of libraries draw from the global ones."""
    found, seen, parts = [], set(), [agent]
    while parts:
        if id(part := parts.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, GENERATORS):
            found.append(part)
        elif not (isinstance(part, _NOT_OWN) or type(part).__module__.startswith(_LIBRARIES)):
            parts += gc.get_referents(part)
    return found


def reseed(generator: Any, seed: int) -> None:
    """In place, so that everything that refers to the generator gets the new numbers."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    else:
        generator.seed(seed)
