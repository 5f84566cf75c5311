"""Checking that a toy-text env, with its wrappers, behaves as its transition table `P` says."""

from collections.abc import Iterator
from typing import Any

from rsa_sim.errors import RsaError, brief

# Classes go by package and name, so that none of those packages has to be imported.
_TAXI = "gymnasium.TaxiEnv"
_SAMPLE_THE_TABLE = {"gymnasium.CliffWalkingEnv", "gymnasium.FrozenLakeEnv", _TAXI}
HARMLESS = {
    "gymnasium.Autoreset",
    "gymnasium.HumanRendering",
    "gymnasium.OrderEnforcing",
    "gymnasium.PassiveEnvChecker",
    "gymnasium.RecordEpisodeStatistics",
    "gymnasium.RecordVideo",
    "gymnasium.RenderCollection",
    "gymnasium.TimeLimit",
    "gymnasium.Wrapper",
    "minari.DataCollector",
    "stable_baselines3.Monitor",
}
_CHANGE_REWARDS = {"gymnasium.NormalizeReward", "gymnasium.RewardWrapper"}
# These change the dynamics, unless the attribute has the value given here.
_CHANGE_DYNAMICS = {
    "gymnasium.DelayObservation": ("delay", 0),
    "gymnasium.MaxAndSkipObservation": ("_skip", 1),
    "gymnasium.RepeatAction": ("num_repeats", 1),
    "gymnasium.StickyAction": ("repeat_action_probability", 0),
    "stable_baselines3.MaxAndSkipEnv": ("_skip", 1),
    "stable_baselines3.StickyActionEnv": ("action_repeat_probability", 0),
}
_FIX = "pass env.unwrapped to model the bare env, or build a LabelledMDP from a graph"


def warning_about(env: Any) -> str | None:
    """A warning if the env may differ from its table. One that is known to differ is refused."""
    inner: Any = getattr(env, "unwrapped", None)
    if not hasattr(inner, "P") or not hasattr(inner, "initial_state_distrib"):
        raise RsaError(
            f"{brief(env)} has no table P and initial_state_distrib, as toy-text envs do"
        )
    if getattr(inner, "fickle_passenger", False):
        raise RsaError("fickle_passenger is not in the table P, so the model would be wrong")
    if (env.observation_space, env.action_space) != (inner.observation_space, inner.action_space):
        raise RsaError("a wrapper changes the env's observations or actions, which P does not show")
    causes = [
        f"the wrapper {type(wrapper).__name__} {change}"
        for wrapper in _wrappers(env)
        if (change := _change_by(wrapper))
    ]
    fix = _FIX
    if own := [name for name in ("step", "reset") if _author(inner, name) not in _SAMPLE_THE_TABLE]:
        causes.append(f"{type(inner).__name__} has its own {' and '.join(own)}")
        fix = "check that P and initial_state_distrib say all that it does, by comparing rollouts"
    if not causes:
        return None
    said = ", and ".join(dict.fromkeys(causes))
    return f"from_gymnasium reads only the table P, but {said}, so the model may be wrong; {fix}"


def offers_mask(inner: Any) -> bool:
    """Whether agents get the env's `action_mask` in `info`. Gymnasium's lakes never pass one on."""
    return hasattr(inner, "action_mask") and (
        _author(inner, "step") not in _SAMPLE_THE_TABLE - {_TAXI}
    )


def _wrappers(env: Any) -> Iterator[Any]:
    inner = env.unwrapped
    while env is not inner:
        yield env
        env = getattr(env, "env", inner)


def _change_by(wrapper: Any) -> str | None:
    for name in _CHANGE_DYNAMICS.keys() & map(class_name, type(wrapper).__mro__):
        attribute, neutral = _CHANGE_DYNAMICS[name]
        if getattr(wrapper, attribute, None) != neutral:
            raise RsaError(
                f"the wrapper {type(wrapper).__name__} changes the env's dynamics, which the "
                f"table P does not show, so the model would be wrong; {_FIX}"
            )
        if name == class_name(type(wrapper)):
            return None
    authors = {_author(wrapper, "step"), _author(wrapper, "reset")} - HARMLESS
    ours = {author for author in authors if author.startswith("rsa_sim.")}
    if authors - ours - _CHANGE_REWARDS:
        return "may change what the env does"
    options = getattr(wrapper, "_saved_kwargs", {}) if ours else {}
    if options.get("terminate"):
        return "may end episodes early"
    return "changes the rewards" if authors - ours or options.get("penalty") else None


def _author(layer: Any, method: str) -> str:
    """The class whose code runs for a method, or "" if it was set on the object itself."""
    return "" if method in vars(layer) else defined_by(type(layer), method)


def defined_by(kind: type, method: str) -> str:
    """The `class_name` of the class that gives `kind` a method, or "" if it has none."""
    return next((class_name(base) for base in kind.__mro__ if method in vars(base)), "")


def class_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"
