"""Envs and agents as people write them: with generators of their own, or with a memory.

Unless an env says otherwise, a step's observation is 1 if it crashes and else 0.
"""

import random
from functools import partial
from itertools import cycle

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.wrappers import TimeLimit

RISK = 0.1
STEPS = 5
SAFE = {"safe": "G(obs < 1)"}
MODULE_GENERATOR = np.random.default_rng(7)


class Crashing(gymnasium.Env):
    """It crashes on action 1."""

    def __init__(self):
        self.observation_space = Discrete(2)
        self.action_space = Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.begin(seed)
        return 0, {}

    def begin(self, seed):
        pass

    def step(self, action):
        crashed = bool(self.crashes(action))
        return int(crashed), 0.0, crashed, False, {}

    def crashes(self, action):
        return action == 1


def limited(kind, **arguments):
    return TimeLimit(kind(**arguments), STEPS)


class OwnGenerator(Crashing):
    def __init__(self):
        super().__init__()
        self.rng = np.random.default_rng(42)

    def crashes(self, action):
        return self.rng.random() < RISK


class Sensor:
    __slots__ = ("draw",)

    def __init__(self):
        self.draw = partial(np.random.RandomState(0).uniform, 0, 1)


class DeepGenerator(Crashing):
    def __init__(self):
        super().__init__()
        self.parts = {"sensors": [Sensor()]}

    def crashes(self, action):
        return self.parts["sensors"][0].draw() < RISK


class FromTheModule(Crashing):
    def crashes(self, action):
        return MODULE_GENERATOR.random() < RISK


class IgnoresItsSeed(Crashing):
    def reset(self, *, seed=None, options=None):
        return 0, {}

    def crashes(self, action):
        return self.np_random.random() < RISK


class Slipping(Crashing):
    """It sometimes takes a random action, from a space that each reset builds anew."""

    def begin(self, seed):
        self.action_space = Discrete(2)

    def crashes(self, action):
        return self.np_random.random() < 2 * RISK and self.action_space.sample()


class Faulty(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        own = random.Random(0)
        self.fails = lambda: own.random() < RISK

    def action(self, action):
        return int(self.fails())


def faulty():
    return Faulty(limited(Crashing))


class SeedsItsOwn(Crashing):
    """No action matters, though each has its own luck."""

    def begin(self, seed):
        self.rng = np.random.default_rng(seed)

    def crashes(self, action):
        return self.rng.random(2)[action] < 0.15


class Days(Crashing):
    """Each of its days lasts `resets` episodes, and nothing shows the day until a crash."""

    def __init__(self, days=(False, True, True, True), resets=1):
        super().__init__()
        self.days = cycle(np.repeat(days, resets).tolist())

    def begin(self, seed):
        self.is_bad = next(self.days)

    def crashes(self, action):
        return self.is_bad


class Promoting(Crashing):
    """After each episode in which the agent always chose action 0, the next one crashes."""

    zeros = 0

    def begin(self, seed):
        self.is_hard = self.zeros == STEPS
        self.zeros = 0

    def crashes(self, action):
        self.zeros += action == 0
        return self.is_hard


class NoisyDays(Days):
    """Its rewards come from a generator that no seed reaches."""

    def step(self, action):
        obs, _, *rest = super().step(action)
        return obs, random.SystemRandom().random(), *rest


class HiddenDraw(Crashing):
    """Whether it crashes on action 0 is drawn at the reset."""

    def begin(self, seed):
        self.is_bad = self.np_random.random() < 0.5

    def crashes(self, action):
        return self.is_bad and action == 0


def idle(observation):
    return 0


def _module_draw():
    return MODULE_GENERATOR.random()


def from_the_module(observation):
    return int(_module_draw() < RISK)


def from_a_default(observation, draw=random.Random(1).random):  # noqa: B008
    return int(draw() < RISK)


class ClassGenerator:
    rng = np.random.default_rng(3)

    def predict(self, observation):
        return int(self.rng.random() < RISK)


class TorchCoin:
    def __init__(self):
        import torch

        self.generator = torch.Generator().manual_seed(0)

    def act(self, observation, info):
        import torch

        return int(torch.rand(1, generator=self.generator) < RISK)
