"""Choosing, by a trial, between a new env for each episode and one env for them all."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy, deepcopy
from functools import partial
from typing import Any

from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.errors import RsaError, brief, warn
from rsa_sim.files.scenario.vary import OPTIONS, split
from rsa_sim.running.carry_over import MOST_RESETS, Reuse, Trial
from rsa_sim.running.playing import play
from rsa_sim.running.runner import Runner
from rsa_sim.running.stepping import transitions
from rsa_sim.running.worlds import EnvWorld

IN_ORDER = "the env carries state over its resets, so one env ran all episodes, in order"
_REMEDY = "draw whatever varies from self.np_random in reset(), or take it as an option of reset()"


def tried_reuse(runner: Runner, episodes: int | None) -> Reuse:
    """Run the trial, and refuse an env that carries state where its episodes need their own.

    Args:
        runner: One whose agent is ready.
        episodes: How many will be run, in order. None if they are chosen or run again.
    """
    world = runner.first_world
    if not isinstance(world, EnvWorld) or episodes == 1 or runner.is_known_env:
        return Reuse.SAME
    reuse = _trial_result(runner, world, min(episodes or MOST_RESETS, MOST_RESETS))
    if reuse.is_in_order and episodes is None:
        raise carries_state(world, "one episode cannot be run on its own")
    if reuse.is_in_order:
        for name in split(runner.vary.for_episode(0, 0))[0]:
            if len(set(runner.vary[name])) > 1:
                raise carries_state(world, f"it cannot be made anew for each {brief(name)}")
    if reuse is Reuse.UNREPEATABLE:
        warn(
            f"the env {world} draws random numbers that no seed reaches, so the same seed does not "
            "give the same episodes, and they do not replay; draw them from self.np_random"
        )
    return reuse


def carries_state(env: object, consequence: str) -> RsaError:
    return RsaError(
        f"the env {env} carries state from one episode to the next, so {consequence}; {_REMEDY}"
    )


def _trial_result(runner: Runner, world: EnvWorld, resets: int) -> Reuse:
    """The trial has the agent's own actions, as an env may move on only after a success."""
    seed = derived_seed(runner.agent.seed, 0)
    conditions = runner.vary.for_episode(runner.agent.seed, 0)
    actions: list[Any] = []

    def noted(choices: Iterable[Any]) -> Iterator[Any]:
        for action in choices:
            actions.append(deepcopy(action))
            yield action

    def stepping(env: Env, choices: Iterable[Any], seed: int, **more: Any) -> Any:
        return transitions(env, noted(choices), seed, **more, seeds_spaces=True)

    def playing(*arguments: Any, **_: Any) -> Any:
        return play(*arguments, stepping=stepping)

    make = partial(_trial_env, runner, world, seed)
    trying = copy(runner)
    trying.world = EnvWorld(EnvRecipe(str(world), function=make), world.vocabulary)
    options = {name: value for name, value in conditions.items() if name.startswith(OPTIONS)}
    signals: list[str] = []
    with suppress(RsaError):  # The episodes that count will report it.
        signals = list(trying.run(seed, 0, options, play=playing).signals)
    return Trial(make, seed, split(options)[1] or None, actions, signals, resets).result()


def _trial_env(runner: Runner, world: EnvWorld, seed: int) -> Env:
    """A new env or a copy of the user's own, with no `AuditRules` to log the trial's episodes."""
    env = runner.made_env(world, seed)
    if world.live_env:
        env = deepcopy(env)
    for wrapper in reversed(wrappers(env)):
        if isinstance(wrapper.env, AuditRules):
            wrapper.env = wrapper.env.env
    return env.env if isinstance(env, AuditRules) else env
