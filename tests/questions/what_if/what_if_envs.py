"""Small envs in which it is known when an episode was lost."""

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeLimit


class Fuse(gymnasium.Env):
    """Any action but `right` at step `at` lights a fuse, which goes off at step `length`.

    With the chance `luck` it goes off anyway. The observation is the step; at the start it is a
    cue that tells the right action.
    """

    observation_space = Discrete(5000)
    action_space = Discrete(3)

    def __init__(self, at=37, length=60, luck=0.0, right=1, masked=None):
        self.at, self.length, self.luck, self.right, self.masked = at, length, luck, right, masked

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t, self.is_lit, self.now = 0, False, (options or {}).get("at", self.at)
        return 4000 + self.right, self.info()

    def step(self, action):
        assert not (self.masked and self.masked(self.t, action))
        self.is_lit |= self.t == self.now and action != self.right
        self.t += 1
        is_over = self.t == self.length
        if is_over and self.luck:
            self.is_lit |= self.np_random.random() < self.luck
        return self.t, 0.0, is_over, False, self.info(is_over and self.is_lit)

    def info(self, is_boom=False):
        info = {"labels": ["boom"] * bool(is_boom)}
        if self.masked:
            info["action_mask"] = [not self.masked(self.t, action) for action in range(3)]
        return info


def fuse(**arguments):
    return TimeLimit(Fuse(**arguments), 2000)


class Remembering:
    """It needs the first observation. With the chance `slips` it takes action 0."""

    def __init__(self, slips=0.0):
        self.slips = slips

    def reset(self, seed=None):
        self.cue, self.random = None, np.random.default_rng(seed)

    def act(self, observation, info):
        self.cue = observation if self.cue is None else self.cue
        return 0 if self.slips and self.random.random() < self.slips else (self.cue - 4000) % 3


class Coin(gymnasium.Env):
    """Each step ends in a crash with the chance `risk`. An action only shuffles the luck."""

    observation_space = Discrete(2)
    action_space = Discrete(2)

    def __init__(self, risk):
        self.risk = risk

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        crashed = bool(self.np_random.random(2)[action] < self.risk)
        return int(crashed), 0.0, crashed, False, {}


def coin(risk=0.15, length=5):
    return TimeLimit(Coin(risk), length)


class Slope(gymnasium.Env):
    """It slides down by 1 a step, less the push on the second axis."""

    observation_space = Box(-99, 99, (1,))
    action_space = Box(np.float32([-1, 0]), np.float32([1, 2]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.height = np.float32([10])
        return self.height, {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.height = self.height - 1 + action[1]
        return self.height, 0.0, False, False, {}
