"""What Stable-Baselines3's wrappers did to observations in training, and which spaces fit."""

from typing import Any

import numpy as np
from gymnasium import spaces

from rsa_sim.errors import RsaError


def normalized(statistics: Any, observation: Any) -> Any:
    """As the `VecNormalize` gave it. It may have been outside a `VecTransposeImage`."""
    return statistics.normalize_obs(_transposed(observation, statistics.observation_space))


def _transposed(observation: Any, space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _transposed(part, space[key]) for key, part in observation.items()}
    if len(space.shape) == 3 and np.shape(observation) != space.shape:
        return np.transpose(observation, (2, 0, 1))
    return observation


class FrameStack:
    """`VecFrameStack` on one env: it starts from zeros, and joins frames along one axis."""

    def __init__(self, frames: int, space: Any) -> None:
        from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

        try:
            self._stack = StackedObservations(1, frames, space)
        except TypeError as error:
            raise RsaError(f"the run's frame_stack does not fit the env: {error}") from None
        self.space = self._stack.stacked_observation_space

    def add(self, observation: Any) -> Any:
        is_dict = isinstance(observation, dict)
        batch: Any = {k: v[None] for k, v in observation.items()} if is_dict else observation[None]
        stacked: Any = self._stack.update(batch, np.array([False]), [{}])[0]
        return {key: part[0] for key, part in stacked.items()} if is_dict else stacked[0]


def check_observations(owner: str, trained: Any, given: Any, cause: str = "") -> None:
    if not _fits(trained, given):
        raise mismatch(owner, "observation", trained, given, cause)


def _fits(trained: Any, given: Any) -> bool:
    """Whether shapes and kinds agree. Bounds need not, and images may be transposed or scaled."""
    if isinstance(trained, spaces.Dict) and isinstance(given, spaces.Dict):
        return trained.keys() == given.keys() and all(_fits(trained[k], given[k]) for k in given)
    if not (isinstance(trained, spaces.Box) and isinstance(given, spaces.Box)):
        return bool(trained == given)
    if len(given.shape) == 3 and given.dtype == np.uint8:
        return trained.shape in (given.shape, (given.shape[2], *given.shape[:2]))
    is_image = len(trained.shape) == 3 and trained.dtype == np.uint8  # The model divides it by 255.
    return trained.shape == given.shape and not is_image


def mismatch(owner: str, kind: str, its: Any, envs: Any, cause: str = "") -> RsaError:
    """`cause` says why the spaces differ, if that is known."""
    its, envs = (" ".join(str(space).split()) for space in (its, envs))
    cause = cause or "if it was trained under wrappers, give them with --env module:function"
    return RsaError(f"{owner} has the {kind} space {its}, but the env has {envs}; {cause}")
