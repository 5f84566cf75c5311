"""Seeding, resetting and stepping an env as a spec says. Every episode is set up here."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import deepcopy
from typing import Any

import numpy as np

from rsa_sim.envs.disturbances import Disturbances
from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.recording.env_checks import misshapen
from rsa_sim.envs.rerun.generator_search import Generators, generators_of_env, generators_of_spaces
from rsa_sim.envs.rerun.generators import reseed, seed_global_generators, seeded, seeded_for_making
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder
from rsa_sim.models.labelling import Step
from rsa_sim.running.spec import EpisodeSpec


def seeded_making(recipe: EnvRecipe | None, spec: EpisodeSpec) -> AbstractContextManager[None]:
    """Within this, the spec's seed decides whatever is drawn while the recipe's env is made."""
    if spec.seed is None:
        return nullcontext()
    seed_global_generators(spec.seed)
    return (
        seeded_for_making(recipe, spec.seed) if recipe and spec.seeds_generators else nullcontext()
    )


@contextmanager
def seeded_episode(env: Env, spec: EpisodeSpec, of_agent: Generators) -> Iterator[None]:
    """Seed the global generators, the agent's and the env's. The last two are then restored."""
    if spec.seed is not None:
        seed_global_generators(spec.seed)
    of_env = generators_of_env(env) if spec.seeds_generators else {}
    # The env's come last, as a replay must give them the same seeds without the agent.
    with seeded(of_agent, spec.seed or 0), seeded(of_env, spec.seed or 0):
        yield


@contextmanager
def disturbed(env: Env, spec: EpisodeSpec) -> Iterator[Disturbances | None]:
    """Within this the env has the spec's physics and attributes. It gives None if undisturbed."""
    if not spec.disturbances:
        yield None
        return
    seed = spec.disturbance_seed if spec.seed is None else spec.seed
    disturbances = Disturbances(env, spec.disturbances, seed)
    with disturbances.applied():
        yield disturbances if disturbances.active else None


def reset_env(
    env: Env,
    spec: EpisodeSpec,
    disturbances: Disturbances | None,
    tape: ReplayRecorder | None = None,
) -> tuple[Any, dict[str, Any], bool]:
    """Reset the env, and tell `tape` how.

    Returns:
        The observation, the info, and whether the info may differ between runs. It may if the
        reset built new spaces, as it could then draw from them before they were seeded.
    """
    inner = env.unwrapped
    if spec.generator is not None:
        inner.np_random = np.random.Generator(deepcopy(spec.generator))
    if tape:
        tape.before_reset(spec.seed, spec.options)
    if not spec.seeds_reset:
        inner.np_random = np.random.default_rng(spec.seed)
    seed = spec.seed if spec.seeds_reset else None
    space = inner.action_space
    if spec.options is None:
        obs, info = env.reset(seed=seed)
    else:
        obs, info = env.reset(seed=seed, options=deepcopy(spec.options))
    if disturbances:
        disturbances.check_reset()
        if tape:
            tape.amend(disturbances=disturbances.active, disturbance_seed=spec.disturbance_seed)
    if not spec.seeds_generators or spec.seed is None:
        return obs, info, False
    reseed(generators_of_spaces(env), spec.seed)
    return obs, info, space is not inner.action_space


def step_env(
    env: Env, action: Any, tape: ReplayRecorder | None = None
) -> tuple[Any, dict[str, Any], Any, Any, bool, bool]:
    """Take an action, and give the first six fields of a `Step`."""
    if tape:
        tape.before_step(action)
    sent = as_sent(action)
    returned = env.step(action)
    if len(returned) != 5:
        raise misshapen(returned)
    obs, reward, terminated, truncated, info = returned
    return obs, info, sent, reward, terminated, truncated


def steps_of(
    env: Env, spec: EpisodeSpec, actions: Iterable[Any]
) -> Generator[tuple[Step, bool], None, None]:
    """An episode of given actions: each step, and whether its info may differ between runs.

    The actions go to the env as they are. Closing the steps puts the env's physics back.
    """
    with disturbed(env, spec) as disturbances:
        obs, info, has_unseeded_info = reset_env(env, spec, disturbances)
        yield Step(obs, info, None, 0.0, False, False, env.unwrapped), has_unseeded_info
        for action in actions:
            step = Step(*step_env(env, action), env.unwrapped)
            yield step, False
            if step.terminated or step.truncated:
                return
