"""Gymnasium wrappers that record, audit and monitor rules, and an env for any model."""

import gymnasium

from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.model_env import ENTRY_POINT, ModelEnv
from rsa_sim.envs.monitor import MonitorRules
from rsa_sim.envs.record import RecordTrace
from rsa_sim.envs.rerun.replaying import replay
from rsa_sim.models.labelling import Step
from rsa_sim.models.probability import DEFAULT_HORIZON

__all__ = ["AuditRules", "ModelEnv", "MonitorRules", "RecordTrace", "Step", "replay"]

for _id, _arguments in (("MuddyYard-v0", {"scenario": "muddy-yard-grid"}), ("Scenario-v0", {})):
    gymnasium.register(
        f"rsa_sim/{_id}",
        ENTRY_POINT,
        max_episode_steps=DEFAULT_HORIZON,
        kwargs=_arguments,
    )
