"""Agents that use no model and do not learn: random and scripted."""

import copy
from collections.abc import Iterable
from itertools import compress
from typing import Any

from gymnasium import Space
from gymnasium.spaces import Discrete

from rsa_sim.errors import RsaError, brief, checked_seed, counted


class RandomAgent:
    """Plays at random. Discrete actions are uniform within `info["action_mask"]`, if any.

    Args:
        action_space: A Gymnasium space, or an env that has one.
        seed: The agent's own seed. With None it takes the one that `rollout` gives to `reset`.

    >>> RandomAgent(Discrete(3)).act(0, {"action_mask": [0, 0, 1]})
    2
    """

    _policy = "uniform"

    def __init__(self, action_space: Any, *, seed: int | None = None) -> None:
        space = getattr(action_space, "action_space", action_space)
        if not isinstance(space, Space):
            raise RsaError(f"RandomAgent takes an action space or an env, not {brief(space)}")
        self._space = copy.deepcopy(space)
        self._space.seed(checked_seed(seed))
        self._is_seeded = seed is not None
        self._actions = None  # Those of a discrete space, which is far slower to sample from.
        if isinstance(space, Discrete):
            self._actions = range(int(space.start), int(space.start) + int(space.n))

    def reset(self, seed: int | None = None) -> None:
        """Take the seed, unless the agent has one of its own."""
        if seed is not None and not self._is_seeded:
            self._space.seed(seed)

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        """A random action. The observation is not used."""
        if self._actions is None:
            return self._space.sample()
        mask = info.get("action_mask")
        options = self._actions if mask is None else list(compress(self._actions, mask))
        return options[int(self._space.np_random.random() * len(options))]

    def __repr__(self) -> str:
        return f"<RandomAgent on {self._space}>"


class ScriptedAgent:
    """Plays the same actions in each episode.

    Args:
        actions: The actions, in order. An episode that outlasts them is an error.

    >>> from rsa_sim.agents import rollout
    >>> from rsa_sim.envs import ModelEnv
    >>> next(rollout(ModelEnv("muddy-yard-grid"), ScriptedAgent([3, 0]), max_steps=2)).actions
    ('right', 'up')
    """

    def __init__(self, actions: Iterable[Any]) -> None:
        if not isinstance(actions, Iterable):
            raise RsaError(f"a script is a list of actions, not {brief(actions)}")
        self._actions = list(actions)
        self._taken = 0

    def reset(self, seed: int | None = None) -> None:
        """Go back to the first action."""
        self._taken = 0

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        """The script's next action, whatever the observation."""
        if self._taken == len(self._actions):
            raise RsaError(
                f"the episode goes on after the script's {counted(self._taken, 'action')}; "
                "pass max_steps to rollout"
            )
        self._taken += 1
        return self._actions[self._taken - 1]

    def __repr__(self) -> str:
        return f"<ScriptedAgent: {counted(len(self._actions), 'action')}>"
