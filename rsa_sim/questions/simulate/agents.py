"""The agents of one simulation: a single one, a list, a mapping by name, or a pattern of files."""

import glob
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from rsa_sim.agents.protocol import GivenAgent
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.sources import natural_order
from rsa_sim.running.runner import Runner

Agents: TypeAlias = GivenAgent | Sequence[GivenAgent] | Mapping[str, GivenAgent]


def several_agents(given: Agents) -> list[tuple[str | None, GivenAgent]] | None:
    """Each agent, after the name that the user gave it, if any. None if `given` is one agent."""
    if callable(given) or hasattr(given, "act") or hasattr(given, "predict"):
        return None
    if isinstance(given, Mapping):
        if not given or not all(isinstance(name, str) and name for name in given):
            raise RsaError(f"agent maps each of some names to an agent; not {brief(given)}")
        return list(given.items())
    if not isinstance(given, list | tuple) and not _is_pattern(given):
        return None
    agents: list[GivenAgent] = []
    for one in given if isinstance(given, list | tuple) else [given]:
        for agent in _matches(str(one)) if _is_pattern(one) else [one]:
            if not (isinstance(agent, str) and agent in agents):  # Patterns may overlap.
                agents.append(agent)
    if not agents:
        raise RsaError("the list of agents is empty")
    return [(None, agent) for agent in agents]


def runners_for(
    agents: list[tuple[str | None, GivenAgent]], runner_for: Callable[[GivenAgent], Runner]
) -> list[Runner]:
    """A runner for each of `several_agents`, in the natural order of their names."""
    runners: dict[str, Runner] = {}
    for name, agent in agents:
        runner = runner_for(agent)
        if name:
            runner.call_agent(name)
        if runners.setdefault(runner.agent_name, runner) is not runner:
            raise RsaError(
                f"two agents are named {brief(runner.agent_name)}; leave one out, or give a "
                "mapping from name to agent"
            )
    return [runners[name] for name in sorted(runners, key=natural_order)]


def _is_pattern(agent: object) -> bool:
    path = agent.partition(":")[2] if isinstance(agent, str) else ""
    return glob.escape(path) != path and not os.path.exists(os.path.expanduser(path))


def _matches(pattern: str) -> list[str]:
    kind, _, path = pattern.partition(":")
    found = glob.glob(os.path.expanduser(path), recursive=True)
    if not found:
        raise RsaError(f"--agent: no file or folder matches {brief(path)}")
    return [f"{kind}:{match}" for match in sorted(found)]
