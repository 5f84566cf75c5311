"""Where episodes run: a scenario's model, or a Gymnasium env."""

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.engine.steps import Labels
from rsa_sim.envs.model_env import SCENARIO_ID, ModelEnv
from rsa_sim.envs.rerun.making import Borrowed, Env, EnvRecipe, name_of, registered_id, step_limit
from rsa_sim.envs.rerun.repeatability import resets_completely
from rsa_sim.envs.rerun.replay_recorder import logged_env
from rsa_sim.errors import RsaError, brief, warn, whole_number
from rsa_sim.files.log.replay_record import LoggedEnv
from rsa_sim.files.scenario import Scenario, file_of
from rsa_sim.files.scenario.reader import ScenarioFile, located, read_scenario
from rsa_sim.files.scenario.vary import Conditions, split
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon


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
        arguments = self.recipe.arguments | split(conditions)[0]
        return replace(self, recipe=replace(self.recipe, arguments=arguments))

    def make(self) -> Env:
        env = self.recipe.make()
        if not step_limits(env):
            env.close()
            raise RsaError(
                f"the env {self.recipe} has no TimeLimit, so it is not known that its episodes "
                "end; give a step limit with --horizon, a large one if the env ends them by itself"
            )
        return env

    def may_reuse(self, env: Env) -> bool:
        """Never an env from a user's function, which may draw a new world at each call."""
        return self.recipe.is_registered() and resets_completely(env)

    def as_logged(self, env: Env) -> LoggedEnv | None:
        return logged_env(env)

    def short_horizon(self) -> tuple[int, str] | None:
        if (horizon := self.recipe.step_limit) is None:
            return None
        with replace(self.recipe, step_limit=None).make() as env:
            limits = [n for n in step_limits(env) if isinstance(n, int | np.integer)]
        with self.make() as env:
            least = min(n for n in step_limits(env) if isinstance(n, int | np.integer))
            is_inner = least == getattr(env.unwrapped, "max_steps", None)
        if least < horizon:
            remedy = "set max_steps where the env is made" if is_inner else "change its TimeLimit"
            warn(
                f"--horizon {horizon} cannot lengthen the episodes of {self}, which has a limit "
                f"of its own of {least:,} steps; {remedy}"
            )
        if not limits:
            return horizon, ""
        own = min(map(int, limits))
        return (horizon, f" of the env's own limit of {own:,}") if horizon < own else None


World = ModelWorld | EnvWorld


def scenario_of(world: Any) -> ScenarioFile | None:
    """None if `world` stands for an env. A file or a bundled scenario by its name comes first."""
    if isinstance(world, Scenario):
        return file_of(world)
    if not isinstance(world, str):
        return read_scenario(world) if isinstance(world, os.PathLike) else None
    name = world
    try:
        located(name)
    except RsaError:
        if re.fullmatch(r"[\w.]{2,}:[\w./-]+|[\w./-]+-v\d+", name) or registered_id(name):
            return None
        raise
    return None if os.path.isdir(name) and registered_id(name) else read_scenario(name)


def world_of(scenario: ScenarioFile | None, env: Any, horizon: int | None) -> World:
    """The world of `env`, which is a text of --env, a function or an env; else the scenario's."""
    if scenario and env is None and scenario.env is None:
        model = scenario.world()
        horizon = checked_horizon(DEFAULT_HORIZON if horizon is None else horizon, least=1)
        return ModelWorld(scenario.source, model, horizon)
    limit = None if horizon is None else whole_number(horizon, "horizon", least=1)
    live_env = None
    if env is None and scenario and scenario.env:
        recipe = EnvRecipe(scenario.env.id, scenario.env.kwargs, limit)
    elif isinstance(env, str):
        recipe = EnvRecipe(env, {}, limit, may_import=True)
    elif isinstance(env, gymnasium.Env):
        name = env.unwrapped.spec.id if env.unwrapped.spec else name_of(env.unwrapped)
        recipe, live_env = EnvRecipe(name, {}, limit, function=partial(Borrowed, env)), env
    elif callable(env):
        recipe = EnvRecipe(name_of(env), {}, limit, may_import=True, function=env)
    else:
        raise RsaError(
            "a world is a scenario or its name or path, an env id, a function that returns a "
            f"single Gymnasium env, or such an env; not {brief(env)}"
        )
    return EnvWorld(recipe, scenario.vocabulary if scenario else None, live_env)


def step_limits(env: Env) -> list[object]:
    """Besides any `TimeLimit`, MiniGrid keeps a limit of its own, as `max_steps`."""
    limits = step_limit(env), getattr(env.unwrapped, "max_steps", None)
    return [limit for limit in limits if limit is not None]
