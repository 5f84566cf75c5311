"""PettingZoo envs whose episodes can be told in advance."""

from typing import ClassVar

from pettingzoo import ParallelEnv

from rsa_sim.envs.pettingzoo import AuditRules

__all__ = ["AuditRules", "Generations", "SideBySide"]


class SideBySide(ParallelEnv):
    """Each agent plays a Gymnasium env of its own."""

    def __init__(self, envs):
        self.envs, self.agents = envs, []

    def reset(self, seed=None, options=None):
        self.agents = list(self.envs)
        return self.by_field({agent: env.reset() for agent, env in self.envs.items()})

    def step(self, actions):
        steps = {agent: self.envs[agent].step(action) for agent, action in actions.items()}
        self.agents = [agent for agent, step in steps.items() if not any(step[2:4])]
        return self.by_field(steps)

    @staticmethod
    def by_field(results):
        fields = zip(*results.values(), strict=True)
        return tuple(dict(zip(results, values, strict=True)) for values in fields)


class Generations(ParallelEnv):
    """Each agent observes the time, from its birth to its death. All share one info."""

    LIVES: ClassVar = {"adult": range(3), "mayfly": range(3, 4), ("c", 1): range(1, 5)}

    def __init__(self):
        self.agents, self.info = [], {}

    def reset(self, seed=None, options=None):
        self.time = -1
        observations, *_, infos = self.step({})
        return observations, infos

    def step(self, actions):
        self.time += 1
        here = [agent for agent, life in self.LIVES.items() if self.time in life]
        ends = {agent: self.time == self.LIVES[agent][-1] for agent in here}
        self.agents[:] = [agent for agent in here if not ends[agent]]
        return (
            {**dict.fromkeys(here, self.time), "common": 0},
            dict.fromkeys(here, 1.0),
            {agent: end and self.time < 4 for agent, end in ends.items()},
            {agent: end and self.time == 4 for agent, end in ends.items()},
            dict.fromkeys(here, self.info),
        )
