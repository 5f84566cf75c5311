"""Small envs and agents that note what they are given."""

from copy import deepcopy

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete

from rsa_sim import read_traces, simulate
from rsa_sim.envs import replay

RULE = {"any": "G(reward < 1e9)"}


class Counter(gymnasium.Env):
    """Observes its step in an array that it reuses."""

    action_space = Box(-2, 2, (2,), np.float32)
    observation_space = Box(0, 1e4, (4,), np.float64)

    def __init__(self, config={"rate": 1, "start": 7}):  # noqa: B006
        self.config = config
        self.gain = 1.0
        self.steps = 0
        self._obs = np.zeros(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        self._obs[:] = (options or {}).get("from", {}).get("here", self.config["start"])
        return self._observation(), {}

    def step(self, action):
        self.steps += 1
        self._obs += self.config["rate"] * self.gain
        return self._observation(), 0.0, False, False, {}

    def _observation(self):
        return self._obs


class Parts(Counter):
    observation_space = Dict(
        speed=Box(0, 1e4, (4,), np.float64), place=Box(0, 1e4, (4,), np.float32), gear=Discrete(3)
    )

    def _observation(self):
        return {"speed": self._obs, "place": self._obs.astype(np.float32), "gear": 1}


class Noting:
    """An agent that notes what it saw and chose, in lists that its copies share."""

    def __init__(self, policy):
        self.policy = policy
        self.seen = []
        self.chosen = []

    def __deepcopy__(self, memo):
        return self

    def reset(self, seed=None):
        self.seen.clear()
        self.chosen.clear()

    def act(self, obs, info):
        self.seen.append(deepcopy(obs))
        self.chosen.append(self.policy(len(self.chosen), obs))
        return self.chosen[-1]


def episode(tmp_path, world, agent, vary, steps=20, seed=0):
    """Run one episode, and give its trace."""
    log = tmp_path / f"{len(list(tmp_path.iterdir()))}.jsonl"
    simulate(world, agent, rules=RULE, vary=vary, episodes=1, horizon=steps, seed=seed, log=log)
    (trace,) = read_traces(log)
    return trace


def replayed(trace, env=None):
    """The observations and the actions that the log has, from a replay."""
    steps = [(deepcopy(step.obs), step.action) for step in replay(trace, env)]
    return [obs for obs, _ in steps], [action for _, action in steps[1:]]
