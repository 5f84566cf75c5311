"""Seeing whether a user's own wrapper changes the reward, which its class does not show."""

from contextlib import suppress
from itertools import takewhile
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.envs.recording.env_checks import wrappers


class RewardWatch:
    """Stands in for the `step` of the env inside such a wrapper, and notes the reward it gives."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self.reward: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy of an env may be made anew, with no watch, so an old reward must not stay."""
        return vars(self) | {"reward": None}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        transition = type(self._env).step(self._env, *arguments, **keywords)
        self.reward = transition[1]
        return transition

    def differs(self, reward: Any) -> bool:
        """Whether `reward` is not the one that the env last gave."""
        own = self.reward
        if own is None or (type(reward) is float and np.isscalar(own) and reward == own):
            return False
        with suppress(TypeError, ValueError):  # The rules' own reader refuses what is no number.
            return not np.allclose(reward, own, equal_nan=True)
        return False


def may_mislead(wrapper: Any) -> bool:
    """False if the user has said that the rules are about the values that it gives."""
    return not getattr(wrapper, "part_of_task", False)


def reward_watch(env: Any) -> RewardWatch | None:
    """A watch inside the innermost wrapper that has a `step` of another library or of the user."""
    for wrapper in reversed(list(takewhile(may_mislead, wrappers(env)))):
        is_single = isinstance(wrapper, gymnasium.Wrapper)
        home = getattr(type(wrapper).step, "__module__", "") if is_single else ""
        if home and not home.startswith(("gymnasium.", "rsa_sim.")):
            step = vars(wrapper.env).setdefault("step", RewardWatch(wrapper.env))
            return step if isinstance(step, RewardWatch) else None
    return None
