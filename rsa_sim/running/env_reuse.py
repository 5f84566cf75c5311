"""Choosing, by a trial, between a new env for each episode and one env for them all.

Some envs carry something from one episode to the next, as one that steps through recorded days
does. A new env for each episode would only ever show day 0.
"""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy, deepcopy
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

from rsa_sim.engine.steps import as_labels
from rsa_sim.envs.audit import AuditRules
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.readers import PathReader, Vector
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.errors import RsaError, brief, warn
from rsa_sim.files.log.replay_record import checksum
from rsa_sim.files.scenario.vary import split
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import Step
from rsa_sim.running.runner import Reuse, Runner
from rsa_sim.running.spec import EpisodeSpec, sampled_episode
from rsa_sim.running.steering import Notes
from rsa_sim.running.stepping import seeded_episode, steps_of
from rsa_sim.running.worlds import EnvWorld

_MOST_RESETS = 100
# After so many earlier resets the whole episode is compared; after any other number, its start.
_WHOLE_EPISODES = (0, 1, 2, 3, 4, 5, 6, 11, 23, 53, 97)
# So many envs must show the very same difference, as chance alone would seldom make them.
_CONFIRMING_ENVS = 5
_REMEDY = "draw whatever varies from self.np_random in reset(), or take it as an option of reset()"


def tried_reuse(runner: Runner, episodes: int | None) -> Reuse:
    """Run the trial, and refuse an env that carries state where its episodes need their own.

    Args:
        runner: One whose agent is ready.
        episodes: How many will be run, in order. None if they are chosen or run again.
    """
    world = runner.first_world
    if not isinstance(world, EnvWorld) or episodes == 1 or runner.is_known_env:
        return Reuse.SAME
    reuse = _Trial(runner, world, min(episodes or _MOST_RESETS, _MOST_RESETS)).result()
    if reuse.is_in_order and episodes is None:
        raise carries_state(world, "one episode cannot be run on its own")
    if reuse.is_in_order:
        for name in split(runner.vary.for_episode(0, 0))[0]:
            if len(set(runner.vary[name])) > 1:
                raise carries_state(world, f"it cannot be made anew for each {brief(name)}")
    if reuse is Reuse.UNREPEATABLE:
        warn(
            f"the env {world} draws random numbers that no seed reaches, so the same seed does not "
            "give the same episodes, and they do not replay; draw them from self.np_random"
        )
    return reuse


def carries_state(env: object, consequence: str) -> RsaError:
    return RsaError(
        f"the env {env} carries state from one episode to the next, so {consequence}; {_REMEDY}"
    )


def _trial_env(runner: Runner, world: EnvWorld, spec: EpisodeSpec) -> Env:
    """A new env or a copy of the user's own, with no `AuditRules` to log the trial's episodes."""
    env = runner.made_env(world, spec)
    if world.live_env:
        env = deepcopy(env)
    for wrapper in reversed(wrappers(env)):
        if isinstance(wrapper.env, AuditRules):
            wrapper.env = wrapper.env.env
    return env.env if isinstance(env, AuditRules) else env


class _Difference(NamedTuple):
    earlier_resets: int
    step: int
    first: int | None  # The checksums of that step. None is for an episode that had ended.
    later: int | None


class _Trial:
    """Episode 0, to be run again and again in one env, which gets at most so many `resets`.

    It has the agent's own actions, as an env may move on only after a success.
    """

    def __init__(self, runner: Runner, world: EnvWorld, resets: int) -> None:
        first = sampled_episode(0, runner.agent.seed, runner.vary)
        # The world has the arguments already.
        self._spec = first._replace(arguments={}, seeds_generators=True)
        self._make = partial(_trial_env, runner, world, self._spec)
        self._resets = resets
        trying = copy(runner)
        trying.world = EnvWorld(EnvRecipe(str(world), function=self._make), world.vocabulary)
        notes = Notes()
        # Only what the rules read of `info` is compared. Other parts may count episodes or time.
        self._paths = {}
        with suppress(RsaError):  # The episodes that count will report it.
            self._paths = {name: step_path(name) for name in trying.run(self._spec, notes).signals}
        self._actions = notes.actions

    def result(self) -> Reuse:
        difference = self._first_difference()
        if difference is None:
            return Reuse.MOVES_ON_UNSEEDED if self._moves_on_unseeded() else Reuse.SAME
        if all(self._first_difference() == difference for _ in range(_CONFIRMING_ENVS - 1)):
            return Reuse.CARRIES_OVER
        return Reuse.UNREPEATABLE

    def _moves_on_unseeded(self) -> bool:
        """A difference that depends on the first seed is luck, which seeded resets show too."""
        difference = self._first_difference(only_seed=0)
        others = (self._first_difference(only_seed=seed) for seed in range(1, _CONFIRMING_ENVS))
        return difference is not None and all(other == difference for other in others)

    def _first_difference(self, only_seed: int | None = None) -> _Difference | None:
        """An env that fails in the trial has shown nothing: the real episodes will report it.

        With `only_seed`, one reset gets that seed, and those that are compared get none.
        """
        with suppress(Exception, SystemExit), self._make() as env:
            if only_seed is not None:
                env.reset(seed=only_seed, options=deepcopy(self._spec.options))
            checksums = partial(self._checksums, env, seeds_reset=only_seed is None)
            world = _box2d_world(env)
            first = list(checksums(self._actions))
            # The contacts in a Box2D world that outlives a reset are solved in another order.
            rounds_otherwise = world is not None and world is _box2d_world(env)
            for earlier in range(1, self._resets):
                is_whole = earlier in _WHOLE_EPISODES and not rounds_otherwise
                later = list(checksums(self._actions if is_whole else []))
                for step, pair in enumerate(zip_longest(first if is_whole else first[:1], later)):
                    if pair[0] != pair[1]:
                        return _Difference(earlier, step, *pair)
        return None

    def _checksums(self, env: Env, actions: list[Any], seeds_reset: bool) -> Iterator[int]:
        readers = [
            PathReader(name, *path, space=None)
            for name, path in self._paths.items()
            if path and path[0] == "info"
        ]
        spec = self._spec._replace(seeds_reset=seeds_reset)
        with seeded_episode(env, spec, {}):
            for step, has_unseeded_info in steps_of(env, spec, deepcopy(actions)):
                yield _checksum_of(step, [] if has_unseeded_info else readers)


def _checksum_of(step: Step, readers: list[PathReader]) -> int:
    parts = [step.reward, bool(step.terminated), bool(step.truncated), step.info.get("action_mask")]
    parts.append(sorted(as_labels(step.info.get("labels", ()))))
    for reader in readers:
        value = reader.read(step)
        parts.append(value.values if isinstance(value, Vector) else value)
    with suppress(TypeError):  # An observation of any other kind is judged by what else is here.
        parts.append(checksum(step.obs))
    return checksum(parts)


def _box2d_world(env: Env) -> Any:
    held = vars(env.unwrapped).values()
    return next((part for part in held if type(part).__name__ == "b2World"), None)
