"""Tabular Q-learning."""

import random
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium import spaces

from rsa_sim.agents.actions import best_action
from rsa_sim.envs.recording.env_checks import single_env
from rsa_sim.errors import RsaError, brief, checked_seed, counted, whole_number
from rsa_sim.models.dynamics import Values
from rsa_sim.models.structure import is_probability

# Exploration falls from 1 to its floor over this share of a training.
_EXPLORING = 0.7


class QLearningAgent:
    """Tabular Q-learning. It learns in `train`, and plays greedily in `act`.

    Args:
        env: The env to learn in. Its observations and actions must be discrete.
        learning_rate: The share of each error that is corrected, from 0 to 1.
        discount: The weight of a reward that comes one step later, from 0 to 1.
        exploration: The chance of a random action late in a training. It falls to this from 1.
        seed: Seeds the training, the env included.

    >>> import gymnasium
    >>> from rsa_sim.agents import rollout
    >>> env = gymnasium.make("rsa_sim/MuddyYard-v0")
    >>> next(rollout(env, QLearningAgent(env).train(500))).total_reward
    11.0
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        *,
        learning_rate: float = 0.2,
        discount: float = 0.99,
        exploration: float = 0.05,
        seed: int | None = 0,
    ) -> None:
        actions = single_env(env).action_space
        self._observations = env.observation_space
        is_tabular = _is_finite(self._observations)
        if not isinstance(actions, spaces.Discrete) or actions.start or not is_tabular:
            raise RsaError(
                "Q-learning keeps a table, and a table needs discrete observations, and "
                f"actions from 0; not {' '.join(str(self._observations).split())} and {actions}"
            )
        shares = {"learning_rate": learning_rate, "discount": discount, "exploration": exploration}
        for name, value in shares.items():
            if not is_probability(value):
                raise RsaError(f"{name} is a number from 0 to 1, not {brief(value)}")
        self._actions = int(actions.n)
        self._rows: dict[Hashable, Values] = {}
        chooser = random.Random(checked_seed(seed))
        self._trainer = _Trainer(env, self._row, learning_rate, discount, exploration, chooser)

    @property
    def q_table(self) -> Values:
        """Observations by actions, for an env with a `Discrete` observation."""
        space = self._observations
        if not isinstance(space, spaces.Discrete):
            raise RsaError(f"a q_table needs a Discrete observation, not {space}")
        blank = np.zeros(self._actions)
        return np.array([self._rows.get(int(space.start) + n, blank) for n in range(space.n)])

    @property
    def _policy(self) -> Self:
        return self

    def train(self, episodes: int) -> Self:
        """Learn from that many episodes, and return the agent. The env must end each episode."""
        for episode in range(whole_number(episodes, "episodes", least=0)):
            self._trainer.learn(episode, episodes)
        return self

    def reset(self, seed: int | None = None) -> None:
        """Do nothing: what was learnt stays."""

    def act(self, observation: Any, info: dict[str, Any]) -> int:
        """The best action so far that `info["action_mask"]`, if any, allows."""
        return best_action(self._row(observation), info)

    def __repr__(self) -> str:
        return f"<QLearningAgent: {counted(len(self._rows), 'observation')} seen>"

    def _row(self, observation: Any) -> Values:
        key = _key(observation)
        if key not in self._rows:
            self._rows[key] = np.zeros(self._actions)
        return self._rows[key]


@dataclass
class _Trainer:
    """Corrects an agent's action values in place. `row` gives those of an observation."""

    env: gymnasium.Env[Any, Any]
    row: Callable[[Any], Values]
    learning_rate: float
    discount: float
    exploration: float
    random: random.Random

    def learn(self, episode: int, episodes: int) -> None:
        exploration = max(self.exploration, 1 - episode / (_EXPLORING * episodes))
        observation, info = self.env.reset(seed=None if episode else self.random.getrandbits(32))
        row = self.row(observation)
        has_ended = False
        while not has_ended:
            action = best_action(row, info)
            if self.random.random() < exploration:
                allowed = info.get("action_mask", [1] * len(row))
                action = self.random.choice([n for n in range(len(row)) if allowed[n]])
            observation, reward, terminated, truncated, info = self.env.step(action)
            after = self.row(observation)
            future = 0.0 if terminated else self.discount * after[best_action(after, info)]
            row[action] += self.learning_rate * (float(reward) + future - row[action])
            row = after
            has_ended = terminated or truncated


def trained_to_play(
    env: gymnasium.Env[Any, Any], seed: int, episodes: int, on_episode: Callable[[], None]
) -> QLearningAgent:
    """A trained agent without its env, which might not pickle when sent to a worker."""
    agent = QLearningAgent(env, seed=seed)
    trainer = agent._trainer  # noqa: SLF001
    for episode in range(episodes):
        trainer.learn(episode, episodes)
        on_episode()
    del trainer.env
    return agent


def _key(observation: Any) -> Hashable:
    if isinstance(observation, dict):
        return tuple(_key(observation[name]) for name in sorted(observation))
    if isinstance(observation, tuple):
        return tuple(map(_key, observation))
    if getattr(observation, "ndim", 0):
        return tuple(observation.ravel().tolist())
    return int(observation)


def _is_finite(space: Any) -> bool:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        return all(map(_is_finite, space.values() if isinstance(space, spaces.Dict) else space))
    return space.dtype is not None and space.dtype.kind in "iub"
