"""Seeding the random generators from which an env or an agent draws, and restoring them."""

import hashlib
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rsa_sim.envs.rerun.generator_search import Generators, generators_in
from rsa_sim.envs.rerun.making import EnvRecipe


def derived_seed(seed: int, stream: int) -> int:
    """A 32-bit seed that is unrelated to `seed` and to the seeds of other streams."""
    entropy = [seed, stream] if (seed | stream) >> 32 else np.array([seed, stream], np.uint32)
    return int(np.random.SeedSequence(entropy).generate_state(1).item())  # An array is quicker.


def seed_global_generators(seed: int) -> None:
    """Seed `random` and `numpy.random`, and torch's generator for the CPU if torch is loaded."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch = sys.modules.get("torch")
    if torch:
        torch.default_generator.manual_seed(seed % 2**64)


@contextmanager
def restoring_global_generators() -> Iterator[None]:
    """Afterwards, the caller's program draws the numbers that it would have drawn anyway."""
    torch = sys.modules.get("torch")
    states = global_states()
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


def reseed(generators: Generators, seed: int) -> None:
    """In place, so that everything that refers to a generator gets the new numbers."""
    for path, generator in generators.items():
        digest = hashlib.sha256(f"{seed} {path}".encode(errors="replace")).digest()
        own_seed = int.from_bytes(digest[:8])
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(own_seed).state
        elif isinstance(generator, np.random.RandomState):
            kind = getattr(np.random, state_of(generator)["bit_generator"])
            generator.set_state(kind(own_seed).state)
        elif isinstance(generator, random.Random):
            generator.seed(own_seed)
        else:
            generator.manual_seed(own_seed)


@contextmanager
def seeded(generators: Generators, seed: int) -> Iterator[None]:
    """Afterwards they are as they were, because the user's program may draw from them too."""
    states = [state_of(generator) for generator in generators.values()]
    reseed(generators, seed)
    try:
        yield
    finally:
        for generator, state in zip(generators.values(), states, strict=True):
            _set_state(generator, state)


@contextmanager
def seeded_for_making(recipe: EnvRecipe, seed: int) -> Iterator[None]:
    """For the generators that outlive an env, and from which its world may be drawn."""
    makers = generators_in(recipe.creator(), "maker")
    with seeded(makers | generators_in(recipe.arguments, "arguments"), seed):
        yield


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, random.Random):
        return generator.getstate()
    return generator.get_state().numpy()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(sys.modules["torch"].from_numpy(state))
