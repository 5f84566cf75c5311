"""The `Agent` protocol, and adapting a function or a saved model to it."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from rsa_sim.errors import RsaError, brief
from rsa_sim.models.policies import action_function


@runtime_checkable
class Agent(Protocol):
    """What `rollout` and `simulate` run: any object with `act`, and perhaps `reset`.

    There is no need to inherit from this. A function of the observation, or a Stable-Baselines3
    model, will do in its place.
    """

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        """The next action. Under `rollout`, `info` has the step's "labels"."""

    def reset(self, seed: int | None = None) -> None:
        """Called before each episode, with a seed before the first. An agent may leave it out."""


class _Adapted:
    def __init__(self, agent: Any) -> None:
        self._agent = agent
        self._function = None if hasattr(agent, "act") else action_function(agent)

    def reset(self, seed: int | None = None) -> None:
        pass

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        return self._function(observation) if self._function else self._agent.act(observation, info)


def as_agent(agent: Any) -> Agent:
    if isinstance(agent, type):
        raise RsaError(f"the agent is the class {agent.__name__}; make an instance of it")
    if isinstance(agent, Agent):
        return agent
    if callable(agent) or hasattr(agent, "act") or hasattr(agent, "predict"):
        return _Adapted(agent)
    raise RsaError(
        "an agent has act(observation, info) or predict(observation), or is a function; "
        f"not {brief(agent)}"
    )


def best_action(values: NDArray[np.float64], info: dict[str, Any]) -> int:
    """The first of the best actions that the mask, if any, allows."""
    mask = info.get("action_mask")
    return int((values if mask is None else np.where(mask, values, -np.inf)).argmax())
