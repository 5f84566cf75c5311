"""Stable-Baselines3 models that were saved to a file, as agents."""

import json
import os
import pickle
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from gymnasium import spaces

from rsa_sim.envs.rerun.making import Env, users_object
from rsa_sim.errors import RsaError, brief, suggestion, warn
from rsa_sim.models.labelling import raised
from rsa_sim.models.policies import action_function

ALGORITHMS = ("a2c", "ddpg", "dqn", "ppo", "sac", "td3")
# Stand-ins for settings that only training needs, which may take gigabytes or fail to unpickle.
_FOR_TRAINING = {
    "buffer_size": 1,
    "clip_range": 0.0,
    "learning_rate": 0.0,
    "lr_schedule": float,
    "replay_buffer_class": None,
    "replay_buffer_kwargs": {},
}


@dataclass(frozen=True)
class SavedModel:
    """The paths of a model and its statistics, which each process loads once.

    Workers get the paths because an unpickled `VecNormalize` cannot be pickled again.
    """

    algorithm: str
    path: str
    statistics: str | None

    @classmethod
    def named(cls, agent: str, statistics: str | None) -> "SavedModel | None":
        """None unless `agent` is ALGORITHM:FILE.zip."""
        algorithm, colon, path = agent.partition(":")
        algorithm, path = algorithm.lower(), os.path.expanduser(path)
        if not colon or not path.lower().endswith(".zip"):
            # Stable-Baselines3 adds the ending itself, but this could be module:attribute too.
            if algorithm in ALGORITHMS and _has_no_module(algorithm, agent, path):
                raise RsaError(
                    "--agent: give the saved model's whole file name, "
                    f"as in {algorithm}:{path or 'model'}.zip"
                )
            if agent.lower().endswith(".zip"):
                raise RsaError(f"--agent: name the model's algorithm too, as in ppo:{agent}")
            if statistics is not None:
                raise RsaError("--normalize is for a saved model, as in --agent ppo:model.zip")
            return None
        if algorithm not in ALGORITHMS:
            hint = suggestion(algorithm, ALGORITHMS)
            raise RsaError(f"--agent: Stable-Baselines3 has no {brief(algorithm)}; {hint}")
        for option, file in (("--agent", path), ("--normalize", statistics)):
            if file is not None and not os.path.isfile(file):
                raise RsaError(f"{option}: there is no file {brief(file)}")
        if (found := _algorithm_of(path)) != algorithm:
            raise RsaError(
                f"--agent: {path} was saved by {found.upper()}, not {algorithm.upper()}; "
                f"write {found}:{path}"
            )
        return cls(algorithm, os.path.abspath(path), statistics and os.path.abspath(statistics))

    def files(self) -> list[str]:
        return list(filter(None, [self.path, self.statistics]))

    def policy(self) -> Any:
        """A deterministic function from observation to action."""
        model, normalizer = self._loaded()
        predict = action_function(model)
        return predict if normalizer is None else lambda obs: predict(normalizer.normalize_obs(obs))

    def check(self, env: Env) -> None:
        """Refuse an env whose spaces are not the model's, as `predict` would accept it."""
        model, normalizer = self._loaded()
        name = os.path.basename(self.path)
        if not _fits(model.observation_space, env.observation_space):
            raise _mismatch(name, "observation", model.observation_space, env.observation_space)
        if model.action_space != env.action_space:
            raise _mismatch(name, "action", model.action_space, env.action_space)
        if normalizer is None:
            if _was_normalized(model):
                warn(
                    f"{name} was trained under VecNormalize, and may act quite differently "
                    "without its statistics; pass their file as --normalize"
                )
        elif not _fits(normalizer.observation_space, env.observation_space):
            space = normalizer.observation_space
            raise _mismatch("--normalize", "observation", space, env.observation_space)

    def _loaded(self) -> tuple[Any, Any]:
        return _load(self, tuple(os.stat(file).st_mtime_ns for file in self.files()))


@lru_cache(maxsize=1)
def _load(saved: SavedModel, versions: tuple[int, ...]) -> tuple[Any, Any]:
    try:
        import stable_baselines3
        import torch
        from stable_baselines3.common.vec_env import VecNormalize
    except ModuleNotFoundError as error:
        raise RsaError(f"a saved model needs the extra `rsa-sim[sb3]`: {error}") from None

    torch.set_num_threads(1)  # Sums depend on the number of threads, and --jobs brings its own.
    algorithm = getattr(stable_baselines3, saved.algorithm.upper())
    try:
        model = algorithm.load(saved.path, device="cpu", custom_objects=_FOR_TRAINING)
    except Exception as error:
        raise RsaError(f"--agent: loading {saved.path} {raised(error)}") from error
    if saved.statistics is None:
        return model, None
    wanted = f"--normalize: {saved.statistics} is not a file that VecNormalize.save wrote"
    try:
        with open(saved.statistics, "rb") as file:
            normalizer = pickle.load(file)
    except Exception as error:
        raise RsaError(f"{wanted}: loading it {raised(error)}") from error
    if not isinstance(normalizer, VecNormalize):
        raise RsaError(wanted)
    return model, normalizer


def _has_no_module(algorithm: str, agent: str, path: str) -> bool:
    """Whether `agent` is no module:attribute. A user may have a ppo.py of their own."""
    try:
        users_object(agent, "--agent")
    except RsaError:
        return not path or os.path.isfile(f"{path}.zip") or find_spec(algorithm) is None
    return False


def _algorithm_of(path: str) -> str:
    """The algorithm, judged by the saved settings. A2C would load a PPO model with no error."""
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
        module = str(settings["policy_class"].get("__module__"))
    except (OSError, zipfile.BadZipFile, LookupError, ValueError, TypeError, AttributeError):
        raise RsaError(f"--agent: {path} is not a model that Stable-Baselines3 saved") from None
    if module.startswith("sb3_contrib."):
        raise RsaError(
            f"--agent: {path} is a model of sb3-contrib, which may need a memory or a mask; "
            "load it in an agent of your own, and give that as module:attribute"
        )
    if "policy_delay" in settings:
        is_plain = (settings["policy_delay"], settings.get("target_noise_clip")) == (1, 0)
        return "ddpg" if is_plain else "td3"
    marks = {"exploration_fraction": "dqn", "target_entropy": "sac", "clip_range": "ppo"}
    return next((name for mark, name in marks.items() if mark in settings), "a2c")


def _fits(trained: Any, given: Any) -> bool:
    """Whether the spaces agree. A model's images may be transposed, or floats if normalised."""
    if isinstance(trained, spaces.Dict) and isinstance(given, spaces.Dict):
        return trained.keys() == given.keys() and all(_fits(trained[k], given[k]) for k in given)
    if isinstance(given, spaces.Box) and len(given.shape) == 3 and given.dtype == np.uint8:
        return trained.shape in (given.shape, (given.shape[2], *given.shape[:2]))
    return bool(trained == given)


def _was_normalized(model: Any) -> bool:
    raw, seen = (vars(model).get(name) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or not hasattr(model, "replay_buffer"):
        return raw is not None
    # An off-policy model keeps a raw observation in any case. Only a normalised one can lie
    # outside the space.
    space = model.observation_space
    return isinstance(space, spaces.Box) and not (
        np.all(space.low - 1e-6 <= seen) and np.all(seen <= space.high + 1e-6)
    )


def _mismatch(owner: str, kind: str, its: Any, envs: Any) -> RsaError:
    its, envs = (" ".join(str(space).split()) for space in (its, envs))
    return RsaError(
        f"{owner} has the {kind} space {its}, but the env has {envs}; if it was trained under "
        "wrappers, give them with --env module:function"
    )
