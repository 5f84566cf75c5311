"""Wrappers between the env and a rule wrapper, which change the values that the rules read.

`MonitorRules` notes in `info` what it changed, so that can be undone. A wrapper that normalises
or clips what the rules read is refused, and any other withholds the pass.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim.engine.definitions import Uses
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.field_reads import LABELLER
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.recording.step_watch import may_mislead, reward_watch
from rsa_sim.errors import RsaError
from rsa_sim.logic.names import step_path

BEFORE_RULES = "before_rules"  # The key of the note in `info`.
_IF_MEANT = "if the rules are about the changed values, set part_of_task = True on that wrapper"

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
        self._layers = list(_class_names(env))
        self._is_vector = hasattr(env, "num_envs")
        self._own_name = own_name
        self._doubt = doubt
        self._reads = sources.reads
        self._seen_changes: dict[str, str] = {}  # By field, the sign of a change at some step.
        _note_uses(sources)
        self._reads.watched |= {field for field in _CHANGERS if self._changers({field})}
        self.check()
        may_read_reward = "reward" in self._reads.fields or self._reads.names
        is_known = self._changers({"reward"})
        self.reward_watch = reward_watch(env) if may_read_reward and not is_known else None

    def check(self) -> None:
        """Call this again when a function has read another field."""
        fields = self._reads.fields
        changers = self._changers(fields)
        if changers:
            sign = f"{self._sign_of(changers)}; {_IF_MEANT}"
            if any(re.search(_REFUSED, " ".join(names)) for names, _ in changers):
                raise RsaError(sign)
            self._doubt(sign, sign)
        else:
            for field in fields.intersection(self._seen_changes):
                self._doubt(self._seen_changes[field], "reward")
        self._reads.watched -= fields
        self._reads.has_grown = False

    def see_reward(self, reward: Any) -> None:
        """Compare a step's reward with the one that `reward_watch` saw."""
        if self.reward_watch and self.reward_watch.differs(reward):
            self.reward_watch = None
            self._see_change(
                ["reward"],
                "a wrapper changes the env's reward before the rules read it, so a rule may "
                f"hold wrongly; put the rule wrapper inside it, or leave it out; {_IF_MEANT}",
            )

    def see_penalty(self, note: dict[str, Any], reward: Any) -> None:
        """Compare a step's reward with the one that a `MonitorRules` noted that it gave."""
        if "reward[i]" not in self._seen_changes and not _is_restorable(note, reward):
            self._see_change(
                ["reward", "reward[i]"],
                "a wrapper changes the reward after MonitorRules has taken its penalty, so the "
                "rules outside it cannot read the env's own reward, and may hold wrongly; put "
                "their wrapper directly around MonitorRules",
            )

    def _see_change(self, fields: list[str], sign: str) -> None:
        self._seen_changes |= dict.fromkeys(fields, sign)
        self._reads.watched.add("reward")
        self.check()

    def _changers(self, fields: set[str]) -> list[tuple[list[str], str]]:
        """The class names of each wrapper that changes one of the fields, with that field."""
        return [
            (names, field.removesuffix("[i]"))
            for names in self._layers
            for field in sorted(fields.intersection(_CHANGERS))
            if re.search(_CHANGERS[field], " ".join(names))
        ]

    def _sign_of(self, changers: list[tuple[list[str], str]]) -> str:
        classes = list(dict.fromkeys(names[0] for names, _ in changers))
        changed = " and ".join(dict.fromkeys(field for _, field in changers))
        own = self._own_name
        order = "(".join([*classes, own or "AuditRules"]) + "(env, ...)" + ")" * len(classes)
        if own is None:
            return (
                f"the env is wrapped in {' and '.join(classes)}, so the recorded {changed} can "
                "differ from the env's own, and a rule may hold wrongly; leave out what only "
                f"training needs, or run the agent in a loop of your own, in {order}"
            )
        each = ", for each sub-env if those are what is wrapped" if self._is_vector else ""
        return (
            f"{own} is outside {' and '.join(classes)}, so the {changed} that it reads can differ "
            f"from the env's own, and a rule may hold wrongly; put {own} inside, as in "
            f"{order}{each}"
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
