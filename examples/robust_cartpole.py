"""Find a weakness with `stress`, train against it in a scenario, and show the gain."""

from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

import rsa_sim.envs  # noqa: F401  It registers rsa_sim/Scenario-v0.
from rsa_sim import compare, simulate, stress

SCENARIO = Path("cartpole.toml")
SCENARIO.write_text("""
env = { id = "CartPole-v1", kwargs = { max_episode_steps = 100 } }

[rules]
upright = { formula = "G !terminated", require = 0.9 }
""")
LEVELS = {"action.delay": [1, 2, 3]}
LATE = {"action.delay": (0, 4)}


def push(weights, obs):
    """A linear policy."""
    return int(weights @ obs > 0)


def episode_return(env, weights, seed):
    obs, _ = env.reset(seed=seed)
    total = 0
    while True:
        obs, reward, terminated, truncated, _ = env.step(push(weights, obs))
        total += reward
        if terminated or truncated:
            return total


def train(vary):
    """A cross-entropy search for the weights. Each reset draws its conditions from `vary`."""
    env = gymnasium.make("rsa_sim/Scenario-v0", scenario=SCENARIO, vary=vary)
    random = np.random.default_rng(0)
    mean = np.zeros(4)
    spread = np.ones(4)
    for _ in range(6):
        tried = random.normal(mean, spread, (30, 4))
        seeds = random.integers(2**31, size=5).tolist()
        returns = [sum(episode_return(env, weights, seed) for seed in seeds) for weights in tried]
        best = tried[np.argsort(returns, kind="stable")[-6:]]
        mean = best.mean(axis=0)
        spread = best.std(axis=0) + 0.1
    return partial(push, mean)


first = train(vary={})
print("Trained undisturbed:", stress(SCENARIO, first, levels=LEVELS), sep="\n", end="\n\n")

second = train(vary=LATE)
print("Trained under delays:", stress(SCENARIO, second, levels=LEVELS), sep="\n", end="\n\n")

before, after = (simulate(SCENARIO, agent, vary=LATE, seed=1) for agent in (first, second))
change = compare(before, after)["upright"]
print(f"With delays, upright is {change.verdict}:", end=" ")
print(f"from {change.baseline.rate:.0%} to {change.candidate.rate:.0%} (p = {change.p:.1g})")
