"""Giving a world the arguments and the wrappers that a zoo run was trained under."""

from dataclasses import replace
from typing import Any

from rsa_sim.agents.zoo_runs import ModelFiles
from rsa_sim.envs.rerun.making import EnvRecipe, step_limit
from rsa_sim.envs.rerun.replay_recorder import logged_env
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.vary import Conditions
from rsa_sim.running.worlds import EnvWorld, World


def as_trained(world: World, run: ModelFiles, conditions: Conditions) -> World:
    """What the user sets comes first: an argument, a horizon, or one of the `conditions`."""
    if not (run.env_arguments or run.known_wrappers):
        return world
    if not isinstance(world, EnvWorld):
        raise RsaError(
            f"{run.model} was trained in {run.env_id} with arguments or wrappers, which the model "
            f"of {world} cannot take; give a Gymnasium env"
        )
    recipe = world.recipe
    wrappers = run.known_wrappers
    wanted = {
        name: value
        for name, value in run.env_arguments.items()
        if name not in recipe.arguments and name not in conditions
    }
    if recipe.step_limit:
        wrappers = tuple(wrapper for wrapper in wrappers if wrapper[0] != "TimeLimit")
        wanted.pop("max_episode_steps", None)
    taken = {} if world.live_env else {n: v for n, v in wanted.items() if recipe.takes(n)}
    world = replace(world, recipe=replace(recipe, arguments=taken | recipe.arguments))
    others = {name: value for name, value in wanted.items() if name not in taken}
    if others:
        _refuse_unset(world.under(conditions).recipe, others, run)
    return replace(world, recipe=replace(world.recipe, wrappers=wrappers))


def _refuse_unset(recipe: EnvRecipe, arguments: dict[str, Any], run: ModelFiles) -> None:
    """Arguments that cannot be passed on must be ones that the user's env was made with."""
    with recipe.make() as env:
        spec = env.unwrapped.spec
        logged = logged_env(env)
        has = (spec.kwargs if spec else {}) | {"max_episode_steps": step_limit(env)}
    for name, value in arguments.items():
        is_users = logged is not None and name in (logged.kwargs or ())
        if not is_users and repr(has.get(name)) != repr(value):
            raise RsaError(
                f"{run.model} was trained in {run.env_id} with {name}={brief(value)}, which "
                f"{recipe.name} neither takes nor sets; give an env that does, or name the model's "
                ".zip file to leave the run's settings out"
            )
