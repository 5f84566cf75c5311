"""Gymnasium wrappers that record, audit and monitor rules, and an env for any model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import WrapperSpec

from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.model_env import SCENARIO_ID, ModelEnv
from rsa_sim.envs.monitor import MonitorRules
from rsa_sim.envs.record import RecordTrace
from rsa_sim.envs.scenario_env import UnstatedLimit
from rsa_sim.models.labelling import Step
from rsa_sim.models.probability import DEFAULT_HORIZON

# `replay` is public under this package, but its module builds on this one. So it loads on use.
if TYPE_CHECKING:
    from rsa_sim.running.replay import replay
else:

    def __getattr__(name: str) -> Any:
        if name != "replay":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module("rsa_sim.running.replay").replay


__all__ = ["AuditRules", "ModelEnv", "MonitorRules", "RecordTrace", "Step", "replay"]

gymnasium.register(
    "rsa_sim/MuddyYard-v0",
    "rsa_sim.envs:ModelEnv",
    max_episode_steps=DEFAULT_HORIZON,
    kwargs={"scenario": "muddy-yard-grid"},
)
gymnasium.register(
    SCENARIO_ID,
    "rsa_sim.envs.scenario_env:scenario_env",
    max_episode_steps=UnstatedLimit(DEFAULT_HORIZON),
    additional_wrappers=(WrapperSpec("TimeLimit", "rsa_sim.envs.scenario_env:with_own_limit", {}),),
)
