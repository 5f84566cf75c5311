"""The one loop that resets an env and steps it. Rollouts, simulations and replays all use it."""

from collections.abc import Iterable, Iterator
from typing import Any

from numpy.random import default_rng

from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.recording.env_checks import misshapen
from rsa_sim.envs.rerun.generator_search import generators_of_spaces
from rsa_sim.envs.rerun.generators import reseed
from rsa_sim.envs.rerun.making import Env
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder

# The observation, info, action, reward, terminated and truncated, in the order of a `Step`.
Transition = tuple[Any, dict[str, Any], Any, Any, bool, bool]


def transitions(
    env: Env,
    actions: Iterable[Any],
    seed: int | None,
    *,
    options: dict[str, Any] | None = None,
    max_steps: int | None = None,
    recorder: ReplayRecorder | None = None,
    seeds_spaces: bool = False,
    seeds_reset: bool = True,
) -> Iterator[Transition]:
    """Yield what the reset gave, and then each action, until the episode or the actions end.

    An action is taken from `actions` only when the step before it has been consumed, so it may
    depend on that step. `seeds_spaces` seeds the env's spaces after the reset, which may have
    built new ones. Without `seeds_reset`, the seed goes to `np_random` and not to the reset.
    """
    if recorder:
        recorder.before_reset(seed, options)
    if not seeds_reset:
        env.unwrapped.np_random = default_rng(seed)
    given = seed if seeds_reset else None
    obs, info = env.reset(seed=given) if options is None else env.reset(seed=given, options=options)
    if seeds_spaces and seed is not None:
        reseed(generators_of_spaces(env), seed)
    yield obs, info, None, 0.0, False, False
    for number, action in enumerate(actions, 1):
        if recorder:
            recorder.before_step(action)
        sent = as_sent(action)
        if len(returned := env.step(action)) != 5:
            raise misshapen(returned)
        obs, reward, terminated, truncated, info = returned
        truncated = truncated or number == max_steps
        yield obs, info, sent, reward, terminated, truncated
        if terminated or truncated:
            return
