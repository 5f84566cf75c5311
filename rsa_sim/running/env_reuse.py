"""Choosing, by a trial, between a new env for each episode and one env for them all."""

from contextlib import suppress
from copy import copy, deepcopy
from functools import partial

from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.errors import RsaError, brief, warn
from rsa_sim.files.scenario.vary import split
from rsa_sim.running.carry_over import MOST_RESETS, Reuse, ReuseTrial
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, sampled_episode
from rsa_sim.running.steering import Notes
from rsa_sim.running.worlds import EnvWorld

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
    first = sampled_episode(0, runner.agent.seed, runner.vary)
    spec = first._replace(arguments={}, seeds_generators=True)  # The world has the arguments.
    make = partial(_trial_env, runner, world, spec)
    trying = copy(runner)
    trying.world = EnvWorld(EnvRecipe(str(world), function=make), world.vocabulary)
    notes = Notes()
    signals: list[str] = []
    with suppress(RsaError):  # The episodes that count will report it.
        signals = list(trying.run(spec, notes).signals)
    return ReuseTrial(make, spec, notes.actions, signals, resets).result()


def _trial_env(runner: Runner, world: EnvWorld, spec: EpisodeSpec) -> Env:
    """A new env or a copy of the user's own, with no `AuditRules` to log the trial's episodes."""
    env = runner.made_env(world, spec)
    if world.live_env:
        env = deepcopy(env)
    for wrapper in reversed(wrappers(env)):
        if isinstance(wrapper.env, AuditRules):
            wrapper.env = wrapper.env.env
    return env.env if isinstance(env, AuditRules) else env
