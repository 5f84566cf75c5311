"""Looking at the env that a wrapper is given: its kind, its own labels, and what it returns."""

import sys
from typing import Any

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from rsa_sim.engine.definitions import Definitions
from rsa_sim.engine.rules import Rules, RuleSet
from rsa_sim.engine.steps import Labels
from rsa_sim.envs.model_env import ModelEnv
from rsa_sim.envs.object_parts import own_attribute
from rsa_sim.envs.recording.field_reads import FieldReads
from rsa_sim.envs.recording.shared_state import watched_labels
from rsa_sim.envs.recording.signal_sources import SignalSources, StepDefine
from rsa_sim.errors import Cause, RsaError, brief
from rsa_sim.models.labelling import Labeller, LabelsLike, imported
from rsa_sim.models.model import structure_of

_CHANGE_NOTHING = (OrderEnforcing, PassiveEnvChecker, TimeLimit)
_UNSTABLE = ("mjWARN_BADQPOS", "mjWARN_BADQVEL", "mjWARN_BADQACC")


def sources_for(
    env: Any,
    labels: LabelsLike,
    rules: Rules | RuleSet | None = None,
    define: StepDefine | Definitions | None = None,
    vocabulary: Labels | None = None,
) -> SignalSources:
    """An env that runs a model has the model's vocabulary, unless labels or another are given."""
    if isinstance(labels, str):
        labels = imported(labels, "labels")
    is_batch = isinstance(env, gymnasium.vector.VectorEnv)
    reads = FieldReads()
    is_bare = not is_batch and all(type(wrapper) in _CHANGE_NOTHING for wrapper in wrappers(env))
    labeller = Labeller(
        labels if is_bare else reads.watching(labels), _nesting(env.observation_space)
    )
    if vocabulary is not None:
        labeller.declare(vocabulary)
    elif labels is None:
        model = _model_behind(env)
        if model:
            labeller.declare(structure_of(model).vocabulary)
    # A trace has one sub-env's actions.
    actions = getattr(env, "single_action_space", None) if is_batch else env.action_space
    spaces = {"obs": env.observation_space, "action": actions}
    return SignalSources(labeller, rules, define, spaces, reads, watched_labels(labels))


def _nesting(space: Any) -> int:
    """How many times `MonitorRules` has put the observation in a dict."""
    keys = set(space.keys()) if isinstance(space, gymnasium.spaces.Dict) else None
    return 1 + _nesting(space["observation"]) if keys == {"observation", "rules"} else 0


def _model_behind(env: Any) -> Any:
    """The model of an env, or of a vector's sub-envs, unless a user's wrapper may add labels."""
    inner = env.unwrapped
    if any(not type(w).__module__.startswith(("gymnasium.", "rsa_sim.")) for w in wrappers(env)):
        return None
    if isinstance(inner, gymnasium.vector.SyncVectorEnv):
        models = [_model_behind(sub_env) for sub_env in inner.envs]
    elif isinstance(inner, gymnasium.vector.AsyncVectorEnv) and inner.spec:
        is_ours = str(inner.spec.entry_point).startswith("rsa_sim.envs")
        is_model = is_ours and all("<ModelEnv" in text for text in inner.call("__str__"))
        is_plain = is_model and "wrappers" not in inner.spec.kwargs
        models = list(inner.get_attr("model")) if is_plain else [None]
    else:
        models = [inner.model if isinstance(inner, ModelEnv) else None]
    is_shared = all(models) and len({structure_of(m).vocabulary for m in models if m}) == 1
    return models[0] if is_shared else None


def single_env(env: Any) -> gymnasium.Env[Any, Any]:
    if not isinstance(env, gymnasium.Env):
        hint = (
            "ModelEnv makes one of a model, and rsa_sim.envs.vector.AuditRules takes a vector env"
        )
        if isinstance(env, str):
            hint = "gymnasium.make makes one of an id"
        elif any(kind.__module__.startswith("pettingzoo.") for kind in type(env).__mro__):
            hint = "rsa_sim.envs.pettingzoo.AuditRules takes a PettingZoo env"
        raise RsaError(f"expected a single Gymnasium env, not {brief(env)}; {hint}")
    return env


def resets_itself(env: Any) -> bool:
    """Whether the step after an episode's end is the next one's reset."""
    return any(isinstance(wrapper, gymnasium.wrappers.Autoreset) for wrapper in wrappers(env))


def wrappers(env: Any) -> list[Any]:
    """The wrappers around an env, outermost first."""
    return [env, *wrappers(env.env)] if env is not env.unwrapped and hasattr(env, "env") else []


def refuse_taken(key: str, info: Any, option: str) -> None:
    if key in info:
        raise RsaError(f"info already has the key {brief(key)}; pass another name as {option}=")


def misshapen(transition: Any) -> RsaError:
    """The error for a `step` that did not return Gymnasium's five values."""
    adapters = {
        4: "; that is old Gym's form, which shimmy.GymV21CompatibilityV0 converts",
        6: "; Safety-Gymnasium adds a cost, which "
        "safety_gymnasium.wrappers.SafetyGymnasium2Gymnasium moves into info",
    }
    return RsaError(
        f"the env's step() returned {len(transition)} values, not Gymnasium's five"
        + adapters.get(len(transition), "")
    )


def instability(env: Any) -> tuple[Cause, ...]:
    """MuJoCo puts a body back at its start when its numbers overflow, and the episode goes on."""
    mujoco = sys.modules.get("mujoco")  # An env that uses it has imported it.
    if mujoco is None:
        return ()
    data = own_attribute(env, "data")
    if not isinstance(data, mujoco.MjData):
        return ()
    if not any(data.warning[getattr(mujoco.mjtWarning, name)].number for name in _UNSTABLE):
        return ()
    sign = "MuJoCo's simulation became unstable and began anew within an episode"
    return (Cause(f"{sign}, which can hide a fall; use milder physics, or a smaller timestep"),)
