"""A CleanRL-style loop over a vector env. Put your policy in place of the random one."""

import gymnasium
import numpy as np

from rsa_sim.envs.vector import AuditRules

envs = AuditRules(
    gymnasium.make_vec("CartPole-v1", num_envs=4, vectorization_mode="sync"),
    rules={"recovers": "G(tilted -> F !tilted)"},
    labels={"tilted": lambda step: abs(step.obs[2]) > 0.1},
)
obs, _ = envs.reset(seed=0)
for global_step in range(0, 400, envs.num_envs):
    obs, reward, terminated, truncated, info = envs.step(envs.action_space.sample())
    for index in np.flatnonzero(info.get("_rules", [])):
        outcome = info["rules"]["recovers"]["outcome"][index]
        print(f"global_step={global_step} env={index} recovers={outcome}")
envs.close()
