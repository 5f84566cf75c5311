"""Record a small Minari dataset, then audit it with the same kind of labels as a wrapper takes."""

import os
import tempfile

import gymnasium
import minari

from rsa_sim import Trace, audit
from rsa_sim.envs import Step

labels = {"tilted": lambda step: abs(step.obs[2]) > 0.1, "fell": lambda step: step.terminated}


def as_trace(episode):
    """An episode of n actions has n + 1 observations: step 0 is the reset."""
    after = episode.actions, episode.rewards, episode.terminations, episode.truncations
    steps = [Step(episode.observations[0], {})]
    steps += [
        Step(obs, {}, *rest) for obs, *rest in zip(episode.observations[1:], *after, strict=True)
    ]
    flags = [{label: bool(test(step)) for label, test in labels.items()} for step in steps]
    return Trace(
        flags, labels=list(labels), ended="terminated" if steps[-1].terminated else "truncated"
    )


with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # Leave this out to use your own datasets.
    env = minari.DataCollector(gymnasium.make("CartPole-v1"))
    for seed in range(20):
        env.reset(seed=seed)
        while not any(env.step(env.action_space.sample())[2:4]):
            pass
    dataset = env.create_dataset("cartpole/random-v0", algorithm_name="random")
    print(audit({"warned": "!fell W tilted", "stays-up": "G !fell"}, map(as_trace, dataset)))
    env.close()
