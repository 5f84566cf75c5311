"""The names of an env's discrete actions, where the env gives them or Gymnasium documents them."""

from collections.abc import Sequence
from enum import EnumType
from typing import Any

from rsa_sim.envs.model_env import ModelEnv

# Gymnasium's own envs name their actions only in their documentation.
_NAMES = {
    "BlackjackEnv": ("stick", "hit"),
    "CartPoleEnv": ("push left", "push right"),
    "CliffWalkingEnv": ("up", "right", "down", "left"),
    "FrozenLakeEnv": ("left", "down", "right", "up"),
    "LunarLander": ("no engine", "left engine", "main engine", "right engine"),
    "MountainCarEnv": ("push left", "no push", "push right"),
    "TaxiEnv": ("south", "north", "east", "west", "pick up", "drop off"),
}


def action_names(env: Any) -> list[str]:
    """In the order of the actions. It is empty if they have no names."""
    is_own = env.action_space == env.unwrapped.action_space
    names = list(map(str, _names(env.unwrapped))) if is_own else []
    return names if len(names) == getattr(env.action_space, "n", 0) and names[:1] != ["0"] else []


def _names(env: Any) -> Sequence[object]:
    if isinstance(env, ModelEnv):
        return env.model.actions
    if hasattr(env, "get_action_meanings"):  # Atari.
        return list(env.get_action_meanings())
    names = getattr(env, "actions", None)
    if isinstance(names, EnumType):  # MiniGrid.
        return list(names.__members__)[: getattr(env.action_space, "n", 0)]
    kind: Any = getattr(env, "action_type", None)
    if type(kind).__name__ == "DiscreteMetaAction":  # highway-env.
        return [kind.actions[number] for number in sorted(kind.actions)]
    return _NAMES.get(type(env).__name__, ()) if env.__module__.startswith("gymnasium.") else ()
