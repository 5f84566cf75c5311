"""Policies that act in Gymnasium environments, and `rollout`, which yields their traces."""

from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.protocol import Agent
from rsa_sim.agents.q_learning import QLearningAgent
from rsa_sim.agents.rollouts import rollout
from rsa_sim.agents.simple import RandomAgent, ScriptedAgent

__all__ = [
    "Agent",
    "QLearningAgent",
    "RandomAgent",
    "RuleKeepingAgent",
    "ScriptedAgent",
    "ValueIterationAgent",
    "rollout",
]
