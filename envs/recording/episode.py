"""Collecting the steps of a running episode, and making a trace of them when it ends."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from numbers import Integral
from typing import Any

from numpy import float64

from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace, data_of, trusted_trace
from rsa_sim.engine.trace_data import ANY_OTHER_LABEL, Condition, Doubts, Seeding
from rsa_sim.envs.model_env import ModelEnv, run_of
from rsa_sim.envs.recording.auditor import Auditor, Results
from rsa_sim.envs.recording.clock import Clock
from rsa_sim.envs.recording.delayed_warnings import DelayedWarnings
from rsa_sim.envs.recording.env_checks import instability
from rsa_sim.envs.recording.inner_wrappers import BEFORE_RULES, InnerWrappers, before_rules
from rsa_sim.envs.recording.readers import Readings, plain_reward
from rsa_sim.envs.recording.scenario_note import NOTE, Note, Swap
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder
from rsa_sim.errors import Cause, PlacedError, RsaError, warn, whole_number
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import LATE_LABELS, NO_LABELS, Step

Info = dict[str, Any]

_allocate = object.__new__
# A few resets in mid-episode are ordinary: env checkers make them.
_RESETS_TO_WARN = 5
_RESETS_TO_WARN_AT_CLOSE = 3


class Recorder:
    """What the episodes of one wrapper share: the sources, the numbering and the latest traces.

    Args:
        env: The env, whose wrappers are checked for changes to what the rules read.
        sources: Where the values of names come from.
        buffer_length: How many traces to keep.
        wrapper_name: The class of the rule wrapper, if one records.
        dt: The seconds that a step lasts, if the user gave them.
    """

    conditions: Mapping[str, Condition] = {}  # Set to give each trace these.
    writer = ""  # Set to tell its traces from those of other recorders.
    place = ""  # Set to stand for "episode N" in errors.

    def __init__(
        self,
        env: Any,
        sources: SignalSources,
        buffer_length: int = 0,
        wrapper_name: str | None = None,
        dt: float | None = None,
    ) -> None:
        self.env = env
        self.clock = Clock(env, dt)
        if sources.rules:
            sources.rules = sources.rules.in_steps(self.clock.of_all(), self.clock.why_none)
        self.sources = sources
        self.warnings = DelayedWarnings(sources)
        self.traces: deque[Trace] = deque(
            maxlen=whole_number(buffer_length, "buffer_length", least=0)
        )
        self.auditor: Auditor | None = None  # Set to have each trace audited.
        self.keeps_steps = True  # Clear it for no traces, so that a long episode takes no memory.
        self.causes: tuple[Cause, ...] = ()  # Each trace that ends from now on has them.
        self._doubted: set[str] = set()  # The keys of the causes.
        self.episodes: list[Episode] = []
        self.number = 0  # Of the episode that ends next. An env's agents share one.
        self.ended_count = 0
        self._interrupted_count = 0
        self._interrupting_resets = 0
        self.inner_wrappers = InnerWrappers(env, sources, wrapper_name, self.doubt)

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
            self._interrupted_count += self.ended_count - before
            self._interrupting_resets += 1
            self._warn_if_mostly_interrupted(_RESETS_TO_WARN)

    def doubt(self, sign: str, key: str = "") -> None:
        """Warn once that steps are recorded wrongly, and withhold the pass of any later audit."""
        if (key or sign) not in self._doubted:
            self._doubted.add(key or sign)
            self.causes += (Cause(sign),)
            warn(self.causes[-1])

    def close(self, close_env: Callable[[], Any]) -> None:
        """Interrupt the episodes, close the env, and give the warnings that were waiting."""
        with ExitStack() as closing:
            if self.auditor:
                closing.callback(self.auditor.close)
            closing.callback(close_env)
            self.interrupt()
        self.sources.labeller.report()
        self.warnings.stop_waiting()
        self._warn_if_mostly_interrupted(_RESETS_TO_WARN_AT_CLOSE)

    def _warn_if_mostly_interrupted(self, least_resets: int) -> None:
        count = self._interrupted_count
        if 2 * count > self.ended_count and self._interrupting_resets >= least_resets:
            self.warnings.warn_once(
                f"{count} of {self.ended_count} episodes so far were interrupted by reset(), and "
                "keep no rule. If a TimeLimit or another wrapper outside the rule wrapper "
                "ends them, put the rule wrapper outside it",
                key="interrupted by reset()",
            )


class Episode:
    """The successive episodes of one env or agent: `begin`, `add` each step, `end`, and again.

    Whatever is kept of a step is taken from it at once, as envs reuse their arrays and dicts.
    """

    def __init__(
        self, recorder: Recorder, env: Any, place: str, step_type: type[Step], agent: Any
    ) -> None:
        self._agent = agent
        self._sub_env = len(recorder.episodes) if agent is None else 0
        self._recorder = recorder
        self._sources = recorder.sources
        self._inner_wrappers = recorder.inner_wrappers
        self._seen_changes = recorder.inner_wrappers.seen
        self._env = env
        self._runs_model = isinstance(env, ModelEnv)
        self._place = place
        self._step_type = step_type
        self._label = recorder.sources.labeller.label
        self.readings: Readings | None = None
        # Set if nothing that is read needs a `Step`, which saves making one.
        self._take_plain: Callable[[Any, Any, Any], None] | None = None
        self._is_set_up = False
        self._steps: list[Labels] | deque[Labels] = [] if recorder.keeps_steps else deque(maxlen=0)
        self._conditions: Mapping[str, Condition] = {}  # Those that a scenario's env has drawn.
        self._total_reward = 0.0
        self._has_total = True
        self._ended_by_monitor = False  # A MonitorRules set `terminated`, and the env did not.
        self._was_truncated = False  # The env's own flag at that step.
        self.tape: ReplayRecorder | None = None  # Set to log what a replay needs.
        self._seeding: Seeding | None = None
        self.length = 0
        self.dt: float | None = None
        self.is_running = False
        self.latest: Trace | None = None  # The last one that ended.

    def see_seed(self, seed: Any, part: int = 0, steps: int = 0) -> None:
        """Call this between a reset and `begin`. With no seed, the latest one still decides."""
        if seed is not None and isinstance(seed, Integral):
            self._seeding = Seeding(int(seed), part, steps)
            self.length = 0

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
        self.dt = self._recorder.clock.dt(self._sub_env)
        if self._seeding and self.length:
            seed, part, steps = self._seeding
            self._seeding = Seeding(seed, part, steps + self.length)
        self.length = 0
        self._total_reward = 0.0
        self._has_total = True
        self.is_running = True
        self._ended_by_monitor = False
        self._label = self._sources.labeller.label
        for function in self._sources.watched:
            function.see_begin(self)
            if function.is_checked:
                self._label = self._sources.checked_labels
        return self.add(obs, info, None, reward, terminated, truncated)

    def add(
        self, obs: Any, info: Info, action: Any, reward: Any, terminated: bool, truncated: bool
    ) -> Labels:
        """Record what an action led to, and return its labels."""
        if NOTE in info and isinstance(info[NOTE], Note):
            obs, action = self._undo_scenario(info[NOTE], obs, action)
        if self.tape is not None:
            self.tape.after(obs, reward)
        if BEFORE_RULES in info:
            reward, terminated = self._undo_monitor(info, reward, terminated, truncated)
        if self._seen_changes and any(self._seen_changes):
            self._inner_wrappers.see_changes()
        try:
            if self._take_plain is not None and "labels" not in info:
                labels = NO_LABELS
                self._take_plain(obs, action, reward)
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
                if self._sources.reads.has_grown:
                    self._inner_wrappers.check()
        except RsaError as error:
            raise self._stopped_by(error) from error.__cause__
        self._steps.append(labels)
        self.length += 1
        if type(reward) is float:
            self._total_reward += reward
        elif type(reward) is float64:
            self._total_reward += float(reward)
        else:
            try:
                self._total_reward += float(plain_reward(reward))  # A float32 sum would drift.
            except (TypeError, ValueError):  # A vector of rewards has no one total.
                self._has_total = False
        return labels

    def _stopped_by(self, error: RsaError) -> RsaError:
        """Interrupt, and give the error its place. With a step missing, a rule could seem kept."""
        episode = self._recorder.place or f"episode {self._recorder.number}"
        place = f"{self._place}{episode}, step {self.length}"
        self._recorder.interrupt()  # The wrapper's other episodes lose this step too.
        if self.readings:
            self.readings.clear()
        return PlacedError(f"{place}: {error}")

    def end(self, ended: str) -> Results:
        """Store the trace, and return each rule's result if there is an auditor."""
        recorder = self._recorder
        self.is_running = False
        if self._ended_by_monitor and self._was_truncated and ended == "terminated":
            ended = "truncated"
        number = recorder.number
        recorder.number += self._agent is None
        recorder.ended_count += 1
        if not recorder.keeps_steps:
            return {}
        try:
            raw = self._raw_trace(ended, number)
            causes = recorder.causes + instability(self._env)
            for function in self._sources.watched:
                causes += function.causes
            if causes:
                data_of(raw).causes = causes
            if recorder.auditor:
                doubts = self._doubts(raw)
                self.latest, results = recorder.auditor.record(raw, number, self._agent, doubts)
            else:
                self.latest = self._finished(raw)
                results = {}
        except RsaError:
            recorder.interrupt()
            raise
        recorder.traces.append(self.latest)
        return results

    def interrupt(self) -> None:
        if self.is_running and self.length > 1:  # With no action yet, it is not an episode.
            self.end("interrupted")
        self.is_running = False

    def trace(self) -> Trace:
        """The steps so far."""
        return self._finished(self._raw_trace(None, self._recorder.number))

    def _finished(self, raw: Trace) -> Trace:
        trace = self._sources.with_defined_labels(raw)
        doubts = self._doubts(raw)
        if doubts:
            data_of(trace).doubt(doubts)
        return trace

    def _doubts(self, raw: Trace) -> Doubts:
        """What may be recorded wrongly, though the run's own rules do not read it."""
        doubts = self._inner_wrappers.doubts(raw) if self._sources.reads.watched else ()
        if self._sources.labeller.has_missed_labels:
            doubts += ((LATE_LABELS, (ANY_OTHER_LABEL,)),)
        return doubts

    def _set_up(self, obs: Any, info: Info) -> None:
        sources = self._sources
        sources.see_reset(info)
        if sources.readers:
            own = sources.labeller.unnested(obs)
            self.readings = Readings(sources.readers, own)
            if self.readings.is_plain and sources.labeller.has_no_source and own is obs:
                self._take_plain = self.readings.take_plain
        self._is_set_up = True

    def _undo_scenario(self, note: Note, obs: Any, action: Any) -> tuple[Any, Any]:
        """The observation that a scenario's env made, and the action that it was given."""
        if note.start:
            self._conditions = note.start.conditions
            if self._env is not None:  # It may have been made anew.
                self._env = self._recorder.env.unwrapped
            if self.tape is not None:
                self.tape.see_scenario(note.start)
        if note.obs:
            obs = self._undone(note.obs, obs, "observation")
        if note.action and self.length:
            action = self._undone(note.action, action, "action")
            if self.tape is not None:
                self.tape.replace_action(action)
        return obs, action

    def _undone(self, swap: Swap, value: Any, what: str) -> Any:
        real = swap.undone(value)
        if real is not None:
            return real
        self._recorder.doubt(
            f"a wrapper changes the {what} between the scenario's env and the rule wrapper, so the "
            "rules cannot read what really happened under the disturbances, and may hold wrongly; "
            "put the rule wrapper directly around the scenario's env"
        )
        return value

    def _undo_monitor(
        self, info: Info, reward: Any, terminated: bool, truncated: bool
    ) -> tuple[Any, bool]:
        """The env's own reward and `terminated`, at a step that a `MonitorRules` has changed."""
        self._inner_wrappers.see_penalty(info[BEFORE_RULES], reward)
        own_reward, own_terminated = before_rules(info, reward, terminated)
        if terminated and not own_terminated:
            self._ended_by_monitor = True
            self._was_truncated = bool(truncated)
        return own_reward, own_terminated

    def _raw_trace(self, ended: str | None, number: int) -> Trace:
        """The trace before its defined labels are added."""
        trace = trusted_trace(
            tuple(self._steps),
            labels=self._sources.labeller.vocabulary,
            name=str(number) if self._agent is None else f"{number}/{self._agent}",
            ended=ended,
            total_reward=self._total_reward if self._has_total else None,
        )
        data = data_of(trace)
        recorder = self._recorder
        data.dt = self.dt
        data.why_no_clock = recorder.clock.why_none
        if not self._sources.is_plain:
            signals, shapes = self.readings.signals(self.length) if self.readings else ({}, {})
            self._sources.attach(trace, signals, shapes)
        if self._ended_by_monitor and ended == "terminated":
            # As a label that never occurs, the name does not take its value from `ended`.
            if trace.labels is None:
                data.given = {**data.given, ended: None}
            else:
                trace.labels |= {ended}
        if self.tape is not None and ended:
            named_like_paths = list(filter(step_path, self._sources.functions))
            data.replay = self.tape.as_json(self.length, named_like_paths)
        if recorder.writer:
            data.writer = recorder.writer
            data.sub_env = self._sub_env
            data.number = number
        if self._agent is not None:
            data.joint_episode = str(number)
        if recorder.conditions or self._conditions:
            data.conditions = {**recorder.conditions, **self._conditions}
        if self._seeding:
            data.seeding = self._seeding
        if self._runs_model:
            _add_run(trace, self._env)
        return trace


def ending(terminated: Any) -> str:
    """How an episode ended. Where both flags are set, it terminated."""
    return "terminated" if terminated else "truncated"


def _add_run(trace: Trace, env: ModelEnv) -> None:
    """Add the model's states and actions, unless a wrapper has skipped or added steps."""
    model = env.model
    run = run_of(env)
    if len(run.path) == len(trace):
        trace.states = tuple(map(model.states.__getitem__, run.path))
        trace.actions = tuple(run.actions)
        data_of(trace).model = model
