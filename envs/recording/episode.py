"""One running episode, from its reset to its trace."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace, data_of, trusted_trace
from rsa_sim.envs.model_env import ModelEnv, run_of
from rsa_sim.envs.recording.auditor import Auditor, Results
from rsa_sim.envs.recording.inner_wrappers import (
    BEFORE_RULES,
    before_rules,
    is_restorable,
    warn_of_changed_fields,
)
from rsa_sim.envs.recording.readers import Readings, as_floats
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder
from rsa_sim.errors import RsaError, warn, whole_number
from rsa_sim.models.labelling import NO_LABELS, Step

Info = dict[str, Any]

_allocate = object.__new__
# A few resets in mid-episode are ordinary: env checkers make them.
_RESETS_TO_WARN, _RESETS_TO_WARN_AT_CLOSE = 5, 3


class Recorder:
    """What the episodes of one wrapper share: the sources, the numbering and the latest traces.

    Given an `auditor`, it has each trace audited. Without `keeps_steps` there are no traces, so
    that an endless episode takes no memory.
    """

    def __init__(
        self, sources: SignalSources, buffer_length: int = 0, *, keeps_steps: bool = True
    ) -> None:
        self.sources, self.keeps_steps = sources, keeps_steps
        self.traces: deque[Trace] = deque(
            maxlen=whole_number(buffer_length, "buffer_length", least=0)
        )
        self.auditor: Auditor | None = None
        self.episodes: list[Episode] = []
        self.number = 0  # Of the episode that ends next. An env's agents share one.
        self.ended_count = 0
        self._cut_count = self._cutting_resets = 0
        self._has_warned = self._has_warned_of_changes = False

    def check_wrappers(self, env: Any, own_name: str) -> None:
        """Warn if a wrapper inside `env` changes what is read."""
        fields = self.sources.fields_read
        self._has_warned_of_changes = warn_of_changed_fields(env, fields, own_name)

    def warn_of_lost_reward(self) -> None:
        reads_reward = not self.sources.fields_read.isdisjoint(["reward", "reward[i]"])
        if reads_reward and not self._has_warned_of_changes:
            self._has_warned_of_changes = True
            warn(
                "a wrapper changes the reward after MonitorRules has taken its penalty, so the "
                "rules outside it cannot read the env's own reward, and may hold wrongly; put "
                "their wrapper directly around MonitorRules"
            )

    def new_episode(
        self, env: Any = None, place: str = "", step_type: type[Step] = Step, agent: Any = None
    ) -> Episode:
        """`env` becomes `step.env`, and `place`, such as "env 2, ", starts each error."""
        self.episodes.append(Episode(self, env, place, step_type, agent))
        return self.episodes[-1]

    def remove(self, episode: Episode) -> None:
        episode.interrupt()
        self.episodes.remove(episode)

    def interrupt(self) -> None:
        for episode in self.episodes:
            episode.interrupt()

    def interrupt_for_reset(self, episodes: Iterable[Episode] | None = None) -> None:
        """Interrupt these episodes, or all, and warn if that is how most of them end."""
        before = self.ended_count
        for episode in self.episodes if episodes is None else episodes:
            episode.interrupt()
        if self.ended_count > before:
            self._cut_count += self.ended_count - before
            self._cutting_resets += 1
            self._warn_if_mostly_cut(_RESETS_TO_WARN)

    def report(self) -> None:
        """Give the warnings that were waiting for more episodes, as none will come."""
        self.sources.labeller.report()
        if self.auditor:
            self.auditor.warnings.report()
        self._warn_if_mostly_cut(_RESETS_TO_WARN_AT_CLOSE)

    def _warn_if_mostly_cut(self, least_resets: int) -> None:
        is_most = 2 * self._cut_count > self.ended_count
        if is_most and self._cutting_resets >= least_resets and not self._has_warned:
            self._has_warned = True
            warn(
                f"{self._cut_count} of {self.ended_count} episodes so far were interrupted by "
                "reset(), and count for no rule. If a TimeLimit or another wrapper outside the "
                "rule wrapper ends them, put the rule wrapper outside it"
            )


class Episode:
    """The successive episodes of one env or agent: `begin`, `add` each step, `end`, and again.

    Whatever is kept of a step is taken from it at once, as envs reuse their arrays and dicts.
    """

    def __init__(
        self, recorder: Recorder, env: Any, place: str, step_type: type[Step], agent: Any
    ) -> None:
        self._agent = agent
        self._recorder, self._env, self._place, self._step_type = recorder, env, place, step_type
        self._sources, self._runs_model = recorder.sources, isinstance(env, ModelEnv)
        self._label = recorder.sources.labeller.label
        self.readings: Readings | None = None
        self._take_obs: Callable[[Any], None] | None = None  # Where nothing needs a whole step.
        self._is_set_up = False
        self._steps: list[Labels] | deque[Labels] = [] if recorder.keeps_steps else deque(maxlen=0)
        self._total_reward = 0.0
        self._has_total = True
        # The env's own `truncated`, if a MonitorRules has set `terminated` at the last step.
        self._truncated_when_stopped: bool | None = None
        self.tape: ReplayRecorder | None = None  # Set to log what a replay needs.
        self.length = 0
        self.is_running = False
        self.latest: Trace | None = None  # The last one that ended.

    def begin(
        self,
        obs: Any,
        info: Info,
        reward: Any = 0.0,
        terminated: bool = False,
        truncated: bool = False,
    ) -> Labels:
        """Start from what a reset or an agent's birth gave, and return the labels of step 0."""
        if not self._is_set_up:
            self._set_up(obs, info)
        if self.readings is not None:
            self.readings.clear()
        self._steps.clear()
        self.length, self._total_reward, self._has_total = 0, 0.0, True
        self.is_running, self._truncated_when_stopped = True, None
        for function in self._sources.watched:
            function.see_begin(self)
        return self.add(obs, info, None, reward, terminated, truncated)

    def add(
        self, obs: Any, info: Info, action: Any, reward: Any, terminated: bool, truncated: bool
    ) -> Labels:
        """Record what an action led to, and return its labels."""
        if self.tape is not None:
            self.tape.after(obs, reward)
        if BEFORE_RULES in info:
            reward, terminated = self._undo_monitor(info, reward, terminated, truncated)
        try:
            if self._take_obs is not None and "labels" not in info:
                labels = NO_LABELS
                self._take_obs(obs)
            else:
                # This runs at every step of training, and `Step(...)` takes twice as long.
                step = _allocate(self._step_type)
                step.obs = obs
                step.info = info
                step.action = action
                step.reward = reward
                step.terminated = terminated
                step.truncated = truncated
                step.env = self._env
                step.agent = self._agent
                labels = self._label(step)
                if self.readings is not None:
                    self.readings.take(step)
        except RsaError as error:
            raise self.stopped_by(error, self.length) from error.__cause__
        self._steps.append(labels)
        self.length += 1
        if type(reward) is float:
            self._total_reward += reward
        else:
            self._add_reward(reward)
        return labels

    def stopped_by(self, error: RsaError, step: int) -> RsaError:
        """Interrupt, and give the error its place. With a step missing, a rule could seem kept."""
        place = f"{self._place}episode {self._recorder.number}, step {step}"
        self._recorder.interrupt()  # The wrapper's other episodes lose this step too.
        if self.readings:
            self.readings.clear()
        return RsaError(f"{place}: {error}")

    def end(self, ended: str) -> Results:
        """Store the trace, and return each rule's result if there is an auditor."""
        recorder, self.is_running = self._recorder, False
        results: Results = {}
        number = recorder.number
        if self._truncated_when_stopped and ended == "terminated":
            ended = "truncated"
        try:
            if recorder.auditor:
                raw = self._raw_trace(ended)
                self.latest, results = recorder.auditor.record(raw, number, self._agent)
                recorder.traces.append(self.latest)
            elif recorder.keeps_steps:
                self.latest = self.trace(ended)
                recorder.traces.append(self.latest)
        except RsaError:
            self._count_end()
            recorder.interrupt()
            raise
        self._count_end()
        return results

    def interrupt(self) -> None:
        if self.is_running and self.length > 1:  # With no action yet, it is not an episode.
            self.end("interrupted")
        self.is_running = False

    def trace(self, ended: str | None = None) -> Trace:
        """The steps so far."""
        return self._sources.with_defined_labels(self._raw_trace(ended))

    def _set_up(self, obs: Any, info: Info) -> None:
        sources = self._sources
        sources.see_reset(info)
        self._label = sources.labeller.label
        if sources.readers:
            own = sources.labeller.unnested(obs)
            self.readings = Readings(sources.readers, own)
            if self.readings.needs_obs_alone and sources.labeller.has_no_source and own is obs:
                self._take_obs = self.readings.take_obs
        self._is_set_up = True

    def _undo_monitor(
        self, info: Info, reward: Any, terminated: bool, truncated: bool
    ) -> tuple[Any, bool]:
        """The env's own reward and `terminated`, at a step that a `MonitorRules` has changed."""
        if not is_restorable(info[BEFORE_RULES], reward):
            self._recorder.warn_of_lost_reward()
        own_reward, own_terminated = before_rules(info, reward, terminated)
        if terminated and not own_terminated:
            self._truncated_when_stopped = bool(truncated)
        return own_reward, own_terminated

    def _count_end(self) -> None:
        self._recorder.number += self._agent is None
        self._recorder.ended_count += 1

    def _raw_trace(self, ended: str | None) -> Trace:
        """Without its defined labels."""
        number = self._recorder.number
        trace = trusted_trace(
            tuple(self._steps),
            labels=self._sources.labeller.vocabulary,
            name=str(number) if self._agent is None else f"{number}/{self._agent}",
            ended=ended,
            total_reward=self._total_reward if self._has_total else None,
        )
        if not self._sources.is_plain:
            self._sources.attach(trace, self.readings.signals(self.length) if self.readings else {})
        if self._truncated_when_stopped is not None and ended == "terminated":
            _declare_absent(trace, "terminated")
        if self.tape is not None and ended:
            data_of(trace).replay = self.tape.as_json(self.length, self._sources.shadowed_paths)
        if self._runs_model:
            _add_run(trace, self._env)
        return trace

    def _add_reward(self, reward: Any) -> None:
        """As a Python float, since a sum of float32 would drift."""
        try:
            if isinstance(reward, tuple | list | np.ma.MaskedArray):
                reward = as_floats(reward)
            if getattr(reward, "size", 0) == 1:
                reward = reward.item()
            self._total_reward += float(reward)
        except (TypeError, ValueError):  # A vector of rewards has no one total.
            self._has_total = False


def ending(terminated: Any) -> str:
    """How an episode ended. Where both flags are set, it terminated."""
    return "terminated" if terminated else "truncated"


def _declare_absent(trace: Trace, label: str) -> None:
    """Make a name a label of the trace, so that rules do not take its value from `ended`."""
    if trace.labels is None:
        data_of(trace).given = {**data_of(trace).given, label: None}
    else:
        trace.labels |= {label}


def _add_run(trace: Trace, env: ModelEnv) -> None:
    """Name the states and actions, unless a wrapper has skipped or added steps."""
    model, run = env.model, run_of(env)
    if len(run.path) == len(trace):
        trace.states = tuple(map(model.states.__getitem__, run.path))
        trace.actions, data_of(trace).model = tuple(run.actions), model
