"""What auditing adds to a step, and the model env against FrozenLake."""

import tempfile
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from benchmarks.measure import Times, agree, race, ratio, report
from rsa_sim import read_traces
from rsa_sim.envs import AuditRules

RULES = ["G(tilted -> F !tilted)", "G !far", "G(tilted -> !far W fast)", "F fast -> F tilted"]
LABELS = {
    "tilted": lambda step: abs(step.obs[2]) > 0.1,
    "far": lambda step: abs(step.obs[0]) > 1.0,
    "fast": lambda step: abs(step.obs[1]) > 1.0,
}
# The same rules, with no labeller.
DEFINE = {"tilted": "abs(obs[2]) > 0.1", "far": "abs(obs[0]) > 1", "fast": "abs(obs[1]) > 1"}
ACTIONS = 5000


def play(env: gymnasium.Env[Any, Any], actions: list[int]) -> None:
    env.reset()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()


def times(first: Any, second: Any) -> list[Times]:
    """The actions are drawn beforehand, so that sampling does not water the ratio down.

    The envs are seeded once, so each round has new episodes, and both envs have the same ones.
    """
    for env in (first, second):
        env.reset(seed=0)
    actions = np.random.default_rng(0).integers(first.action_space.n, size=ACTIONS).tolist()
    return race(lambda: play(first, actions), lambda: play(second, actions), rounds=41)


def cart() -> gymnasium.Env[Any, Any]:
    return gymnasium.make("CartPole-v1")


def outcomes(env: AuditRules) -> list[list[tuple[str, int]]]:
    return [[(rule.outcome, rule.step) for rule in result.rules] for result in env.assessments]


def run() -> None:
    labelled = AuditRules(cart(), RULES, LABELS)
    report(
        "time of CartPole-v1 under four label rules over the plain env's",
        ratio(*times(labelled, cart())),
    )
    numeric = AuditRules(cart(), RULES, define=DEFINE)
    slowdown = ratio(*times(numeric, cart()))
    agree(outcomes(numeric), outcomes(labelled), "rules with numbers and with labels")
    report("the same under four numeric rules with margins", slowdown)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "run.jsonl")
        logged = AuditRules(cart(), RULES, log=log, define=DEFINE)
        report("the same with a log, signals and replay data", ratio(*times(logged, cart())))
        steps = sum(len(trace) - 1 for trace in read_traces(log))
        report("size of that log for each action", log.stat().st_size / steps, "B")
    slippery = gymnasium.make("rsa_sim/Scenario-v0", scenario="key-door")
    report(
        "time of the slippery key-door env over FrozenLake-v1's",
        ratio(*times(slippery, gymnasium.make("FrozenLake-v1"))),
    )
