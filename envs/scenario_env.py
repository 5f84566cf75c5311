"""A scenario as an env to train in: the env that it names, under conditions drawn at each reset."""

import random
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit

from rsa_sim.engine.trace import checked_conditions
from rsa_sim.envs.disturbances import Disturbances
from rsa_sim.envs.disturbances.agent_side import Offset
from rsa_sim.envs.model_env import ModelEnv
from rsa_sim.envs.recording.clock import Clock
from rsa_sim.envs.recording.env_checks import misshapen, wrappers
from rsa_sim.envs.recording.episode import Info
from rsa_sim.envs.recording.scenario_note import NOTE, Note, Start, Swap
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.envs.rerun.making import Env, EnvRecipe, OwnLimit
from rsa_sim.envs.rerun.replay_recorder import logged_env
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario import LoadedScenario, file_of
from rsa_sim.files.scenario.reader import ScenarioFile, read_scenario
from rsa_sim.files.scenario.vary import (
    OPTIONS,
    Conditions,
    Range,
    Vary,
    WholeRange,
    as_vary,
    split,
    vary_of_table,
    with_keys,
)
from rsa_sim.logic.seconds import is_same_dt
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP


def scenario_env(
    scenario: Any = "muddy-yard-grid",
    *,
    vary: Mapping[str, Any] | None = None,
    render_mode: str | None = None,
) -> Env:
    """What `gymnasium.make("rsa_sim/Scenario-v0", ...)` calls.

    Args:
        scenario: A scenario by name, by path or as an object; or a model.
        vary: As for `simulate`. It is added to the scenario's own [vary].
        render_mode: That of the env.
    """
    if not isinstance(scenario, Kripke | LabelledMDP):
        is_loaded = isinstance(scenario, LoadedScenario)
        file = file_of(scenario) if is_loaded else read_scenario(scenario)
        if file.env:
            given = vary_of_table(dict(vary)) if isinstance(vary, Mapping) else as_vary(vary or {})
            return ScenarioEnv(file, as_vary(file.vary | given), render_mode)
        scenario = scenario if is_loaded else file.world()
    if vary:
        raise RsaError("vary= needs a scenario that names a Gymnasium env, and this is a model")
    return ModelEnv(scenario, render_mode=render_mode)


scenario_env.metadata = ModelEnv.metadata  # type: ignore[attr-defined]


def stated_dt(file: ScenarioFile | None, given: EnvRecipe | None = None) -> float | None:
    """A scenario's `dt`, unless it only repeats its env's own, as one that `init` wrote does.

    The env's clock then decides, as edited arguments, conditions or `--env` may change the step.
    The `given` env counts as the scenario's if the file names none.
    """
    if not (file and file.dt):
        return None
    recipes = [given] if given else []
    if file.env:
        recipes = [EnvRecipe(file.env.id, file.env.kwargs)]
        if file.env.kwargs:
            recipes.append(EnvRecipe(file.env.id, {}))
    for recipe in recipes:
        with suppress(RsaError), recipe.make() as env:
            if is_same_dt(Clock(env).dt() or 0, file.dt):
                return None
    return file.dt


class UnstatedLimit(int):
    """The step limit in the registry, which an id has if the user gives `make` no other."""


def with_own_limit(env: Env) -> Env:
    """The last step of `make`. The registry has one step limit, and each env has its own."""
    limit = vars(env).get("_max_episode_steps")
    if not isinstance(env, TimeLimit) or not isinstance(limit, UnstatedLimit):
        return env
    own = next((w.step_limit for w in wrappers(env) if isinstance(w, ScenarioEnv)), int(limit))
    return TimeLimit(env.env, own) if own else env.env


class ScenarioEnv(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Draws the conditions at each reset, and makes the env anew if its arguments change.

    Attributes:
        step_limit: The env's own. `make` puts it around this wrapper.
        scenario_dt: The scenario's seconds for a step, for the rule wrappers around it.
    """

    def __init__(self, file: ScenarioFile, vary: Vary, render_mode: str | None) -> None:
        assert file.env
        if "max_episode_steps" in vary:
            raise RsaError("'max_episode_steps' cannot be varied in an env to train in")
        mode = {"render_mode": render_mode} if render_mode else {}
        self._recipe = EnvRecipe(file.env.id, file.env.kwargs | mode, step_limit=-1)
        registered = gymnasium.spec(self._recipe.registered_as() or "")
        self.step_limit = file.env.kwargs.get("max_episode_steps") or registered.max_episode_steps
        self.scenario_dt = stated_dt(file)
        self._vary = vary
        self._seeds = random.Random()  # For the resets that are given none.
        self._conditions: Conditions = {}
        self._arguments = split(vary.for_episode(0, 0)).arguments
        super().__init__(self._made(self._arguments))
        self._disturbances = Disturbances(self.env, {}, 0)
        self._undoing = ExitStack()
        self._info: Info = {}  # The latest, which may have a mask of actions.
        self.action_space = self.env.action_space
        self.observation_space = self._checked_observation_space()

    def __getstate__(self) -> dict[str, Any]:
        """A copy must not undo the changes to the original's env."""
        return vars(self) | {"_undoing": ExitStack()}

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """Without the wrappers inside, and with ranges that JSON does not turn into lists."""
        spec = self.unwrapped.spec
        if not (spec and spec.kwargs.get("vary")):
            return spec
        vary = {
            name: {"from": values[0], "to": values[-1]}
            if isinstance(values, Range | WholeRange)
            else values
            for name, values in self._vary.items()
        }
        return replace(spec, kwargs=spec.kwargs | {"vary": vary})

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Draw the conditions from `seed`, or else from the last seed that was given."""
        if seed is None:
            own_seed = self._seeds.getrandbits(32)
        else:
            own_seed = int(seed)
            self._seeds.seed(own_seed)
        conditions = self._vary.for_episode(own_seed, derived_seed(own_seed, 2))
        arguments, _, levels = split(conditions)
        varied = {name: value for name, value in conditions.items() if name.startswith(OPTIONS)}
        options = with_keys({"options": options}, varied)["options"]
        self._undoing.close()
        if repr(arguments) != repr(self._arguments):
            self._make_anew(arguments)
        self._disturbances = Disturbances(self.env, levels, own_seed)
        self._undoing = self._disturbances.applied()
        start = Start(
            checked_conditions(conditions),
            self._logged,
            checked_conditions(arguments),
            options,
            self._disturbances.active,
            own_seed if seed is None else 0,
        )
        obs, info = self.env.reset(seed=seed, options=options)
        self._disturbances.check_reset()
        if "conditions" in info:
            raise RsaError("the env's info already has the key 'conditions', which a scenario sets")
        # A vector env gives all sub-envs the type of the first, and would cut 0.5 to an int.
        self._conditions = {
            name: float(value)
            if float in map(type, self._vary[name]) and type(value) is int
            else value
            for name, value in start.conditions.items()
        }
        return self._for_the_agent(obs, info, None, start)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """The env gets the disturbed action, and the agent the disturbed observation."""
        swap = None
        if self._disturbances.of_action:
            given = self._disturbances.action(action, self._info)
            swap = Swap.of(given, action)
            action = given
        transition = self.env.step(action)
        if len(transition) != 5:
            raise misshapen(transition)
        obs, reward, terminated, truncated, info = transition
        seen, info = self._for_the_agent(obs, info, swap, None)
        return seen, reward, terminated, truncated, info

    def close(self) -> None:
        self._undoing.close()
        super().close()

    def _for_the_agent(
        self, obs: Any, info: Info, action: Swap | None, start: Start | None
    ) -> tuple[Any, Info]:
        self._info = info
        info = {**info, "conditions": dict(self._conditions)}
        seen = self._disturbances.observed(obs)
        swap = Swap.of(obs, seen) if self._disturbances.of_observation else None
        if swap or action or start:
            info[NOTE] = Note(swap, action, start)
        return seen, info

    def _made(self, arguments: Conditions) -> Env:
        env = self._recipe.under(arguments).make()
        self._logged = logged_env(env)  # Now, as `make` then gives the env the scenario's spec.
        has_own_limit = not self.step_limit and hasattr(env.unwrapped, "max_steps")
        return OwnLimit(env) if has_own_limit else env

    def _make_anew(self, arguments: Conditions) -> None:
        old = self.env
        new = self._made(arguments)
        if (new.observation_space, new.action_space) != (old.observation_space, old.action_space):
            raise RsaError(
                f"the env has other spaces under {brief(arguments)}, and a learner needs the same "
                "ones in every episode; do not vary what changes them"
            )
        new.unwrapped.spec = old.unwrapped.spec
        new.np_random = old.np_random  # A reset with no seed goes on drawing from it.
        self.env = new
        self._arguments = dict(arguments)
        old.close()

    def _checked_observation_space(self) -> Any:
        """Refuse a level that does not fit. Noise and bias take the bounds off what they change."""
        space = self.env.observation_space
        for name in split(self._vary.for_episode(0, 0)).disturbances:
            low, *others = self._vary[name]
            # A range of masses may start at 0, which is never drawn.
            is_open = isinstance(self._vary[name], Range) and low == 0
            for level in others if is_open else [low, *others]:
                for change in Disturbances(self.env, {name: level}, 0).of_observation:
                    space = change.widened(space) if isinstance(change, Offset) else space
        return space
