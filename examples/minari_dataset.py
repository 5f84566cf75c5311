"""Record a small Minari dataset, then audit it by its id."""

import os
import tempfile

import gymnasium
import minari

from rsa_sim import audit, read_traces

rules = {"warned": "!terminated W abs(obs[2]) > 0.1", "stays-up": "G[0,5s] !terminated"}

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # Leave this out to use your own datasets.
    env = minari.DataCollector(gymnasium.make("CartPole-v1"))
    for seed in range(20):
        env.reset(seed=seed)
        while not any(env.step(env.action_space.sample())[2:4]):
            pass
    env.create_dataset("cartpole/random-v0", algorithm_name="random")
    env.close()
    print(audit(rules, read_traces("minari:cartpole/random-v0", dt=0.02)))
