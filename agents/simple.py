"""Agents that know nothing of their world."""

import copy
from collections.abc import Iterable
from typing import Any

from gymnasium import Space
from gymnasium.spaces import Discrete

from rsa_sim.errors import RsaError, brief, checked_seed, counted


class RandomAgent:
    """Samples an action space, or an env's, within `info["action_mask"]` if there is one."""

    _policy = "uniform"

    def __init__(self, action_space: Any, *, seed: int | None = None) -> None:
        space = getattr(action_space, "action_space", action_space)
        if not isinstance(space, Space):
            raise RsaError(f"RandomAgent takes an action space or an env, not {brief(space)}")
        self._space = copy.deepcopy(space)
        self._space.seed(checked_seed(seed))
        self._is_seeded = seed is not None

    def reset(self, seed: int | None = None) -> None:
        if seed is not None and not self._is_seeded:
            self._space.seed(seed)

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        space, mask = self._space, info.get("action_mask")
        if not isinstance(space, Discrete):
            return space.sample()
        options = (
            range(space.n) if mask is None else [n for n, allowed in enumerate(mask) if allowed]
        )
        return int(space.start) + options[int(space.np_random.random() * len(options))]

    def __repr__(self) -> str:
        return f"<RandomAgent on {self._space}>"


class ScriptedAgent:
    """Plays the same actions in each episode."""

    def __init__(self, actions: Iterable[Any]) -> None:
        if not isinstance(actions, Iterable):
            raise RsaError(f"a script is a list of actions, not {brief(actions)}")
        self._actions, self._taken = list(actions), 0

    def reset(self, seed: int | None = None) -> None:
        self._taken = 0

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        if self._taken == len(self._actions):
            raise RsaError(
                f"the episode goes on after the script's {counted(self._taken, 'action')}; "
                "pass max_steps to rollout"
            )
        self._taken += 1
        return self._actions[self._taken - 1]

    def __repr__(self) -> str:
        return f"<ScriptedAgent: {counted(len(self._actions), 'action')}>"
