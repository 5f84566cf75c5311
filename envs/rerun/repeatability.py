"""Whether an env is the same each time that it is made, and each time that it is reset."""

import re
from contextlib import suppress
from typing import Any

from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.generators import restoring_global_generators, seed_global_generators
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
# Names of attributes, such as start_time, that differ between instances of the same world.
_INCIDENTAL = re.compile(r"(^|_)(id|uid|pid|port|seed|t0|at|instance|\w*time\w*|\w*clock)$")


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


def warn_if_worlds_differ(recipe: EnvRecipe, consequence: str) -> None:
    """Make the env twice, reset both with one seed, and compare the numbers that they hold."""
    first, second = _checksums(recipe, 1), _checksums(recipe, 2)
    if differing := [name for name in first if first[name] != second.get(name, first[name])]:
        warn(
            f"making the env {recipe} twice gives two worlds, which differ in "
            f"{listed(differing, 3)}, so {consequence}; fix the world through the env's "
            "arguments, or draw it from self.np_random in reset()"
        )


def warn_if_resets_differ(recipe: EnvRecipe) -> None:
    """Warn of an env that, say, moves to its next level at each reset: only the first is run."""
    if _starts(recipe, 1) == _starts(recipe, 1) and len(set(_starts(recipe, 2))) > 1:
        warn(
            f"the env {recipe} starts differently at its second reset with the same seed. Each "
            "episode gets a new env, so nothing that it keeps between episodes has any effect; "
            "draw whatever should vary from self.np_random in reset()"
        )


def _checksums(recipe: EnvRecipe, global_seed: int) -> dict[str, int]:
    """Of the first observation and of each attribute that is data. Empty if the env fails."""
    found = {}
    with suppress(RsaError), users_code("the env"), restoring_global_generators():
        seed_global_generators(global_seed)
        with recipe.make() as env:
            start = {"the first observation": _start(env)}
            for name, value in (vars(env.unwrapped) | start).items():
                if not isinstance(value, str) and not _INCIDENTAL.search(name):
                    with suppress(Exception):
                        found[name] = checksum(sorted(value) if type(value) is set else value)
    return found


def _starts(recipe: EnvRecipe, resets: int) -> list[int]:
    with suppress(RsaError), users_code("the env"), restoring_global_generators():
        seed_global_generators(0)
        with recipe.make() as env:
            return [checksum(_start(env)) for _ in range(resets)]
    return []


def _start(env: Env) -> Any:
    seed_global_generators(0)
    return env.reset(seed=0)[0]
