"""Policies that act in Gymnasium environments, and `rollout`, which yields their traces."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.protocol import Agent
from rsa_sim.agents.q_learning import QLearningAgent
from rsa_sim.agents.simple import RandomAgent, ScriptedAgent

# `rollout` is public under this package, but its module builds on this one. So it loads on use.
if TYPE_CHECKING:
    from rsa_sim.running.playing import rollout
else:

    def __getattr__(name: str) -> Any:
        if name != "rollout":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module("rsa_sim.running.playing").rollout


__all__ = [
    "Agent",
    "QLearningAgent",
    "RandomAgent",
    "RuleKeepingAgent",
    "ScriptedAgent",
    "ValueIterationAgent",
    "rollout",
]
