"""Gymnasium wrappers that record, audit and monitor rules, and an env for any model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.model_env import ENTRY_POINT, ModelEnv
from rsa_sim.envs.monitor import MonitorRules
from rsa_sim.envs.record import RecordTrace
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

for _id, _arguments in (("MuddyYard-v0", {"scenario": "muddy-yard-grid"}), ("Scenario-v0", {})):
    gymnasium.register(
        f"rsa_sim/{_id}",
        ENTRY_POINT,
        max_episode_steps=DEFAULT_HORIZON,
        kwargs=_arguments,
    )
