"""Seeing whether a user's own wrapper changes the reward, which its class does not show."""

from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.inner_wrappers import IF_MEANT, may_mislead


class RewardWatch:
    """Stands in for the `step` of the env inside such a wrapper, and notes the reward it gives."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._reward: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy of an env may be made anew, with no watch, so an old reward must not stay."""
        return vars(self) | {"_reward": None}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        transition = type(self._env).step(self._env, *arguments, **keywords)
        self._reward = transition[1]
        return transition

    def check(self, reward: Any, doubt: Callable[[str, str], None]) -> None:
        """Call `doubt` with the sign, if `reward` is not the one that the env last gave."""
        if reward is self._reward or self._reward is None:
            return
        with suppress(TypeError, ValueError):  # The rules' own reader refuses what is no number.
            if not np.allclose(reward, self._reward, equal_nan=True):
                doubt(
                    "a wrapper changes the env's reward before the rules read it, so a rule may "
                    f"hold wrongly; put the rule wrapper inside it, or leave it out; {IF_MEANT}",
                    "reward",
                )


def reward_watch(env: Any) -> RewardWatch | None:
    """A watch inside the innermost wrapper that has a `step` of another library or of the user."""
    for wrapper in reversed(list(takewhile(may_mislead, wrappers(env)))):
        is_single = isinstance(wrapper, gymnasium.Wrapper)
        home = getattr(type(wrapper).step, "__module__", "") if is_single else ""
        if home and not home.startswith(("gymnasium.", "rsa_sim.")):
            step = vars(wrapper.env).setdefault("step", RewardWatch(wrapper.env))
            return step if isinstance(step, RewardWatch) else None
    return None
