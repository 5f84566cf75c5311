"""Wrappers between the env and a rule wrapper, which change the values that the rules read.

`MonitorRules` notes in `info` what it changed, so that can be undone. A wrapper that normalises
or clips what the rules read is refused, and any other withholds the pass. Gymnasium's classes say
what a wrapper changes. One with a `step` of its own is watched.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim.engine.definitions import Uses
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.field_reads import LABELLER
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.recording.step_watch import watch_on
from rsa_sim.errors import RsaError
from rsa_sim.logic.names import step_path
from rsa_sim.models.toy_text_checks import HARMLESS, class_name, defined_by

BEFORE_RULES = "before_rules"  # The key of the note in `info`.
_IF_MEANT = "if the rules are about the changed values, set part_of_task = True on that wrapper"
_FIELDS = {"obs", "action", "reward", "reward[i]"}  # The last is one of several rewards.

# What a class and its subclasses change. These are for the learner, so a bound that was written
# for the env's own values means nothing outside them.
_REFUSED = {
    "gymnasium.NormalizeObservation": ["obs"],
    "gymnasium.RescaleObservation": ["obs"],
    "gymnasium.NormalizeReward": ["reward", "reward[i]"],
    "gymnasium.ClipReward": ["reward", "reward[i]"],
    "stable_baselines3.ClipRewardEnv": ["reward", "reward[i]"],
}
_CHANGES = _REFUSED | {
    "gymnasium.AddWhiteNoise": ["obs"],
    "gymnasium.DelayObservation": ["obs"],
    "gymnasium.DiscretizeObservation": ["obs"],
    "gymnasium.ObstructView": ["obs"],
    "gymnasium.TransformAction": ["action"],
    "gymnasium.VectorizeTransformAction": ["action"],
    "gymnasium.MaxAndSkipObservation": ["reward"],
    "gymnasium.RepeatAction": ["reward"],
    "gymnasium.RewardWrapper": ["reward"],
    "gymnasium.VectorRewardWrapper": ["reward"],
    "stable_baselines3.MaxAndSkipEnv": ["reward"],
}
_OF_ACTIONS = {"gymnasium.ActionWrapper", "gymnasium.VectorActionWrapper"}
_OF_OBSERVATIONS = {"gymnasium.ObservationWrapper", "gymnasium.VectorObservationWrapper"}
_TRANSFORMS = {"gymnasium.TransformObservation", "gymnasium.VectorizeTransformObservation"}


class _Change(NamedTuple):
    wrapper: str
    field: str
    is_refused: bool = False
    is_unseen: bool = False  # It is in another process, where it cannot be watched.


def before_rules(info: Any, reward: Any, terminated: bool) -> tuple[Any, bool]:
    """A step's reward and `terminated` as they were before any `MonitorRules` changed them.

    A reward that another wrapper has changed since then cannot be restored.
    """
    if BEFORE_RULES not in info:
        return reward, terminated
    note = info[BEFORE_RULES]
    return note["reward"] if _is_restorable(note, reward) else reward, bool(note["terminated"])


def _is_restorable(note: dict[str, Any], reward: Any) -> bool:
    return np.array_equal(np.ravel(note["penalised"]), np.ravel(reward), equal_nan=True)


class InnerWrappers:
    """Refuses the env, or withholds the pass, once the rules read a field that a wrapper changes.

    Args:
        env: The env with its wrappers.
        sources: Its `reads` has what is read. With no rules, that is all that is recorded.
        own_name: The rule wrapper's class. None is for `rollout` and `simulate`, which record from
            outside every wrapper.
        doubt: Withholds the pass. It gets the sign, and a key that is the same for its repeats.
    """

    def __init__(
        self,
        env: Any,
        sources: SignalSources,
        own_name: str | None,
        doubt: Callable[[str, str], None],
    ) -> None:
        self._is_vector = hasattr(env, "num_envs")
        self._own_name = own_name
        self._doubt = doubt
        self._reads = sources.reads
        self._changes: list[_Change] = []
        self._watched_classes: list[str] = []
        self.seen: list[set[str]] = []  # For each of those, the fields that it was seen to change.
        self._is_penalty_lost = False
        _note_uses(sources)
        for kind, wrapper in _layers(env):
            if not getattr(kind if wrapper is None else wrapper, "part_of_task", False):
                self._add(kind, wrapper)
        self._reads.watched |= {change.field for change in self._changes}
        self.check()

    def check(self) -> None:
        """Call this again when a function has read another field."""
        fields = self._reads.fields
        if self._is_penalty_lost and fields & {"reward", "reward[i]"}:
            self._doubt(
                "a wrapper changes the reward after MonitorRules has taken its penalty, so the "
                "rules outside it cannot read the env's own reward, and may hold wrongly; put "
                "their wrapper directly around MonitorRules",
                "reward",
            )
        changes = [change for change in self._changes if change.field in fields]
        if changes:
            changed = " and ".join(dict.fromkeys(c.field.removesuffix("[i]") for c in changes))
            sign = self._sign_of(changes, changed)
            if any(change.is_refused for change in changes):
                raise RsaError(sign)
            self._doubt(sign, changed)
        self._reads.watched -= fields
        self._reads.has_grown = False

    def see_changes(self) -> None:
        """Call this before a step is read, if any of `seen` has a field."""
        for name, fields in zip(self._watched_classes, self.seen, strict=True):
            for field in fields:
                if (name, field, False, False) not in self._changes:
                    self._changes.append(_Change(name, field))
                    self._reads.watched.add(field)
                    self.check()

    def see_penalty(self, note: dict[str, Any], reward: Any) -> None:
        """Compare a step's reward with the one that a `MonitorRules` noted that it gave."""
        if not self._is_penalty_lost and not _is_restorable(note, reward):
            self._is_penalty_lost = True
            self._reads.watched.add("reward")
            self.check()

    def _add(self, kind: type, wrapper: Any) -> None:
        """Note what a wrapper's class changes, and watch it for what else it could change."""
        reshaped = set() if wrapper is None else _reshaped(wrapper)
        known = _changes_by(kind, reshaped)
        self._changes += [_Change(kind.__name__, *item) for item in sorted(known.items())]
        may_be_read = _FIELDS if self._reads.names else self._reads.fields
        unknown = (_at_risk(kind) & may_be_read) - known.keys() - reshaped
        watch = watch_on(wrapper) if unknown and wrapper is not None else None
        if watch:
            watch.compared |= unknown
            self._watched_classes.append(kind.__name__)
            self.seen.append(watch.changed)
        else:
            self._changes += [_Change(kind.__name__, f, is_unseen=True) for f in sorted(unknown)]

    def _sign_of(self, changes: list[_Change], changed: str) -> str:
        classes = list(dict.fromkeys(change.wrapper for change in changes))
        own = self._own_name
        order = "(".join([*classes, own or "AuditRules"]) + "(env, ...)" + ")" * len(classes)
        if_meant = _IF_MEANT
        if any(change.is_unseen for change in changes):
            if_meant = "if the rules may read what it gives, set part_of_task = True on its class"
        if own is None:
            return (
                f"the env is wrapped in {' and '.join(classes)}, so the recorded {changed} can "
                "differ from the env's own, and a rule may hold wrongly; leave out what only "
                f"training needs, or run the agent in a loop of your own, in {order}; {if_meant}"
            )
        each = ", for each sub-env if those are what is wrapped" if self._is_vector else ""
        return (
            f"{own} is outside {' and '.join(classes)}, so the {changed} that it reads can differ "
            f"from the env's own, and a rule may hold wrongly; put {own} inside, as in "
            f"{order}{each}; {if_meant}"
        )


def _note_uses(sources: SignalSources) -> None:
    """Tell `sources.reads` which fields the rules' paths read, and which functions they use."""
    reads = sources.reads
    functions = reads.names | set(sources.functions)  # So far, it names those of the labels.
    everything = Uses(frozenset([*sources.definitions, *functions]), frozenset())
    used = sources.rules or sources.definitions.expanded(everything)
    reads.names = set()
    for name in used.labels | used.numbers:
        path = None if name in functions else step_path(name)
        if path:
            reads.fields.add("reward[i]" if path[0] == "reward" and path[1] else path[0])
        else:
            reads.names |= functions & {name if name in functions else LABELLER}


def _form(space: Any) -> object:
    if isinstance(space, Mapping):
        return {key: _form(part) for key, part in space.items()}
    return type(space), getattr(space, "shape", None), getattr(space, "n", None)


def _reshaped(wrapper: Any) -> set[str]:
    """The fields for which it has a new kind of space. Rules outside it were written for that."""
    spaces = {"obs": "observation_space", "action": "action_space"}
    return {
        field
        for field, space in spaces.items()
        if _form(getattr(wrapper, space)) != _form(getattr(wrapper.env, space))
    }


def _changes_by(kind: type, reshaped: set[str]) -> dict[str, bool]:
    """The fields that a class is known to change, and for each whether that is refused."""
    names = set(map(class_name, kind.__mro__))
    fields = {field for name in names for field in _CHANGES.get(name, ())}
    if names & _OF_ACTIONS:
        fields |= {"action"} - reshaped
    # The other observation wrappers of these packages only rearrange, as FlattenObservation does.
    is_of_library = kind.__module__.startswith(("gymnasium.", "minigrid."))
    if class_name(kind) in _TRANSFORMS or (names & _OF_OBSERVATIONS and not is_of_library):
        fields |= {"obs"} - reshaped
    refused = {field for name in names for field in _REFUSED.get(name, ())}
    return {field: field in refused for field in fields}


def _at_risk(kind: type) -> set[str]:
    """The fields that code which is not known here could change."""
    known = ("gymnasium.", "rsa_sim.")
    step = defined_by(kind, "step")
    if not step.startswith(known) and step not in HARMLESS:
        return _FIELDS
    is_own_reward = hasattr(kind, "reward") and not defined_by(kind, "reward").startswith(known)
    return {"reward[i]"} if is_own_reward else set()


def _layers(env: Any) -> Iterator[tuple[type, Any]]:
    """Each wrapper, also of the sub-envs, after its class. One in another process is None."""
    for wrapper in wrappers(env):
        yield type(wrapper), wrapper
    if isinstance(env.unwrapped, SyncVectorEnv):
        for sub_env in env.unwrapped.envs:
            yield from _layers(sub_env)
    elif isinstance(env.unwrapped, AsyncVectorEnv):
        # Gymnasium has made one sub-env in this process too, so its classes are nearly always here.
        kinds: list[type] = [gymnasium.Env]
        for kind in kinds:
            kinds += kind.__subclasses__()
        texts = " ".join(env.unwrapped.call("__str__"))  # As in "<ClipReward<CartPoleEnv<...>>>".
        for name in dict.fromkeys(re.findall(r"<(\w+)(?=<)", texts)):
            found = [kind for kind in kinds if kind.__name__ == name]
            yield from ((kind, None) for kind in found if issubclass(kind, gymnasium.Wrapper))
            if not found:
                yield type(name, (), {"__module__": "", "step": None}), None
