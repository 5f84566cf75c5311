"""Copying an agent for each episode. Its models, and what cannot be copied, are shared."""

import copy
from collections.abc import Sequence
from types import FunctionType, ModuleType
from typing import Any

from rsa_sim.envs.object_parts import (
    CONTAINERS,
    attributes,
    defining_module,
    is_data,
    is_library,
    sampled,
)

# Classes by package and name, so that neither package has to be imported.
_MODELS = {
    ("stable_baselines3", "BaseAlgorithm"),
    ("stable_baselines3", "BaseModel"),
    ("stable_baselines3", "VecEnv"),
    ("torch", "Parameter"),
}


class AgentCopies:
    """Makes copies of `agent`, none of which remembers what another did.

    Args:
        agent: An object, a bound method or a function. A function is its own copy.
        shared: What the copies must share besides its models, such as a live env.
    """

    def __init__(self, agent: Any, shared: Sequence[Any] = ()) -> None:
        self._agent = agent
        self._shared = {id(part): part for part in shared}
        self._share_models()
        self.error = _copying_error(agent, self._shared)  # Why a whole copy cannot be made.
        if self.error:
            self._share_uncopyable(agent, {})

    def is_shared_whole(self) -> bool:
        """Whether not even its other attributes could be copied."""
        return self.error is not None and id(self._agent) in self._shared

    def new(self) -> Any:
        return copy.deepcopy(self._agent, dict(self._shared))

    def _share_models(self) -> None:
        seen = dict(self._shared)
        waiting = [self._agent]
        while waiting:
            part = waiting.pop()
            if id(part) in seen:
                continue
            seen[id(part)] = part
            if _is_model(part):
                self._shared[id(part)] = part
            else:
                waiting += sampled(part) or _parts(part)

    def _share_uncopyable(self, holder: Any, around: dict[int, Any]) -> None:
        """Share as little of `holder` as lets it be copied. `around` has all that leads to it."""
        if self._may_be_split(holder):
            inside = around | {id(holder): holder}
            for part in _parts(holder):
                if _copying_error(part, self._shared | inside):
                    self._share_uncopyable(part, inside)
        if not self._may_be_split(holder) or _copying_error(holder, self._shared | around):
            self._shared[id(holder)] = holder

    def _may_be_split(self, holder: Any) -> bool:
        """A library's object stays whole. So does one whose copy might close what they share."""
        kind = type(holder)
        if hasattr(kind, "__del__"):
            return False
        is_plain = isinstance(holder, CONTAINERS) or kind.__name__ in ("method", "partial")
        is_agent = holder is self._agent or hasattr(kind, "act") or hasattr(kind, "predict")
        return is_plain or is_agent or not is_library(defining_module(kind))


def _parts(holder: Any) -> list[Any]:
    if isinstance(holder, type | FunctionType | ModuleType):  # A copy never looks inside them.
        return []
    return [value for _, value in attributes(holder) if not is_data(value)]


def _is_model(part: Any) -> bool:
    bases = type(part).__mro__
    names = ((defining_module(base).partition(".")[0], base.__name__) for base in bases)
    return not _MODELS.isdisjoint(names)


def _copying_error(part: Any, shared: dict[int, Any]) -> str | None:
    try:
        copy.deepcopy(part, dict(shared))
    except Exception as error:
        return str(error) or type(error).__name__
    return None
