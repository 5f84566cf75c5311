"""Where episodes run: a scenario's model, or a Gymnasium env."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium
import msgspec

from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.disturbances import usual_value
from rsa_sim.envs.model_env import SCENARIO_ID, ModelEnv
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.generators import restoring_global_generators
from rsa_sim.envs.rerun.known_packages import limits_itself
from rsa_sim.envs.rerun.making import (
    ADDED_BY_MAKE,
    Borrowed,
    Env,
    EnvRecipe,
    OwnLimit,
    name_of,
    no_limit,
    own_limit,
    registered_id,
    step_limit,
)
from rsa_sim.envs.rerun.replay_recorder import logged_env
from rsa_sim.errors import Cause, RsaError, brief, warn
from rsa_sim.files.log.replay_record import LoggedEnv
from rsa_sim.files.scenario import LoadedScenario, file_of
from rsa_sim.files.scenario.reader import ScenarioFile, located, read_scenario
from rsa_sim.files.scenario.vary import Conditions, is_disturbance, split
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon
from rsa_sim.redaction import redacted
from rsa_sim.running.repeatability import resets_completely


@dataclass
class ModelWorld:
    """A model, with the name or path of its scenario. The runner cuts episodes at `max_steps`."""

    source: str
    model: Kripke | LabelledMDP
    max_steps: int

    vocabulary = None  # The env has the model's.
    live_env = None

    def __str__(self) -> str:
        return self.source

    def under(self, conditions: Conditions) -> "ModelWorld":
        return self

    def make(self) -> Env:
        return ModelEnv(self.model)

    def usual(self, name: str) -> Condition | None:
        return usual_value(name, self.make) if is_disturbance(name) else None

    def keywords(self) -> dict[str, Any]:
        return {}

    def may_reuse(self, env: Env) -> bool:
        return True

    def as_logged(self, env: Env) -> LoggedEnv | None:
        return LoggedEnv(SCENARIO_ID, {"scenario": self.source}, self.max_steps)

    def short_horizon(self) -> tuple[int, str] | None:
        """If the horizon is below the usual limit: the horizon, and words for that limit."""
        is_short = self.max_steps < DEFAULT_HORIZON
        return (self.max_steps, f" of the usual {DEFAULT_HORIZON} actions") if is_short else None


@dataclass
class EnvWorld:
    """A Gymnasium env, with the labels that its scenario declares. The env has the step limit."""

    recipe: EnvRecipe
    vocabulary: Labels | None = None
    live_env: Env | None = None  # A user's own env, which the recipe gives for every episode.

    max_steps = None

    def __str__(self) -> str:
        return self.recipe.name

    def under(self, conditions: Conditions) -> "EnvWorld":
        """With those conditions that are arguments of the env."""
        return replace(self, recipe=self.recipe.under(split(conditions).arguments))

    def make(self) -> Env:
        env = self.recipe.make()
        if step_limit(env) or limits_itself(env):
            return env
        if hasattr(env.unwrapped, "max_steps"):
            return OwnLimit(env)
        env.close()
        raise no_limit(self.recipe)

    def usual(self, name: str) -> Any:
        """A condition's value where it is not varied, or None if that is not known."""
        if is_disturbance(name):
            return usual_value(name, self.make)
        argument, *keys = name.split(".")
        value = _inside(self.recipe.usual_arguments().get(argument), keys)
        if value is None and keys and argument != "options":
            # An env may fill in the dict's other keys itself, and keep it under the same name.
            with suppress(RsaError), self.make() as env:
                value = _inside(getattr(env.unwrapped, argument, None), keys)
        return value

    def keywords(self) -> dict[str, Any]:
        """What the user's function is called with, which a replay must give it again."""
        is_function = self.recipe.arguments and not self.recipe.is_registered()
        return self.recipe.arguments if is_function else {}

    def may_reuse(self, env: Env) -> bool:
        """Never an env from a user's function, which may draw a new world at each call."""
        return self.recipe.is_registered() and resets_completely(env)

    def as_logged(self, env: Env) -> LoggedEnv | None:
        logged = logged_env(env)
        if logged and self.recipe.wrappers:
            logged.wrappers = self.recipe.wrappers
            inner_limit = self.recipe.arguments.get("max_episode_steps")
            if inner_limit and logged.kwargs is not None:  # An env's spec leaves it out.
                logged.kwargs["max_episode_steps"] = inner_limit
        return logged

    def description(self, env: Env) -> bytes:
        """JSON from which `compare` knows the env where there is no log. `Settings` reads it."""
        logged = self.as_logged(env)
        described = {
            "id": logged and logged.id,
            "kwargs": logged and logged.kwargs,
            "max_episode_steps": step_limit(env),
            "wrappers": self.recipe.wrappers,
        }
        kind = type(env.unwrapped).__name__
        record: dict[str, Any] = {"env": described, "env_class": kind, "varied": self.keywords()}
        names = {type(wrapper).__name__ for wrapper in wrappers(env)}
        record["wrappers"] = sorted(names - {*ADDED_BY_MAKE, "ScenarioEnv"})
        return msgspec.json.encode(redacted(record))

    def short_horizon(self) -> tuple[int, str] | None:
        """If the horizon is below the env's own limit: the horizon, and words for that limit."""
        horizon = self.recipe.step_limit
        if horizon is None:
            return None
        with replace(self.recipe, step_limit=None).make() as env:
            own = least_limit(env)
        with self.make() as env:
            least = least_limit(env) or horizon
            is_inner = least == own_limit(env)
        if least < horizon:
            remedy = "set max_steps where the env is made" if is_inner else "change its TimeLimit"
            message = (
                f"--horizon {horizon} cannot lengthen the episodes of {self}, which has a limit "
                f"of its own of {least:,} steps; {remedy}, or ask for no more than that"
            )
            warn(Cause(message))
        if own is None:
            return horizon, ""
        return (horizon, f" of the env's own limit of {own:,}") if horizon < own else None


World = ModelWorld | EnvWorld


def scenario_of(world: Any) -> ScenarioFile | None:
    """None if `world` stands for an env. A file or a bundled scenario by its name comes first."""
    if isinstance(world, LoadedScenario):
        return file_of(world)
    if not isinstance(world, str):
        return read_scenario(world) if isinstance(world, os.PathLike) else None
    try:
        located(world)
    except RsaError:
        if re.fullmatch(r"[\w.]{2,}:[\w./-]+|[\w./-]+-v\d+", world) or registered_id(world):
            return None
        raise
    return None if os.path.isdir(world) and registered_id(world) else read_scenario(world)


def world_of(scenario: ScenarioFile | None, env: Any, horizon: int | None) -> World:
    """The world of `env`, which is a text of --env, a function or an env; else the scenario's."""
    if scenario and env is None and scenario.env is None:
        model = scenario.world()
        horizon = checked_horizon(DEFAULT_HORIZON if horizon is None else horizon, least=1)
        return ModelWorld(scenario.source, model, horizon)
    limit = None if horizon is None else checked_horizon(horizon, least=1)
    live_env = None
    if env is None and scenario and scenario.env:
        recipe = EnvRecipe(scenario.env.id, scenario.env.kwargs, limit)
    elif isinstance(env, str):
        recipe = EnvRecipe(env, {}, limit, may_import=True)
    elif isinstance(env, gymnasium.Env):
        name = env.unwrapped.spec.id if env.unwrapped.spec else name_of(env.unwrapped)
        recipe = EnvRecipe(name, {}, limit, function=partial(Borrowed, env))
        live_env = env
    elif callable(env):
        recipe = EnvRecipe(name_of(env), {}, limit, may_import=True, function=env)
    else:
        raise RsaError(
            "a world is a scenario or its name or path, an env id, a function that returns a "
            f"single Gymnasium env, or such an env; not {brief(env)}"
        )
    if scenario and env is not None:
        recipe = _with_arguments(recipe, scenario)
    return EnvWorld(recipe, scenario.vocabulary if scenario else None, live_env)


def _with_arguments(recipe: EnvRecipe, scenario: ScenarioFile) -> EnvRecipe:
    """The env that stands in for a scenario's own gets that one's arguments."""
    arguments = scenario.env.kwargs if scenario.env else {}
    for name in arguments:
        if not recipe.takes(name):
            raise RsaError(
                f"{scenario.source} gives its env the argument {brief(name)}, which {recipe} does "
                "not take; let it take that keyword, or remove it from the scenario's kwargs"
            )
    return replace(recipe, arguments=arguments)


def _inside(value: Any, keys: list[str]) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def least_limit(env: Env) -> int | None:
    """Of any `TimeLimit`, and of the env's own `max_steps`. It resets an env that has that."""
    if hasattr(env.unwrapped, "max_steps"):
        # An env that needs reset options fails here, and says so in its episodes.
        with restoring_global_generators(), suppress(Exception):
            env.reset(seed=0)
    return min(filter(None, [step_limit(env), own_limit(env)]), default=None)
