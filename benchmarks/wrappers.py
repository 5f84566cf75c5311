"""What auditing adds to a step, and the model env against FrozenLake."""

from typing import Any

import gymnasium
import numpy as np

from benchmarks.measure import Times, race, ratio, report
from rsa_sim.envs import AuditRules

RULES = ["G(tilted -> F !tilted)", "G !far", "G(tilted -> !far W fast)", "F fast -> F tilted"]
LABELS = {
    "tilted": lambda step: abs(step.obs[2]) > 0.1,
    "far": lambda step: abs(step.obs[0]) > 1.0,
    "fast": lambda step: abs(step.obs[1]) > 1.0,
}


def play(env: gymnasium.Env[Any, Any], actions: list[int]) -> None:
    env.reset(seed=0)
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()


def times(first: Any, second: Any) -> list[Times]:
    """The actions are drawn beforehand, so that sampling does not water the ratio down."""
    actions = np.random.default_rng(0).integers(first.action_space.n, size=5000).tolist()
    return race(lambda: play(first, actions), lambda: play(second, actions), rounds=41)


def run() -> None:
    audited = AuditRules(gymnasium.make("CartPole-v1"), RULES, LABELS)
    report(
        "time of CartPole-v1 under AuditRules over the plain env's",
        ratio(*times(audited, gymnasium.make("CartPole-v1"))),
        most=1.35,
    )
    slippery = gymnasium.make("rsa_sim/Scenario-v0", scenario="key-door")
    report(
        "time of the slippery key-door env over FrozenLake-v1's",
        ratio(*times(slippery, gymnasium.make("FrozenLake-v1"))),
        most=1,
    )
