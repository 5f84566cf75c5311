"""The agents of one simulation: a single one, a list, a mapping by name, or a pattern of files."""

import glob
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from rsa_sim import limits
from rsa_sim.agents.protocol import GivenAgent
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.sources import natural_order
from rsa_sim.running.runner import Runner

Agents: TypeAlias = GivenAgent | Sequence[GivenAgent] | Mapping[str, GivenAgent]


def are_several(given: Agents) -> bool:
    """Whether the agents form groups. A list or a pattern does so even if it has just one."""
    if callable(given) or hasattr(given, "act") or hasattr(given, "predict"):
        return False
    return isinstance(given, Mapping | list | tuple) or _is_pattern(given)


def runners_for(given: Agents, runner_for: Callable[[Any], Runner]) -> list[Runner]:
    """A runner for each agent, in the natural order of their names."""
    agents = _named(given) if are_several(given) else [(None, given)]
    if not agents:
        raise RsaError("the list of agents is empty")
    if len(agents) > limits.AGENTS:
        raise RsaError(f"a simulation takes at most {limits.AGENTS:,} agents, not {len(agents):,}")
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


def _named(given: Agents) -> list[tuple[str | None, Any]]:
    """Each of several agents, after the name that the user gave it, if any."""
    if isinstance(given, Mapping):
        if not given or not all(isinstance(name, str) and name for name in given):
            raise RsaError(f"agent maps each of some names to an agent; not {brief(given)}")
        return list(given.items())
    texts: dict[str, None] = {}  # Each counts once, as patterns may overlap.
    objects = []
    for agent in given if isinstance(given, list | tuple) else [given]:
        if isinstance(agent, str):
            texts |= dict.fromkeys(_matches(agent) if _is_pattern(agent) else [agent])
        else:
            objects.append(agent)
    return [(None, agent) for agent in [*texts, *objects]]


def _is_pattern(agent: object) -> bool:
    path = agent.partition(":")[2] if isinstance(agent, str) else ""
    return glob.escape(path) != path and not os.path.exists(os.path.expanduser(path))


def _matches(pattern: str) -> list[str]:
    kind, _, path = pattern.partition(":")
    found = glob.glob(os.path.expanduser(path), recursive=True)
    if not found:
        raise RsaError(f"--agent: no file or folder matches {brief(path)}")
    return [f"{kind}:{match}" for match in sorted(found)]
