"""Wrappers between the env and a rule wrapper, which change the values that the rules read.

`MonitorRules` notes in `info` what it changed, so that can be undone. A wrapper that normalises
or clips what the rules read is refused, and any other withholds the pass.
"""

import re
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim.engine.definitions import Uses
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.errors import Cause, RsaError, warn
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import LabelsLike, imported

BEFORE_RULES = "before_rules"  # The key of the note in `info`.
IF_MEANT = "if the rules are about the changed values, set part_of_task = True on that wrapper"

# By what they change, the class names of wrappers. Names, unlike classes, need no import of
# Stable-Baselines3 and can be read from another process. One that only rearranges is harmless.
_RESCALES = "Normali[sz]e|Clip|[Ss]cale|Discreti[sz]e"
_CHANGERS = {
    "obs": f"({_RESCALES}|Transform|Delay)Obs|AddWhiteNoise|ObstructView|ObservationWrapper",
    "action": f"({_RESCALES}|Transform)Action|ActionWrapper",
    "reward": f"({_RESCALES}|Transform)Reward|RewardWrapper|RepeatAction|MaxAndSkip",
    "reward[i]": f"({_RESCALES})Reward",  # A TransformReward may be what makes several rewards.
}
# These are for the learner. A bound that was written for the env's own values means nothing here.
_REFUSED = "(Normali[sz]e|Clip|Rescale|Scale)d?(Obs|Reward)"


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


def fields_read(sources: SignalSources, labels: LabelsLike) -> set[str]:
    """The fields of a `Step` that the rules read, or with no rules, that are recorded."""
    functions: dict[str, Any] = dict(labels) if isinstance(labels, Mapping) else {}
    functions |= {name: reader.watched.function for name, reader in sources.functions.items()}
    everything = Uses(frozenset([*sources.definitions, *functions]), frozenset())
    used = sources.rules or sources.definitions.expanded(everything)
    labeller = imported(labels, "labels") if isinstance(labels, str) else labels
    fields = set() if sources.rules else _names_in_code(labeller)
    for name in used.labels | used.numbers:
        if name not in functions and (path := step_path(name)):
            fields.add("reward[i]" if path[0] == "reward" and path[1] else path[0])
        else:
            fields |= _names_in_code(functions.get(name, labeller))
    return fields.intersection(_CHANGERS)


def _names_in_code(function: Any) -> set[str]:
    """The attributes and globals that a function, a `partial` or a callable object names."""
    function = getattr(function, "func", function)
    if callable(function) and not hasattr(function, "__code__"):
        function = type(function).__call__
    code = function if isinstance(function, CodeType) else getattr(function, "__code__", None)
    return set(code.co_names).union(*map(_names_in_code, code.co_consts)) if code else set()


def check_wrappers_inside(env: Any, fields: set[str], own_name: str) -> tuple[Cause, ...]:
    """Refuse or warn if a wrapper in `env` changes the `fields` of a `Step` that are read.

    Return the cause that it warned of, for the traces to carry.
    """
    names, changed, is_refused = _changers(env, fields)
    if names:
        order = "(".join([*names, own_name]) + "(env, ...)" + ")" * len(names)
        each = ", for each sub-env if those are what is wrapped" if hasattr(env, "num_envs") else ""
        return _tell(
            f"{own_name} is outside {' and '.join(names)}, so the {' and '.join(changed)} that it "
            f"reads can differ from the env's own, and a rule may hold wrongly; put {own_name} "
            f"inside, as in {order}{each}",
            is_refused,
        )
    return ()


def check_wrappers_of(env: Any, fields: set[str]) -> tuple[Cause, ...]:
    """The same for `rollout` and `simulate`, which record from outside every wrapper."""
    names, changed, is_refused = _changers(env, fields)
    if names:
        order = "(".join([*names, "AuditRules"]) + "(env, ...)" + ")" * len(names)
        return _tell(
            f"the env is wrapped in {' and '.join(names)}, so the recorded {' and '.join(changed)} "
            "can differ from the env's own, and a rule may hold wrongly; leave out what only "
            f"training needs, or run the agent in a loop of your own, in {order}",
            is_refused,
        )
    return ()


def may_mislead(wrapper: Any) -> bool:
    """False if the user has said that the rules are about the values that it gives."""
    return not getattr(wrapper, "part_of_task", False)


def _tell(message: str, is_refused: bool) -> tuple[Cause, ...]:
    cause = Cause(f"{message}; {IF_MEANT}")
    if is_refused:
        raise RsaError(str(cause))
    warn(cause)
    return (cause,)


def _changers(env: Any, fields: set[str]) -> tuple[list[str], list[str], bool]:
    """The wrappers that change any of the fields, those fields, and whether to refuse the env."""
    found: list[tuple[str, str]] = []
    is_refused = False
    for names in _class_names(env) if fields else ():
        for field in sorted(fields):
            if re.search(_CHANGERS[field], " ".join(names)):
                found.append((names[0], field.removesuffix("[i]")))
                is_refused |= bool(re.search(_REFUSED, " ".join(names)))
    return list(dict(found)), list(dict.fromkeys(field for _, field in found)), is_refused


def _form(space: Any) -> object:
    if isinstance(space, Mapping):
        return {key: _form(part) for key, part in space.items()}
    return type(space), getattr(space, "shape", None), getattr(space, "n", None)


def _reshapes(wrapper: Any, space: str) -> bool:
    return _form(getattr(wrapper, space)) != _form(getattr(wrapper.env, space))


def _class_names(env: Any) -> Iterator[list[str]]:
    """For each wrapper, also of the sub-envs: the name of its class, and of its base classes."""
    for wrapper in filter(may_mislead, wrappers(env)):
        own, *bases = (kind.__name__ for kind in type(wrapper).__mro__)
        if "TransformObs" in own and _reshapes(wrapper, "observation_space"):
            continue  # It makes a new kind of observation, which the rules were written for.
        # FlattenObservation and others that only rearrange are built on TransformObservation.
        harmless = {"TransformObservation"}
        is_rearranging = type(wrapper).__module__.startswith(("gymnasium.", "minigrid."))
        if is_rearranging or _reshapes(wrapper, "observation_space"):
            harmless |= {"ObservationWrapper", "VectorObservationWrapper"}
        if _reshapes(wrapper, "action_space"):
            harmless |= {"ActionWrapper", "VectorActionWrapper"}
        yield [own, *(name for name in bases if name not in harmless)]
    if isinstance(env.unwrapped, SyncVectorEnv):
        for sub_env in env.unwrapped.envs:
            yield from _class_names(sub_env)
    elif isinstance(env.unwrapped, AsyncVectorEnv):
        for text in env.unwrapped.call("__str__"):  # Such as "<ClipReward<CartPoleEnv<...>>>".
            yield from ([name] for name in re.findall(r"<(\w+)(?=<)", text))
