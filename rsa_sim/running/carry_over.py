"""A trial that shows whether an env carries something from one episode to the next.

One that steps through recorded days does. A new env for each episode would only ever show day 0.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

from rsa_sim.engine.steps import as_labels
from rsa_sim.envs.recording.readers import PathReader, Vector
from rsa_sim.envs.rerun.making import Env
from rsa_sim.files.log.replay_record import checksum
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import Step
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.stepping import seeded_episode, steps_of

MOST_RESETS = 100
# After so many earlier resets the whole episode is compared; after any other number, its start.
_WHOLE_EPISODES = (0, 1, 2, 3, 4, 5, 6, 11, 23, 53, 97)
# So many envs must show the very same difference, as chance alone would seldom make them.
_CONFIRMING_ENVS = 5


class Reuse(Enum):
    """What happens when one episode is run again and again in one env."""

    SAME = auto()
    CARRIES_OVER = auto()  # It changes, and in the same way in every new env.
    MOVES_ON_UNSEEDED = auto()  # The same, but a reset with a seed takes it back to its start.
    UNREPEATABLE = auto()  # It changes by a chance that no seed reaches, which may hide more.

    @property
    def is_in_order(self) -> bool:
        return self in (Reuse.CARRIES_OVER, Reuse.MOVES_ON_UNSEEDED)


class _Difference(NamedTuple):
    earlier_resets: int
    step: int
    first: int | None  # The checksums of that step. None is for an episode that had ended.
    later: int | None


@dataclass
class ReuseTrial:
    """One episode, to be run again and again in one env.

    Args:
        make: Gives a new env.
        spec: How the episode begins.
        actions: Those to take in it.
        signals: The names that the rules read. Other parts of `info` may count episodes or time,
            and are not compared.
        resets: The most that one env is given.
    """

    make: Callable[[], Env]
    spec: EpisodeSpec
    actions: list[Any]
    signals: list[str]
    resets: int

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
        with suppress(Exception, SystemExit), self.make() as env:
            if only_seed is not None:
                env.reset(seed=only_seed, options=deepcopy(self.spec.options))
            checksums = partial(self._checksums, env, seeds_reset=only_seed is None)
            world = _box2d_world(env)
            first = list(checksums(self.actions))
            # The contacts in a Box2D world that outlives a reset are solved in another order.
            rounds_otherwise = world is not None and world is _box2d_world(env)
            for earlier in range(1, self.resets):
                is_whole = earlier in _WHOLE_EPISODES and not rounds_otherwise
                later = list(checksums(self.actions if is_whole else []))
                for step, pair in enumerate(zip_longest(first if is_whole else first[:1], later)):
                    if pair[0] != pair[1]:
                        return _Difference(earlier, step, *pair)
        return None

    def _checksums(self, env: Env, actions: list[Any], seeds_reset: bool) -> Iterator[int]:
        paths = {name: step_path(name) for name in self.signals}
        readers = [
            PathReader(name, *path, space=None)
            for name, path in paths.items()
            if path and path[0] == "info"
        ]
        spec = self.spec._replace(seeds_reset=seeds_reset)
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
