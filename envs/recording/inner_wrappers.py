"""Wrappers between the env and a rule wrapper, which change the values that the rules read.

`MonitorRules` notes in `info` what it changed, so that can be undone. Others get a warning.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim.errors import warn

BEFORE_RULES = "before_rules"  # The key of the note in `info`.

# By what they change, the class names of wrappers. Names, unlike classes, need no import of
# Stable-Baselines3 and can be read from another process. One that only rearranges is harmless.
_RESCALES = "Normali[sz]e|Clip|[Ss]cale|Discreti[sz]e"
_CHANGERS = {
    "obs": f"({_RESCALES}|Transform|Delay)Obs|AddWhiteNoise|ObstructView",
    "action": f"({_RESCALES}|Transform)Action",
    "reward": f"({_RESCALES}|Transform)Reward|RewardWrapper|RepeatAction|MaxAndSkip",
    "reward[i]": f"({_RESCALES})Reward",  # A TransformReward may be what makes several rewards.
}


def wrappers(env: Any) -> list[Any]:
    """The wrappers around an env, outermost first."""
    return [env, *wrappers(env.env)] if env is not env.unwrapped and hasattr(env, "env") else []


def before_rules(info: Any, reward: Any, terminated: bool) -> tuple[Any, bool]:
    """A step's reward and `terminated` as they were before any `MonitorRules` changed them.

    A reward that another wrapper has changed since then cannot be restored.
    """
    if BEFORE_RULES not in info:
        return reward, terminated
    note = info[BEFORE_RULES]
    return note["reward"] if is_restorable(note, reward) else reward, bool(note["terminated"])


def is_restorable(note: dict[str, Any], reward: Any) -> bool:
    return np.array_equal(np.ravel(note["penalised"]), np.ravel(reward), equal_nan=True)


def warn_of_changed_fields(env: Any, fields: set[str], own_name: str) -> bool:
    """Warn, once, if a wrapper in `env` changes one of the `fields` of a `Step` that are read."""
    found = [
        (names[0], field.removesuffix("[i]"))
        for names in (_class_names(env) if fields else ())
        for field in sorted(fields)
        if re.search(_CHANGERS[field], " ".join(names))
    ]
    if found:
        names, changed = (list(dict.fromkeys(part)) for part in zip(*found, strict=True))
        order = "(".join([*names, own_name]) + "(env, ...)" + ")" * len(names)
        warn(
            f"{own_name} is outside {' and '.join(names)}, so the {' and '.join(changed)} that it "
            f"reads can differ from the env's own, and a rule may hold wrongly; put {own_name} "
            f"inside, as in {order}"
            + ", for each sub-env if those are what is wrapped"
            * hasattr(env, "num_envs")
        )
    return bool(found)


def _form(env: Any) -> tuple[type, Any]:
    return type(env.observation_space), getattr(env.observation_space, "shape", None)


def _class_names(env: Any) -> Iterator[list[str]]:
    """For each wrapper, also of the sub-envs: the name of its class, and of its base classes."""
    for wrapper in wrappers(env):
        own, *bases = (kind.__name__ for kind in type(wrapper).__mro__)
        if "TransformObs" in own and _form(wrapper) != _form(wrapper.env):
            continue  # It makes a new kind of observation, which the rules were written for.
        # FlattenObservation and others that only rearrange are built on TransformObservation.
        yield [own, *(name for name in bases if "TransformObs" not in name)]
    if isinstance(env.unwrapped, SyncVectorEnv):
        for sub_env in env.unwrapped.envs:
            yield from _class_names(sub_env)
    elif isinstance(env.unwrapped, AsyncVectorEnv):
        for text in env.unwrapped.call("__str__"):  # Such as "<ClipReward<CartPoleEnv<...>>>".
            yield from ([name] for name in re.findall(r"<(\w+)(?=<)", text))
