"""How many seconds a step of an env lasts: as given, or the env's own where that is sure."""

import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim.envs.model_env import ModelEnv
from rsa_sim.envs.object_parts import own_attribute
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.step_watch import StepWatch
from rsa_sim.logic.seconds import checked_dt
from rsa_sim.models.model import structure_of


def _box2d(env: Any) -> float:
    return 1 / float(sys.modules[type(env).step.__module__].FPS)


def _highway(env: Any) -> float | None:
    """If the frequencies do not divide, its vehicles move for less time than its clock counts."""
    frequency = env.config["policy_frequency"]
    return None if env.config["simulation_frequency"] % frequency else 1 / frequency


def _model(env: ModelEnv) -> float | None:
    return structure_of(env.model).dt


# By where an env's `step` is written. A subclass with a `step` of its own may do anything.
_READERS: dict[str, Callable[[Any], float | None]] = {
    "gymnasium.envs.box2d.": _box2d,
    "gymnasium.envs.classic_control.acrobot.": attrgetter("dt"),
    "gymnasium.envs.classic_control.cartpole.": attrgetter("tau"),
    "gymnasium.envs.classic_control.pendulum.": attrgetter("dt"),
    "gymnasium.envs.mujoco.": attrgetter("dt"),
    "gymnasium_robotics.envs.adroit_hand.": attrgetter("dt"),
    "highway_env.envs.": _highway,
    "rsa_sim.envs.model_env.": _model,
}
# By package, the classes whose `step` makes exactly one step of the env inside.
_ONE_STEP = {
    "gymnasium": (
        "ActionWrapper ArrayConversion Autoreset DictInfoToList FrameStackObservation "
        "HumanRendering NormalizeReward ObservationWrapper OrderEnforcing PassiveEnvChecker "
        "RecordEpisodeStatistics RecordVideo RenderCollection RewardWrapper TimeAwareObservation "
        "TimeLimit VectorActionWrapper VectorObservationWrapper VectorRewardWrapper VectorWrapper "
        "Wrapper"
    ),
    "minari": "DataCollector",
    "sb3_contrib": "TimeFeatureWrapper",
    "stable_baselines3": "Monitor",
}


class Clock:
    """The seconds that a step of an env lasts.

    An env's own value is read anew for each episode, because a user or a reset may change it.

    Args:
        env: A single, vector or PettingZoo env, with its wrappers.
        given: The user's `dt`, which wins.

    Attributes:
        why_none: The end of the message that refuses a rule in seconds, if there is no `dt`.
    """

    def __init__(self, env: Any, given: float | None = None) -> None:
        self._given = checked_dt(given)
        inner = env.unwrapped
        # Each is kept with its wrappers, because a scenario's env may be replaced at a reset.
        self._envs = list(inner.envs) if isinstance(inner, SyncVectorEnv) else [env]
        layers = wrappers(env)
        if isinstance(inner, SyncVectorEnv):
            layers += [wrapper for sub_env in inner.envs for wrapper in wrappers(sub_env)]
        self._readers = [_reader(each.unwrapped) for each in self._envs]
        self._of_scenarios = list(map(_scenario_dt, self._envs))
        self._first_paces = [self.pace(index) for index in range(len(self._envs))]
        unknown = [type(wrapper).__name__ for wrapper in layers if not _makes_one_step(wrapper)]
        self._is_hidden = bool(unknown)
        name = type(self._envs[0].unwrapped).__name__
        cause = f"it is not known how long a step of {name} lasts"
        if isinstance(inner, AsyncVectorEnv):
            cause = "the envs of an AsyncVectorEnv cannot be asked how long their steps last"
        elif unknown and (all(self._readers) or all(self._of_scenarios)):
            cause = f"the wrapper {unknown[0]} may make several steps of the env in each of its own"
        self.why_none = f"{cause}; give the seconds that a step lasts, with --dt"

    def dt(self, sub_env: int = 0) -> float | None:
        if self._given or self._is_hidden:
            return self._given
        index = sub_env % len(self._envs)  # A native vector env is one env for all.
        if self._of_scenarios[index] and self.pace(index) == self._first_paces[index]:
            return self._of_scenarios[index]
        return self._inside_wrappers(index)

    def of_all(self) -> float | None:
        """The first env's, if every sub-env has one."""
        return self.dt() if all(map(self.dt, range(len(self._envs)))) else None

    def pace(self, index: int = 0) -> tuple[float | None, float | None]:
        """A value that differs between two envs whose steps plainly last for different times."""
        stated = getattr(self._envs[index].unwrapped, "dt", None)
        return self._inside_wrappers(index), stated if isinstance(stated, float) else None

    def _inside_wrappers(self, index: int) -> float | None:
        reader = self._readers[index]
        dt = reader(self._envs[index].unwrapped) if reader else None
        return float(dt) if dt and dt > 0 else None


def _scenario_dt(env: Any) -> float | None:
    """That of the scenario that the env was made from, if it was."""
    stated = (own_attribute(wrapper, "scenario_dt") for wrapper in wrappers(env))
    return next(filter(None, stated), None)


def _step_of(env: Any) -> str:
    """The full name of the function that is the `step` of an env or a wrapper."""
    step = own_attribute(env, "step")
    if isinstance(step, StepWatch):
        step = type(env).step
    return f"{getattr(step, '__module__', '')}.{getattr(step, '__qualname__', '')}"


def _reader(env: Any) -> Callable[[Any], float | None] | None:
    step = _step_of(env)
    return next((reader for start, reader in _READERS.items() if step.startswith(start)), None)


def _makes_one_step(wrapper: Any) -> bool:
    package, *path = _step_of(wrapper).split(".")
    return package == "rsa_sim" or any(name in path for name in _ONE_STEP.get(package, "").split())
