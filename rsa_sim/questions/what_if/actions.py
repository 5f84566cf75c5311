"""The actions that `what_if` tries in place of the agent's, and their names."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from rsa_sim.envs.action_names import action_names
from rsa_sim.envs.rerun.making import Env
from rsa_sim.questions.what_if.result import Action
from rsa_sim.running.steering import is_allowed

_MOST_ACTIONS = 40


class Actions:
    """Add each logged step's mask to `masks`. Of very many actions, only some are tried."""

    def __init__(self, env: Env) -> None:
        space = env.action_space
        self.space = space
        self.masks: list[Any] = []
        self._all: Sequence[Action] = ()
        self._names = action_names(env)
        self.described = ""
        if isinstance(space, Discrete):
            self._all = range(int(space.start), int(space.start + space.n))
            self.described = f"the {space.n:,} actions"
        elif isinstance(space, Box):
            self._all = _centre_and_ends(space)
            self.described = "the centre of the box of actions and the ends of each axis"
        if len(self._all) > _MOST_ACTIONS:
            self.described = f"at most {_MOST_ACTIONS} of {self.described}"

    def at(self, step: int) -> Sequence[Action]:
        allowed = self._all
        mask = self.masks[step]
        if mask is not None:
            allowed = [action for action in allowed if is_allowed(action, self.space, mask)]
        return allowed[:: max(1, math.ceil(len(allowed) / _MOST_ACTIONS))]

    def name(self, action: Action) -> str:
        if isinstance(action, tuple):
            return f"the action [{', '.join(f'{number:g}' for number in action)}]"
        name = f" ({self._names[self._all.index(action)]})" if self._names else ""
        return f"action {action}{name}"


def played(action: Any, space: Any) -> Any:
    """As the env takes it."""
    is_box = isinstance(action, tuple)
    return np.array(action, space.dtype).reshape(space.shape) if is_box else action


def _centre_and_ends(box: Box) -> list[Action]:
    """An axis with no bound has no end on that side, and its centre is as near 0 as it can be."""
    low, high = (bound.ravel().astype(float) for bound in (box.low, box.high))
    with np.errstate(invalid="ignore"):
        centre = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0, low, high))
    middle = tuple(centre.astype(box.dtype).tolist())
    ends = (
        (*middle[:axis], end, *middle[axis + 1 :])
        for axis, bounds in enumerate(zip(box.low.flat, box.high.flat, strict=True))
        for end in (bound.item() for bound in bounds if np.isfinite(bound))
    )
    return list(dict.fromkeys([middle, *ends]))
