"""Whether an env is the same each time that it is made, and whether it is a known one."""

from contextlib import suppress

import numpy as np

from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.generator_search import generators_of_env
from rsa_sim.envs.rerun.generators import (
    restoring_global_generators,
    seed_global_generators,
    seeded,
    seeded_for_making,
)
from rsa_sim.envs.rerun.making import ADDED_BY_MAKE, Env, EnvRecipe, users_code
from rsa_sim.errors import RsaError, listed, warn
from rsa_sim.files.log.replay_record import checksum

# Box2D is absent: its physics world outlives a reset, and changes the next episode.
_RESET_COMPLETELY = (
    "gymnasium.envs.classic_control.",
    "gymnasium.envs.mujoco.",
    "gymnasium.envs.toy_text.",
    "minigrid.",
    "rsa_sim.",
)


def resets_completely(env: Env) -> bool:
    """Whether a reset with a seed is known to leave nothing of earlier episodes."""
    return _is_unchanged(env, _RESET_COMPLETELY)


def is_gymnasiums_own(env: Env) -> bool:
    return _is_unchanged(env, ("gymnasium.envs.",))


def _is_unchanged(env: Env, packages: tuple[str, ...]) -> bool:
    """Whether the env is from one of these packages, with only the wrappers that `make` adds."""
    return type(env.unwrapped).__module__.startswith(packages) and all(
        type(wrapper).__name__ in ADDED_BY_MAKE for wrapper in wrappers(env)
    )


def warn_if_worlds_differ(recipe: EnvRecipe, consequence: str, *, is_seeded: bool) -> None:
    """Make the env twice, reset both with one seed, and compare the arrays that they hold.

    `is_seeded` says that the generators which the env's maker can draw from are seeded first.
    """
    first = _checksums(recipe, 1)
    second = _checksums(recipe, 1 if is_seeded else 2)
    if differing := [name for name in first if first[name] != second.get(name, first[name])]:
        warn(
            f"making the env {recipe} twice gives two worlds, which differ in "
            f"{listed(differing, 3)}, so {consequence}; fix the world through the env's "
            "arguments, or draw it from self.np_random in reset()"
        )


def _checksums(recipe: EnvRecipe, making_seed: int) -> dict[str, int]:
    """Empty if the env fails. A single number is left out, as it may be a time or a port."""
    found = {}
    with suppress(RsaError), users_code("the env"), restoring_global_generators():
        seed_global_generators(making_seed)
        with seeded_for_making(recipe, making_seed):
            env = recipe.make()
        seed_global_generators(0)
        with env, seeded(generators_of_env(env), 0):
            start = {"the first observation": [env.reset(seed=0)[0]]}
            for name, value in (vars(env.unwrapped) | start).items():
                if isinstance(value, np.ndarray | list | tuple | set | dict):
                    with suppress(Exception):
                        found[name] = checksum(sorted(value) if type(value) is set else value)
    return found
