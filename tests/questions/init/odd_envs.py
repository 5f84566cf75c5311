"""Envs whose numbers are hard to name."""

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.envs.classic_control import CartPoleEnv

KEYS = ['say "hi"', "a\\b", "G", "terminated", "größe", "x y", "x-y", "a.b", "# c", "3d", "obs"]


class Odd(gymnasium.Env):
    action_space = spaces.MultiBinary(2)
    observation_space = spaces.Dict(
        {
            "camera": spaces.Box(0, 255, (120, 120, 3), np.uint8),
            "lidar": spaces.Box(0, 1, (100,)),
            "arm": spaces.Tuple([spaces.Discrete(3), spaces.Box(0, 1, (2,))]),
            "text": spaces.Text(5),
        }
    )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        self.steps = 0
        return self.observation_space.sample(), {}

    def step(self, action):
        self.steps += 1
        info = {key: 100.0 + number for number, key in enumerate(KEYS)}
        info |= {"a\nformat = 2": 1, "b[0]": 1, "\x1b[2J": 1, "": 1, None: 1, 7: 7}
        info |= {"growing": [0] * self.steps, "ragged": [[1], [1, 2]], "gap": np.nan, "far": np.inf}
        info |= {"won": True} if self.steps == 5 else {}
        return self.observation_space.sample(), 0.0, self.steps == 5, False, info


class Mirrored(CartPoleEnv):
    def step(self, action):
        obs, *rest = super().step(action)
        return obs[::-1], *rest


def _reversed(env):
    space = spaces.Box(-np.inf, np.inf, env.observation_space.shape, env.observation_space.dtype)
    env = wrappers.TransformObservation(env, lambda obs: obs[::-1], space)
    env.part_of_task = True
    return env


def reversed_pole():
    return _reversed(gymnasium.make("CartPole-v1"))


def reversed_hopper():
    return _reversed(gymnasium.make("Hopper-v5", exclude_current_positions_from_observation=False))


def normalized():
    return wrappers.NormalizeObservation(gymnasium.make("CartPole-v1"))


def labelled():
    class Labelled(gymnasium.Wrapper):
        def reset(self, **arguments):
            return self.env.reset(**arguments)[0], {"labels": []}

        def step(self, action):
            *first, _ = self.env.step(action)
            return *first, {"labels": ["far out"] * int(first[0] > 1)}

    return Labelled(gymnasium.make("FrozenLake-v1"))


def broken(obs):
    raise ValueError("no")
