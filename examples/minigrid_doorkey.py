"""Key, then door, then goal. MiniGrid's view is partial, so the labels read `step.env`."""

import gymnasium

from rsa_sim import assess
from rsa_sim.agents import RandomAgent, rollout

rules = {"in-order": "F(key & F(door & F goal))"}


def stands_on(step, kind):
    return getattr(step.env.grid.get(*step.env.agent_pos), "type", None) == kind


labels = {
    "key": lambda step: step.env.carrying is not None,
    "door": lambda step: stands_on(step, "door"),
    "goal": lambda step: stands_on(step, "goal"),
}

env = gymnasium.make("minigrid:MiniGrid-DoorKey-5x5-v0")
agent = RandomAgent(gymnasium.spaces.Discrete(6))  # Every action but "done".
for trace in rollout(env, agent, episodes=20, labels=labels):
    rule = assess(rules, trace)["in-order"]
    print(f"{rule.outcome}: {rule.why()}")
