"""Running a logged episode again, with each step checked against the log."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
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
from rsa_sim.envs.rerun.generator_search import generators_of_env
from rsa_sim.envs.rerun.generators import (
    restoring_global_generators,
    seed_global_generators,
    seeded,
    seeded_for_making,
)
from rsa_sim.envs.rerun.making import Env, EnvRecipe, how_it_failed
from rsa_sim.envs.rerun.replay_recorder import logged_env, usual_arguments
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
from rsa_sim.models.labelling import Step
from rsa_sim.redaction import has_hidden, without_hidden
from rsa_sim.running.repeatability import warn_if_worlds_differ
from rsa_sim.running.stepping import Transition, transitions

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
        return _in_its_own_env(episode, episode.recipe())
    given = logged_env(single_env(env))
    if given and given.kwargs is not None and not has_hidden(given.kwargs):
        episode.warn_if_world_varies(EnvRecipe(given.id, given.kwargs))
    return episode.steps(env)


def _in_its_own_env(episode: "LoggedEpisode", recipe: EnvRecipe) -> Iterator[Step]:
    with episode.new_env(recipe, with_frames=True) as env:
        yield from episode.steps(env)


class LoggedEpisode:
    """A logged trace with its replay record. Making one refuses a missing or malformed record."""

    def __init__(self, trace: Trace) -> None:
        if not isinstance(trace, Trace):
            raise RsaError(f"replay takes a trace of a log, from read_traces; not {brief(trace)}")
        self.trace, self._place = trace, f"trace {brief(trace.name)}"
        try:
            self.record = record = msgspec.json.decode(
                data_of(trace).replay or b"{}", type=ReplayRecord
            )
            self.actions = list(_actions(record))
            options = restored_options(record)
            self._options = None if options is None else without_hidden(options)
            self._generator = _generator(record.generator) if record.generator else None
        except _MALFORMED as error:
            raise self._refusal(f"its `replay` is not as rsa-sim writes it: {error}") from None
        # The seed of every generator that the env holds, if they were seeded.
        self._generators_seed = record.seed if record.seeds_generators else None
        self._has_unseeded_info = False
        self._defined = data_of(trace).definitions
        # The recorder reads the env's own observation and reward from under a MonitorRules.
        self._is_monitored = "MonitorRules" in record.wrappers
        unseen = ("obs", "reward") if self._is_monitored else ()
        self._paths = {
            name: (PathReader(name, *path, space=None), values)
            for name, values in trace.signals.items()
            if (path := step_path(name)) and path[0] not in unseen and name not in record.functions
        }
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
        arguments = self.record.varied
        if logged and logged.kwargs is not None and given.registered_as() == logged.id:
            arguments = logged.kwargs
        arguments = without_hidden(arguments)
        return replace(given, arguments=arguments, wrappers=logged.wrappers if logged else ())

    def new_env(self, recipe: EnvRecipe, *, with_frames: bool) -> Env:
        self.warn_if_world_varies(recipe)
        seed = self._generators_seed
        seeding = nullcontext() if seed is None else seeded_for_making(recipe, seed)
        with self._seeding_globals(), seeding:
            return recipe.make(with_frames=with_frames)

    def warn_if_world_varies(self, recipe: EnvRecipe) -> None:
        consequence = f"{self._place} may replay in another world than it ran in"
        warn_if_worlds_differ(recipe, consequence, is_seeded=self.record.seeds_generators)

    def steps(self, env: Env) -> Iterator[Step]:
        seed = self._generators_seed
        seeding = (
            nullcontext() if seed is None else seeded(generators_of_env(single_env(env)), seed)
        )
        with self._seeding_globals(), seeding:
            yield from self._checked_steps(env)

    @contextmanager
    def _seeding_globals(self) -> Iterator[None]:
        """Seed the global generators, as a simulation does before making and resetting an env."""
        with restoring_global_generators():
            if self.record.seed is not None:
                seed_global_generators(self.record.seed)
            yield

    def _checked_steps(self, env: Env) -> Iterator[Step]:
        env, rewards = self.as_recorded(single_env(env)), []
        actions = deepcopy(self.actions)  # Envs change them.
        steps = self._unchecked_steps(env, actions)
        for number, checks in enumerate(CHECKS.iter_unpack(self.record.checks)):
            if number and checksum(self.actions[number - 1]) & SHORT != checks[2]:
                raise self._mismatch(number, "its action was changed after it was logged")
            try:
                step = next(steps)
                rewards.append(step.reward)
                cause = self.difference(step, number, self._paths)
                if cause and number:  # An older log has each action as the env left it.
                    left = copy(step)
                    left.action = actions[number - 1]
                    cause = self.difference(left, number, self._paths) and cause
                cause = cause or self._other_return(rewards)
            except (Exception, SystemExit) as error:
                cause = f"the env {how_it_failed(error)}{self._hint(env)}"
                raise self._mismatch(number, cause) from error
            if cause:
                raise self._mismatch(number, cause + self._hint(env))
            yield step
        if other := self._other_arguments(env):
            warn(f"{self._place} replays the same, but the env has {other}; it may look different")

    def as_recorded(self, env: Env) -> Env:
        """The env inside the logging `AuditRules`, which would otherwise log the replay too."""
        recorders = [wrapper for wrapper in wrappers(env) if isinstance(wrapper, AuditRules)]
        is_inside = bool(recorders) and type(recorders[0]).__name__ in self.record.wrappers
        return recorders[0].env if recorders and not is_inside else env

    def transitions(self, env: Env, actions: Iterable[Any], **more: Any) -> Iterator[Transition]:
        """Reset the env as it was logged, and take any actions. Nothing is checked."""
        if self._generator:
            env.unwrapped.np_random = np.random.Generator(deepcopy(self._generator))
        options = deepcopy(self._options)
        is_seeded = self.record.seeds_generators
        space = env.unwrapped.action_space
        seed = self.record.seed
        for values in transitions(
            env, actions, seed, options=options, seeds_spaces=is_seeded, **more
        ):
            # A reset that builds new spaces may put a sample in its info, before they are seeded.
            self._has_unseeded_info = is_seeded and space is not env.unwrapped.action_space
            yield values

    def check(self, env: Env, step: Step, number: int) -> None:
        if cause := self.difference(step, number):
            raise self._mismatch(number, cause + self._hint(env))

    def _unchecked_steps(self, env: Env, actions: list[Any]) -> Iterator[Step]:
        for number, values in enumerate(self.transitions(env, actions)):
            step = Step(*values, env.unwrapped)
            # The last step is truncated as logged: this env may have another step limit.
            if number and number == len(actions):
                is_both = step.truncated and step.terminated
                step.truncated = self.trace.ended == "truncated" or is_both
            yield step

    def difference(self, step: Step, number: int, paths: Any = None) -> str | None:
        """How a step differs from the logged one with that number, if it does.

        By default only the `paths` into `info` are read, as the checksums cover all others.
        """
        checks = CHECKS.unpack_from(self.record.checks, number * CHECKS.size)
        for name, (reader, values) in (paths or self._info_paths).items():
            if number == 0 and self._has_unseeded_info and name in self._info_paths:
                continue
            here, there = reader.read(step), float(values[number])
            here = here.values.item() if isinstance(here, Vector) else here
            if here != there and not (math.isnan(here) and math.isnan(there)):
                return f"{name} is {here}, but in the log it is {there}"
        if checksum(step.obs) != checks[0]:
            return f"the observation {' '.join(brief(step.obs).split())} is not the logged one"
        if checksum(step.reward) & SHORT != checks[1]:
            return f"the reward {brief(step.reward)} is not the logged one"
        if self.record.labels_from_info and "labels" in step.info:
            changed = as_labels(step.info["labels"]) ^ self.trace[number]
            if changed := changed.difference(self.trace.signals, self._defined):
                return f"the label {brief(min(changed))} is not as in the log"
        ended = ending(step.terminated) if step.terminated or step.truncated else None
        logged = self.trace.ended if number == len(self.actions) else None
        if self._is_monitored and step.truncated and logged == "truncated":
            return None  # The monitor may have terminated it at the same step.
        if ended != logged and (ended, logged) != (None, "interrupted"):
            now, then = (f"was {end}" if end else "went on" for end in (ended, logged))
            return f"the episode {now}, but in the log it {then}"
        return None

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
        logged, given = self.record.env, logged_env(env)
        names = [type(wrapper).__name__ for wrapper in wrappers(env)]
        if absent := [name for name in self.record.wrappers if name not in names]:
            return (
                f"; the logged env was wrapped in {', '.join(absent)}, so give an env with its "
                "wrappers, as with --env module:function"
            )
        if other := self._other_arguments(env):
            return f"; the env has {other}"
        if logged and (not given or given.id != logged.id):
            return f"; the logged env is {EnvRecipe(logged.id, logged.kwargs or {})}"
        if learning := [name for name in names if name.startswith("Normalize")]:
            return f"; {learning[0]} remembers earlier episodes, so put AuditRules inside it"
        if type(env.unwrapped).__module__.startswith("gymnasium.envs.box2d."):
            return "; a Box2D env that has run an episode differs from a new one"
        return ""

    def _other_arguments(self, env: Env) -> str:
        logged, given = self.record.env, logged_env(env)
        if not logged or not given or logged.kwargs is None or given.kwargs is None:
            return ""
        usual = usual_arguments(env) if given.id == logged.id else {}
        ours, theirs = usual | logged.kwargs, usual | given.kwargs
        return ", ".join(
            f"{key}={brief(theirs[key])} for the logged {brief(ours[key])}"
            for key in logged.kwargs | given.kwargs
            if key in ours and key in theirs and ours[key] != theirs[key]
            if not has_hidden(ours[key])
        )

    def _refusal(self, cause: str) -> RsaError:
        return RsaError(f"{self._place} cannot be replayed: {cause}")

    def _mismatch(self, number: int, cause: str) -> RsaError:
        return RsaError(f"{self._place} differs from the log at step {number}: {cause}")


def _actions(record: ReplayRecord) -> Iterator[Any]:
    changes, kind = dict(record.action_types), None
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
