"""Describes a simulation's env, so that `compare` knows it where there is no log."""

import msgspec

from rsa_sim.envs.rerun.making import Env, step_limit
from rsa_sim.redaction import redacted
from rsa_sim.running.worlds import EnvWorld, World


def world_record(world: World, env: Env) -> bytes | None:
    """The JSON that `Settings` reads. A model needs none, as its traces have an origin."""
    if not isinstance(world, EnvWorld):
        return None
    logged = world.as_logged(env)
    record = {
        "env": {
            "id": logged and logged.id,
            "kwargs": logged and logged.kwargs,
            "max_episode_steps": step_limit(env),
        },
        "env_class": type(env.unwrapped).__name__,
        "varied": world.keywords(),
    }
    return msgspec.json.encode(redacted(record))
