"""Recording each episode as a trace."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace
from rsa_sim.envs.bookkeeping import (
    buffer,
    ending,
    episode_trace,
    labeller_for,
    placed,
    resets_itself,
    single_env,
)
from rsa_sim.envs.model_env import ModelEnv
from rsa_sim.errors import RsaError, warn
from rsa_sim.models.labelling import LabelsLike, Step

Env = gymnasium.Env[Any, Any]
Info = dict[str, Any]
Transition = tuple[Any, SupportsFloat, bool, bool, Info]


class RecordTrace(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Keeps `trace`, the running episode, and `traces`, the latest that ended.

    `labels` is a mapping from label to predicate, a function that returns a step's labels, or
    its name as "module:function"; left out, it is `info["labels"]`. Each gets a `Step`.
    """

    def __init__(self, env: Env, labels: LabelsLike = None, buffer_length: int = 100) -> None:
        # A copy of a labeller would no longer see the objects that it closes over.
        RecordConstructorArgs.__init__(
            self, labels=labels, buffer_length=buffer_length, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, single_env(env))
        self.traces = buffer(buffer_length)
        self._labeller, self._inner = labeller_for(env, labels), env.unwrapped
        self._resets_itself = resets_itself(env)
        self._steps: list[Labels] = []  # Empty between episodes.
        self._reward: Any = 0.0
        self._episodes = 0
        self._latest: Trace | None = None
        self._warned = False

    @property
    def trace(self) -> Trace | None:
        """The running episode; between episodes, the one that just ended."""
        return self._as_trace(None) if self._steps else self._latest

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        self._interrupt()
        obs, info = self.env.reset(seed=seed, options=options)
        self._begin(obs, info)
        return obs, info

    def step(self, action: Any) -> Transition:
        obs, reward, terminated, truncated, info = transition = self.env.step(action)
        if not self._steps:
            self._outside_an_episode(obs, info)
            return transition
        try:
            self._steps.append(
                self._labeller.label(
                    Step(obs, info, action, reward, terminated, truncated, self._inner)
                )
            )
        except RsaError as error:
            raise self._mislabelled(error) from error.__cause__
        self._reward += reward if type(reward) is float else _widened(reward)
        if terminated or truncated:
            return (
                obs,
                reward,
                terminated,
                truncated,
                self._end(ending(terminated, truncated), info),
            )
        return transition

    def close(self) -> None:
        try:
            self._interrupt()
        finally:
            super().close()
        self._labeller.report()

    def _begin(self, obs: Any, info: Info) -> None:
        try:
            self._steps = [self._labeller.label(Step(obs, info, env=self._inner))]
            self._reward = 0.0
        except RsaError as error:
            raise self._mislabelled(error) from error.__cause__

    def _end(self, ended: str | None, info: Info) -> Info:
        """Store the episode, and return the last step's info."""
        self._latest = self._as_trace(ended)
        self.traces.append(self._latest)
        self._steps = []
        self._episodes += 1
        return info

    def _interrupt(self) -> None:
        if len(self._steps) > 1:  # With no action yet, it is not an episode.
            self._end("interrupted", {})
        self._steps = []

    def _mislabelled(self, error: RsaError) -> RsaError:
        """The episode stops here: with a step missing, it could seem to keep a rule."""
        located = placed(error, f"episode {self._episodes}, step {len(self._steps)}")
        self._interrupt()
        return located

    def _outside_an_episode(self, obs: Any, info: Info) -> None:
        if self._resets_itself and self._latest and self._latest.ended != "interrupted":
            self._begin(obs, info)
        elif not self._warned:
            self._warned = True
            warn(
                "step() was called outside an episode, and is not recorded; "
                "call reset() on the wrapper first"
            )

    def _as_trace(self, ended: str | None) -> Trace:
        trace = episode_trace(
            self._steps, self._labeller.vocabulary, self._episodes, ended, self._reward
        )
        inner = self._inner
        if isinstance(inner, ModelEnv) and len(inner._path) == len(self._steps):
            trace.states = tuple(map(inner.model.states.__getitem__, inner._path))
            trace.actions, trace._model = tuple(inner._actions), inner.model
        return trace


def _widened(reward: Any) -> Any:
    """A sum of float32 rewards would drift."""
    return reward.item() if getattr(reward, "size", 0) == 1 else reward
