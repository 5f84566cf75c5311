"""`RecordTrace`, the wrapper that records each episode of a single env as a trace."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from rsa_sim.engine.trace import Trace
from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.recording.env_checks import misshapen, resets_itself, single_env
from rsa_sim.envs.recording.episode import Info, ending
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.recording.wrapper_parts import KeepsTraces, record_arguments, recorder_for
from rsa_sim.models.labelling import LabelsLike

Env = gymnasium.Env[Any, Any]
Transition = tuple[Any, SupportsFloat, bool, bool, Info]


class RecordTrace(KeepsTraces, gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Records each episode of an env as a `Trace`: the labels that are true at each step.

    Step 0 is the reset, and each action adds a step. A `reset` or `close` in mid-episode ends the
    trace as "interrupted". Put this wrapper outside any `TimeLimit`, or it never sees truncation.

    Args:
        env: A Gymnasium env.
        labels: A mapping from label to predicate, a function that returns a step's labels, or
            that function's name as "module:function". Each is given a `Step`. Left out, the
            labels are the env's own `info["labels"]`, if it gives any.
        buffer_length: How many of the latest traces to keep in `traces`.
        define: As for `AuditRules`. Each path and function in it is recorded as a signal, and each
            condition as a label.
        dt: The seconds that a step lasts, as for `AuditRules`.

    Example:
        >>> import gymnasium
        >>> from rsa_sim.envs import RecordTrace
        >>> lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
        >>> env = RecordTrace(lake, {"hole": lambda step: step.obs == 5})
        >>> _ = env.reset(), env.step(2), env.step(1)  # Right, then down.
        >>> [sorted(labels) for labels in env.trace], env.trace.ended
        ([[], [], ['hole']], 'terminated')
    """

    def __init__(
        self,
        env: Env,
        labels: LabelsLike = None,
        buffer_length: int = 100,
        *,
        define: StepDefine | None = None,
        dt: float | None = None,
    ) -> None:
        record_arguments(self, locals())
        gymnasium.Wrapper.__init__(self, single_env(env))
        self._recorder = recorder_for(self, None, labels, define, buffer_length, dt)
        self._set_up_episode()

    def _set_up_episode(self) -> None:
        self._episode = self._recorder.new_episode(self.env.unwrapped)
        self._resets_itself = resets_itself(self.env)

    @property
    def trace(self) -> Trace | None:
        """The running episode; between episodes, the one that just ended."""
        return self._episode.trace() if self._episode.is_running else self._episode.latest

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the env and begin a trace. One that was running ends as interrupted."""
        if self._episode.is_running:
            self._recorder.interrupt_for_reset()
        if self._episode.tape is not None:
            self._episode.tape.before_reset(seed, options)
        obs, info = self.env.reset(seed=seed, options=options)
        self._episode.see_seed(seed)
        self._begin(obs, info)
        return obs, info

    def step(self, action: Any) -> Transition:
        """Step the env, and add the step to the trace."""
        episode = self._episode
        if episode.tape is not None:
            if episode.is_running:
                episode.tape.before_step(action)
            elif self._resets_itself:
                episode.tape.before_reset()
        sent = action if type(action) is int else as_sent(action)  # It saves a call.
        transition = self.env.step(action)
        if len(transition) != 5:
            raise misshapen(transition)
        obs, reward, terminated, truncated, info = transition
        if not episode.is_running:
            self._outside_an_episode(obs, info)
            return transition
        episode.add(obs, info, sent, reward, terminated, truncated)
        if terminated or truncated:
            return obs, reward, terminated, truncated, self._end(ending(terminated), info)
        return transition

    def close(self) -> None:
        """End a running trace as interrupted, close the env, and give any waiting warnings."""
        self._recorder.close(super().close)

    def _begin(self, obs: Any, info: Info) -> None:
        self._episode.begin(obs, info)

    def _end(self, ended: str, info: Info) -> Info:
        """End the episode, and return its last step's info."""
        self._episode.end(ended)
        return info

    def _outside_an_episode(self, obs: Any, info: Info) -> None:
        latest = self._episode.latest
        if self._resets_itself and latest and latest.ended != "interrupted":
            self._begin(obs, info)
        else:
            self._recorder.warnings.warn_once(
                "step() was called outside an episode, and is not recorded; "
                "call reset() on the wrapper first"
            )
