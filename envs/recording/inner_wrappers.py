"""Wrappers between the env and a rule wrapper, which change the values that the rules read.

`MonitorRules` notes in `info` what it changed, so that can be undone. A wrapper that normalises
or clips what the rules read is refused, and any other withholds the pass. Gymnasium's classes say
what a wrapper changes. One with a `step` of its own is watched. What is changed and only recorded
is noted in the trace, so that a later rule cannot read it.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim.engine.definitions import Uses
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import ANY_OTHER_LABEL, Doubts
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.field_reads import LABELLER
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.recording.step_watch import ENDING, SKIPPED_STEPS, watch_on
from rsa_sim.errors import RsaError
from rsa_sim.logic.names import step_path
from rsa_sim.models.toy_text_checks import HARMLESS, class_name, defined_by

BEFORE_RULES = "before_rules"  # The key of the note in `info`.
_IF_MEANT = "if the rules are about the changed values, set part_of_task = True on that wrapper"
_LOST_PENALTY = (
    "a wrapper changes the reward after MonitorRules has taken its penalty, so the rules outside "
    "it cannot read the env's own reward, and may hold wrongly; put their wrapper directly around "
    "MonitorRules"
)
_FIELDS = {"obs", "action", "reward", "reward[i]"}  # The last is one of several rewards.
_HIDDEN_BY = {SKIPPED_STEPS: ["obs", "info", "env"], ENDING: ["terminated", "truncated"]}
_WORDS = {"reward[i]": "reward", "env": "state", "terminated": "ending", "truncated": "ending"}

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
    "gymnasium.MaxAndSkipObservation": ["reward", SKIPPED_STEPS],
    "gymnasium.RepeatAction": ["reward", SKIPPED_STEPS],
    "gymnasium.RewardWrapper": ["reward"],
    "gymnasium.VectorRewardWrapper": ["reward"],
    "stable_baselines3.MaxAndSkipEnv": ["reward", SKIPPED_STEPS],
}
_KNOWN = ("gymnasium.", "rsa_sim.")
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
        self._env = env
        self._sources = sources
        self._own_name = own_name
        self._doubt = doubt
        self._reads = sources.reads
        self._changes: list[_Change] = []
        self._watched_classes: list[str] = []
        self.seen: list[set[str]] = []  # For each of those, the fields that it was seen to change.
        self._noted: set[tuple[str, str]] = set()  # Of those, each class with each field.
        self._is_penalty_lost = False
        self._latest_doubts: tuple[object, Doubts] = None, ()  # After the names that they are for.
        self._used = _note_uses(sources)
        for kind, wrapper in _layers(env):
            if not getattr(kind if wrapper is None else wrapper, "part_of_task", False):
                self._add(kind, wrapper)
        self.check()

    def check(self) -> None:
        """Call this again when a function has read another field."""
        fields = self._reads.fields
        signs = self._signs(fields)
        if any(change.is_refused and change.field in fields for change in self._changes):
            raise RsaError(signs[-1][0])
        for sign, key in signs:
            self._doubt(sign, key)
        self._reads.watched -= fields
        self._reads.has_grown = False
        self._latest_doubts = None, ()

    def doubts(self, raw: Trace) -> Doubts:
        """The names in a trace that rest on a changed field which the rules do not read."""
        signals = tuple(data_of(raw).signals)
        labels = data_of(raw).seen() | {ANY_OTHER_LABEL} if raw.labels is None else raw.labels
        if self._latest_doubts[0] != (signals, labels):
            names: dict[str, tuple[str, ...]] = {}
            for name in sorted(labels.union(signals, ENDING_LABELS) - self._used):
                for sign, _ in self._signs(self._behind(name, labels) & self._reads.watched):
                    names[sign] = (*names.get(sign, ()), name)
            self._latest_doubts = (signals, labels), tuple(names.items())
        return self._latest_doubts[1]

    def see_changes(self) -> None:
        """Call this before a step is read, if any of `seen` has a field."""
        for name, fields in zip(self._watched_classes, self.seen, strict=True):
            for field in fields:
                if (name, field) not in self._noted:
                    self._noted.add((name, field))
                    self._note(_Change(name, field))
                    self.check()

    def see_penalty(self, note: dict[str, Any], reward: Any) -> None:
        """Compare a step's reward with the one that a `MonitorRules` noted that it gave."""
        if not self._is_penalty_lost and not _is_restorable(note, reward):
            self._is_penalty_lost = True
            self._reads.watched |= {"reward", "reward[i]"}
            self.check()

    def _add(self, kind: type, wrapper: Any) -> None:
        """Note what a wrapper's class changes, and watch it for what else it could change."""
        reshaped = set() if wrapper is None else _reshaped(wrapper)
        known = _changes_by(kind, reshaped)
        if class_name(kind) == "gymnasium.DtypeObservation" and _rounds(wrapper, self._env):
            known["obs"] = False
        for field, is_refused in sorted(known.items()):
            self._note(_Change(kind.__name__, field, is_refused))
        unknown = _at_risk(kind) - known.keys() - reshaped
        if unknown and not self._reads.by_function:
            unknown &= {_field_of(name) for name in _recorded(self._sources)}
        is_watched = (unknown or _has_own_step(kind)) and wrapper is not None
        watch = watch_on(wrapper) if is_watched else None
        if watch:
            watch.is_checked = True
            watch.compared |= unknown
            self._watched_classes.append(kind.__name__)
            self.seen.append(watch.changed)
        else:
            for field in sorted(unknown):
                self._note(_Change(kind.__name__, field, is_unseen=True))

    def _note(self, change: _Change) -> None:
        if change.field == SKIPPED_STEPS and _is_atari(self._env):
            return
        for field in _HIDDEN_BY.get(change.field, [change.field]):
            self._changes.append(change._replace(field=field))
            self._reads.watched.add(field)

    def _behind(self, name: str, labels: Labels) -> set[str]:
        """The fields that a recorded name is known to rest on."""
        functions = self._reads.by_function
        labeller = self._sources.labeller
        function = name if name in functions or name in labels else name.partition("[")[0]
        if function in functions:
            return functions[function]
        if name not in labels:
            return {_field_of(name)}
        return {"info"} if labeller.reads_info else functions.get(LABELLER, set())

    def _signs(self, fields: set[str]) -> list[tuple[str, str]]:
        """Why these fields may be wrong. Each sign has a key that is the same for its repeats."""
        signs = []
        if self._is_penalty_lost and fields & {"reward", "reward[i]"}:
            signs.append((_LOST_PENALTY, "reward"))
        changes = [change for change in self._changes if change.field in fields]
        if changes:
            changed = " and ".join(dict.fromkeys(_WORDS.get(c.field, c.field) for c in changes))
            signs.append((self._sign_of(changes, changed), changed))
        return signs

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
        each = ", for each sub-env if those are what is wrapped" * hasattr(self._env, "num_envs")
        return (
            f"{own} is outside {' and '.join(classes)}, so the {changed} that it reads can differ "
            f"from the env's own, and a rule may hold wrongly; put {own} inside, as in "
            f"{order}{each}; {if_meant}"
        )


def _note_uses(sources: SignalSources) -> Labels:
    """Tell `sources.reads` which fields and functions the rules use, and return their names."""
    reads = sources.reads
    functions = reads.by_function
    for name in sources.functions:
        functions.setdefault(name, set())
    rules = sources.rules
    used = rules.labels | rules.numbers if rules else _recorded(sources)
    for name in used:
        if name in functions:
            reads.names.add(name)
            continue
        field = _field_of(name)
        if field or sources.labeller.reads_info:
            reads.fields.add(field or "info")
        if LABELLER in functions and not step_path(name):
            reads.names.add(LABELLER)
    return used


def _recorded(sources: SignalSources) -> Labels:
    """The names that the rules and the definitions read in the end, and those of the functions."""
    named = frozenset([*sources.definitions, *sources.reads.by_function])
    uses = [sources.definitions.expanded(Uses(named, frozenset())), sources.rules]
    return frozenset().union(*(use.labels | use.numbers for use in uses if use))


def _field_of(name: str) -> str:
    """The field of a step that a path or an ending reads, and "" for any other name."""
    path = step_path(name)
    if path is None:
        return name if name in ENDING_LABELS else ""
    return "reward[i]" if path[0] == "reward" and path[1] else path[0]


def _is_atari(env: Any) -> bool:
    """Its steps skip frames as a matter of course, mostly where no wrapper shows it."""
    inner = env.unwrapped
    has_sub_envs = isinstance(inner, SyncVectorEnv | AsyncVectorEnv)
    return "<AtariEnv" in str(inner.call("__str__") if has_sub_envs else inner)


def _rounds(cast: Any, env: Any) -> bool:
    """Whether a `DtypeObservation` loses more than a cast to 32 bits does."""
    if cast is None:  # It is in another process, so only what comes out is known.
        return env.unwrapped.observation_space.dtype not in (np.float32, np.float64)
    own = cast.env.observation_space.dtype
    given = cast.observation_space.dtype
    are_whole = own.kind in "biu" and given.kind in "iu"  # A space refuses bounds that overflow.
    return not (are_whole or given in (own, np.float32, np.float64))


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


def _has_own_step(kind: type) -> bool:
    step = defined_by(kind, "step")
    return not step.startswith(_KNOWN) and step not in HARMLESS


def _at_risk(kind: type) -> set[str]:
    """The fields that code which is not known here could change."""
    if _has_own_step(kind):
        return _FIELDS
    is_own_reward = hasattr(kind, "reward") and not defined_by(kind, "reward").startswith(_KNOWN)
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
