"""Running a logged episode again, with each step checked against the log."""

import math
from collections.abc import Iterator
from contextlib import closing
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from rsa_sim.engine.steps import as_labels
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.recording.env_checks import single_env, wrappers
from rsa_sim.envs.recording.episode import ending
from rsa_sim.envs.recording.readers import PathReader, Vector
from rsa_sim.envs.rerun.generators import (
    restoring_global_generators,
)
from rsa_sim.envs.rerun.making import Env, EnvRecipe, registered_id
from rsa_sim.envs.rerun.replay_recorder import logged_env
from rsa_sim.errors import RsaError, brief, counted, warn
from rsa_sim.files.log.replay_record import (
    CHECKS,
    SHORT,
    ReplayRecord,
    checksum,
    restored_action,
    restored_options,
)
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import Step, raised
from rsa_sim.redaction import has_hidden, redacted, without_hidden
from rsa_sim.running.repeatability import warn_if_worlds_differ
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.stepping import seeded_episode, seeded_making, steps_of

# Wrappers that change nothing, so that an env which runs the episode again may lack them.
_ONLY_WATCH = {"AuditRules", "Monitor", "RecordEpisodeStatistics", "RecordTrace", "RecordVideo"}
_MALFORMED = (
    msgspec.DecodeError,
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)


def replay(trace: Trace, env: Env | None = None) -> Iterator[Step]:
    """Run a logged episode again, and yield a `Step` for each of its steps, from the reset on.

    Each step is checked against the log before it is yielded, and an `RsaError` names the first
    difference. Call `env.render()` in the loop to watch.

    Args:
        trace: An episode that `AuditRules` or `rsa-sim simulate` logged, from `read_traces`.
        env: An env like the logged one, with the same wrappers. None makes it from the logged id
            and arguments; `step.env.render()` then gives an RGB array.

    Example:
        >>> import gymnasium, tempfile
        >>> from rsa_sim import read_traces
        >>> from rsa_sim.envs import AuditRules, replay
        >>> log = tempfile.mkdtemp() + "/run.jsonl"
        >>> lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
        >>> env = AuditRules(lake, "G !hole", {"hole": lambda step: step.obs == 5}, log=log)
        >>> _ = env.reset(), env.step(2), env.step(1)
        >>> [step.obs for step in replay(next(read_traces(log)))]
        [0, 1, 5]
    """
    episode = LoggedEpisode(trace)
    if env is None:
        return episode.in_new_env(episode.recipe(), with_frames=True)
    given = logged_env(single_env(env))
    if given and given.kwargs is not None and not has_hidden(given.kwargs):
        episode.warn_if_world_varies(EnvRecipe(given.id, given.kwargs))
    return episode.steps(env)


class LoggedEpisode:
    """A logged trace with its replay record. Making one refuses a missing or malformed record.

    Attributes:
        spec: How the episode began. Its env's arguments are in `recipe`.
        actions: Those that the env was given.
    """

    def __init__(self, trace: Trace) -> None:
        if not isinstance(trace, Trace):
            raise RsaError(f"replay takes a trace of a log, from read_traces; not {brief(trace)}")
        self.trace = trace
        self._place = f"trace {brief(trace.name)}"
        try:
            record = msgspec.json.decode(data_of(trace).replay or b"{}", type=ReplayRecord)
            self.actions = list(_actions(record))
            options = restored_options(record)
            self.spec = EpisodeSpec(
                place=self._place,
                seed=record.seed,
                generator=_generator(record.generator) if record.generator else None,
                conditions=trace.conditions,
                options=None if options is None else without_hidden(options),
                disturbances=record.disturbances,
                disturbance_seed=record.disturbance_seed,
                seeds_generators=record.seeds_generators,
            )
        except _MALFORMED as error:
            raise self._refusal(f"its `replay` is not as rsa-sim writes it: {error}") from None
        self.record = record
        self._defined = data_of(trace).definitions
        # The recorder reads the env's own observation and reward from under a MonitorRules.
        self._is_monitored = "MonitorRules" in record.wrappers
        unseen = ("obs", "reward") if self._is_monitored else ()
        self._paths = {}
        for name, values in trace.signals.items():
            path = step_path(name)
            if path and path[0] not in unseen and name not in record.functions:
                self._paths[name] = PathReader(name, *path, space=None), values
        self._info_paths = {n: path for n, path in self._paths.items() if n.startswith("info")}
        if not record.checks:
            raise self._refusal(
                record.unavailable
                or "it has no replay data, which `rsa-sim simulate` and the single-env "
                "AuditRules write to their logs"
            )
        if record.earlier_episodes:
            raise self._refusal(
                "its env carries state from one episode to the next, and had run "
                f"{counted(record.earlier_episodes, 'episode')} before this one"
            )
        if len(self.actions) + 1 != len(trace) or len(record.checks) != len(trace) * CHECKS.size:
            raise self._refusal(
                f"its {counted(len(trace), 'step')}, {counted(len(self.actions), 'action')} and "
                f"{counted(len(record.checks) // CHECKS.size, 'check')} do not go together"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return LoggedEpisode, (self.trace,)

    def recipe(self, name: str | None = None) -> EnvRecipe:
        """How to make the logged env, or the one that --env names."""
        logged = self.record.env
        # The least step limit that allows the whole episode. It replaces the env's own.
        limit = len(self.actions) + (self.trace.ended != "truncated")
        if name is not None:
            return self.as_logged(EnvRecipe(name, step_limit=limit, may_import=True))
        if logged is None or logged.kwargs is None:
            cause = "had no id" if logged is None else "had arguments that a log cannot hold"
            raise self._refusal(f"its env {cause}; give the env, as with --env module:function")
        if has_hidden([logged.kwargs, self.record.options]):
            raise self._refusal(
                "its env had a secret, which a log never holds; give the env, as with "
                "--env module:function"
            )
        return EnvRecipe(logged.id, logged.kwargs, limit, wrappers=logged.wrappers)

    def as_logged(self, given: EnvRecipe) -> EnvRecipe:
        """A user's env, with the arguments and the wrappers that the log has for it."""
        logged = self.record.env
        arguments = replace(given, arguments={}).under(self.record.varied).arguments
        if logged and logged.kwargs is not None and given.registered_as() == logged.id:
            arguments = logged.kwargs
        arguments = without_hidden(arguments)
        return replace(given, arguments=arguments, wrappers=logged.wrappers if logged else ())

    def new_env(self, recipe: EnvRecipe, *, with_frames: bool) -> Env:
        """An env that draws, while it is made, what the logged one drew."""
        self.warn_if_world_varies(recipe)
        with restoring_global_generators(), seeded_making(recipe, self.spec):
            return recipe.make(with_frames=with_frames)

    def in_new_env(self, recipe: EnvRecipe, *, with_frames: bool) -> Iterator[Step]:
        """The checked steps, in an env that is closed after them."""
        with self.new_env(recipe, with_frames=with_frames) as env:
            yield from self.steps(env)

    def warn_if_world_varies(self, recipe: EnvRecipe) -> None:
        consequence = f"{self._place} may replay in another world than it ran in"
        warn_if_worlds_differ(recipe, consequence, is_seeded=self.record.seeds_generators)

    def steps(self, env: Env) -> Iterator[Step]:
        """Take the logged actions in `env`, and yield each step once it is checked."""
        env = single_env(env)
        recorded = self.as_recorded(env)
        actions = deepcopy(self.actions)  # Envs change them.
        steps = steps_of(recorded, self.spec, actions)
        rewards = []
        with restoring_global_generators(), seeded_episode(env, self.spec, {}), closing(steps):
            for number, checks in enumerate(CHECKS.iter_unpack(self.record.checks)):
                if number and checksum(self.actions[number - 1]) & SHORT != checks[2]:
                    raise self.mismatch(number, "its action was changed after it was logged")
                try:
                    step, has_unseeded_info = next(steps)
                    if 0 < number == len(actions):  # This env may have another step limit.
                        is_both = step.truncated and step.terminated
                        step.truncated = self.trace.ended == "truncated" or is_both
                    rewards.append(step.reward)
                    cause = self.difference(step, number, has_unseeded_info, self._paths)
                    if cause and number:  # An older log has each action as the env left it.
                        left = copy(step)
                        left.action = actions[number - 1]
                        cause = self.difference(left, number, False, self._paths) and cause
                    cause = cause or self._other_return(rewards)
                except (Exception, SystemExit) as error:
                    cause = f"the env {raised(error)}"
                    raise self.mismatch(number, cause, recorded) from error
                if cause:
                    raise self.mismatch(number, cause, recorded)
                yield step
        other = self._other_arguments(recorded)
        if other:
            warn(f"{self._place} replays the same, but the env has {other}; it may look different")

    def as_recorded(self, env: Env) -> Env:
        """The env inside the logging `AuditRules`, which would otherwise log the replay too."""
        recorders = [wrapper for wrapper in wrappers(env) if isinstance(wrapper, AuditRules)]
        is_inside = bool(recorders) and type(recorders[0]).__name__ in self.record.wrappers
        return recorders[0].env if recorders and not is_inside else env

    def absent_wrappers(self, env: Env) -> list[str]:
        """Those of the logged env that `env` lacks, and that may change an episode."""
        present = _ONLY_WATCH.union(type(wrapper).__name__ for wrapper in wrappers(env))
        return [name for name in self.record.wrappers if name not in present]

    def difference(
        self, step: Step, number: int, has_unseeded_info: bool, paths: Any = None
    ) -> str | None:
        """How a step differs from the logged one with that number, if it does.

        By default only the `paths` into `info` are read, as the checksums cover all others.
        """
        checks = CHECKS.unpack_from(self.record.checks, number * CHECKS.size)
        for name, (reader, values) in (paths or self._info_paths).items():
            if has_unseeded_info and name in self._info_paths:
                continue
            here = reader.read(step)
            there = float(values[number])
            here = here.values.item() if isinstance(here, Vector) else here
            if here != there and not (math.isnan(here) and math.isnan(there)):
                return f"{name} is {here}, but in the log it is {there}"
        if checksum(step.obs) != checks[0]:
            return f"the observation {' '.join(brief(step.obs).split())} is not the logged one"
        if checksum(step.reward) & SHORT != checks[1]:
            return f"the reward {brief(step.reward)} is not the logged one"
        if self.record.labels_from_info and "labels" in step.info:
            changed = as_labels(step.info["labels"]) ^ self.trace[number]
            changed = changed.difference(self.trace.signals, self._defined)
            if changed:
                return f"the label {brief(min(changed))} is not as in the log"
        ended = ending(step.terminated) if step.terminated or step.truncated else None
        logged = self.trace.ended if number == len(self.actions) else None
        if self._is_monitored and step.truncated and logged == "truncated":
            return None  # The monitor may have terminated it at the same step.
        if ended != logged and (ended, logged) != (None, "interrupted"):
            now, then = (f"was {end}" if end else "went on" for end in (ended, logged))
            return f"the episode {now}, but in the log it {then}"
        return None

    def mismatch(self, number: int, cause: str, env: Env | None = None) -> RsaError:
        """The error for a step that differs. With the `env`, it names the likeliest reason."""
        hint = "" if env is None else self._hint(env)
        return RsaError(f"{self._place} differs from the log at step {number}: {cause}{hint}")

    def _other_return(self, rewards: list[Any]) -> str | None:
        logged = self.trace.total_reward
        is_whole = len(rewards) == len(self.trace)
        if not is_whole or self._is_monitored or logged is None or not math.isfinite(logged):
            return None
        total = sum(float(np.asarray(reward).item()) for reward in rewards)
        if math.isclose(total, logged, abs_tol=1e-9):
            return None
        return f"the return is {total}, but in the log it is {logged}"

    def _hint(self, env: Env) -> str:
        """The likeliest cause of a difference."""
        logged = self.record.env
        given = logged_env(env)
        names = [type(wrapper).__name__ for wrapper in wrappers(env)]
        absent = [name for name in self.record.wrappers if name not in names]
        if absent:
            return (
                f"; the logged env was wrapped in {', '.join(absent)}, so give an env with its "
                "wrappers, as with --env module:function"
            )
        other = self._other_arguments(env)
        if other:
            return f"; the env has {other}"
        if logged and (not given or given.id != logged.id):
            return f"; the logged env is {EnvRecipe(logged.id, logged.kwargs or {})}"
        learning = [name for name in names if name.startswith("Normalize")]
        if learning:
            return f"; {learning[0]} remembers earlier episodes, so put AuditRules inside it"
        if type(env.unwrapped).__module__.startswith("gymnasium.envs.box2d."):
            return "; a Box2D env that has run an episode differs from a new one"
        return ""

    def _other_arguments(self, env: Env) -> str:
        logged = self.record.env
        given = logged_env(env)
        if not logged or not given or logged.kwargs is None or given.kwargs is None:
            return ""
        is_same_env = given.id == logged.id and registered_id(given.id)
        usual = redacted(EnvRecipe(given.id).usual_arguments()) if is_same_env else {}
        ours = usual | logged.kwargs
        theirs = usual | given.kwargs
        return ", ".join(
            f"{key}={brief(theirs[key])} for the logged {brief(ours[key])}"
            for key in logged.kwargs | given.kwargs
            if key in ours and key in theirs and ours[key] != theirs[key]
            if not has_hidden(ours[key])
        )

    def _refusal(self, cause: str) -> RsaError:
        return RsaError(f"{self._place} cannot be replayed: {cause}")


def _actions(record: ReplayRecord) -> Iterator[Any]:
    changes = dict(record.action_types)
    kind = None
    for index, value in enumerate(record.actions):
        kind = changes.get(index, kind)
        yield restored_action(value, kind)


def _generator(state: dict[str, Any]) -> Any:
    generator: Any = (
        np.random.PCG64() if state["bit_generator"] == "PCG64" else np.random.PCG64DXSM()
    )
    numbers = {key: int(text, 16) for key, text in state["state"].items()}
    generator.state = state | {"state": numbers}
    return generator
