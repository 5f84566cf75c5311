"""What the single and the vector wrappers do alike when an episode ends."""

from collections import deque
from typing import Any

import gymnasium

from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.rules import Rules, likely_meant, prepare, unseen_caution
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace, trusted_trace
from rsa_sim.engine.verdicts import verdicts
from rsa_sim.envs.model_env import ENTRY_POINT, ModelEnv
from rsa_sim.errors import RsaError, brief, warn, whole_number
from rsa_sim.files.log_writer import LogWriter
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import Labeller, LabelsLike

_PATIENCE = 100


def labeller_for(env: Any, labels: LabelsLike) -> Labeller:
    """With the scenario's vocabulary, where the labels come straight from one."""
    labeller = Labeller(labels, _nesting(env.observation_space))
    if labels is None and (model := _model_behind(env)):
        labeller.vocabulary = model._vocabulary
    return labeller


def _nesting(space: Any) -> int:
    """How many times `MonitorRules` has put the observation in a dict."""
    is_nested = isinstance(space, gymnasium.spaces.Dict) and space.keys() == {
        "observation",
        "rules",
    }
    return 1 + _nesting(space["observation"]) if is_nested else 0


def _model_behind(env: Any) -> Any:
    """The model of an env, or of a vector's sub-envs, unless a user's wrapper may add labels."""
    inner = env.unwrapped
    if any(not type(w).__module__.startswith(("gymnasium.", "rsa_sim.")) for w in wrappers(env)):
        return None
    if isinstance(inner, gymnasium.vector.SyncVectorEnv):
        models = [_model_behind(sub_env) for sub_env in inner.envs]
    elif isinstance(inner, gymnasium.vector.AsyncVectorEnv) and inner.spec:
        is_plain = inner.spec.entry_point == ENTRY_POINT and "wrappers" not in inner.spec.kwargs
        models = list(inner.get_attr("model")) if is_plain else [None]
    else:
        models = [inner.model if isinstance(inner, ModelEnv) else None]
    return models[0] if all(m and m._vocabulary == models[0]._vocabulary for m in models) else None


def single_env(env: Any) -> gymnasium.Env[Any, Any]:
    if not isinstance(env, gymnasium.Env):
        raise RsaError(
            f"expected a single Gymnasium env, not {brief(env)}; ModelEnv makes one of a model, "
            "and rsa_sim.envs.vector.AuditRules takes a vector env"
        )
    return env


def resets_itself(env: Any) -> bool:
    """Whether the step after an episode's end is the next one's reset."""
    return any(isinstance(wrapper, gymnasium.wrappers.Autoreset) for wrapper in wrappers(env))


def wrappers(env: Any) -> list[Any]:
    return [env, *wrappers(env.env)] if env is not env.unwrapped and hasattr(env, "env") else []


def ending(terminated: Any, truncated: Any) -> str | None:
    return "terminated" if terminated else "truncated" if truncated else None


def episode_trace(
    steps: list[Labels], vocabulary: Labels | None, number: int, ended: str | None, reward: Any
) -> Trace:
    try:
        total = float(reward)
    except (TypeError, ValueError):  # A vector of rewards.
        total = None
    return trusted_trace(
        tuple(steps), labels=vocabulary, name=str(number), ended=ended, total_reward=total
    )


def buffer(length: int) -> deque[Trace]:
    return deque(maxlen=whole_number(length, "buffer_length", least=0))


def placed(error: RsaError, place: str) -> RsaError:
    """A labeller's error with its episode and step, and still with its cause."""
    located = RsaError(f"{place}: {error}")
    located.__cause__ = error.__cause__
    return located


def refuse_taken(key: str, info: Any, option: str) -> None:
    if key in info:
        raise RsaError(f"info already has the key {brief(key)}; pass another name as {option}=")


class Spelling:
    """Checks the rules' labels against a vocabulary, or else watches for them to occur."""

    def __init__(self, rules: Rules, vocabulary: Labels | None) -> None:
        self.rules = prepare(rules)
        self.rules.check_vocabulary(vocabulary)
        for caution in self.rules.cautions():
            warn(caution)
        self.awaited = set(self.rules.labels if vocabulary is None else ())
        self._seen: set[str] = set()
        self._episodes = 0

    def observe(self, seen: Labels) -> None:
        """After an episode. A near miss is reported at once, a rare label only in the end."""
        self._episodes += 1
        self._seen |= seen
        self.awaited -= seen
        if self._episodes >= _PATIENCE:
            self.report()
        else:
            others = seen - self.rules.labels
            self._warn({label for label in self.awaited if likely_meant(label, others)})

    def report(self) -> None:
        if self._episodes:
            self._warn(set(self.awaited))

    def _warn(self, labels: set[str]) -> None:
        for label in sorted(labels):
            self.awaited.remove(label)
            warn("so far, " + unseen_caution(label, self._seen))


class Auditor:
    def __init__(self, rules: Rules, vocabulary: Labels | None, log: PathLike | None) -> None:
        self.spelling = Spelling(rules, vocabulary)
        self._rules = self.spelling.rules
        self._log = None if log is None else LogWriter(log)

    def record(self, trace: Trace) -> dict[str, dict[str, Any]]:
        """Log an ended episode, and return what goes into `info`."""
        found = verdicts(self._rules, trace)
        if self._log:
            self._log.write(Assessment(self._rules, trace, found))
        if self.spelling.awaited:
            self.spelling.observe(trace._seen())
        return dict(zip(self._rules.names, map(brief_record, found), strict=True))

    def assessments(self, traces: deque[Trace]) -> list[Assessment]:
        return [Assessment(self._rules, trace) for trace in traces]
