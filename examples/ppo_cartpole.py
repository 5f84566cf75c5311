"""PPO with rule curves beside the reward. Then run `tensorboard --logdir runs`."""

import sys

import gymnasium
from stable_baselines3 import PPO

from rsa_sim import audit, read_traces
from rsa_sim.envs import AuditRules
from rsa_sim.envs.sb3 import RuleCallback

env = AuditRules(
    gymnasium.make("CartPole-v1"),
    rules={"recovers": "G(tilted -> F !tilted)", "centred": "G !far"},
    labels={
        "tilted": lambda step: abs(step.obs[2]) > 0.1,
        "far": lambda step: abs(step.obs[0]) > 1,
    },
    log="ppo.jsonl",
)
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000
PPO("MlpPolicy", env, tensorboard_log="runs", seed=0, device="cpu").learn(steps, RuleCallback())
env.close()
print(audit(None, read_traces("ppo.jsonl")))
