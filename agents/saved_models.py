"""Stable-Baselines3 models that were saved to a file, as agents."""

import os
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from gymnasium import spaces

from rsa_sim.agents.sb3_loading import ALGORITHMS, algorithm_of, load_model, load_statistics
from rsa_sim.agents.zoo_runs import read_run
from rsa_sim.envs.rerun.making import Env, users_object
from rsa_sim.errors import RsaError, brief, suggestion, warn
from rsa_sim.models.policies import action_function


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
        if algorithm in ALGORITHMS and os.path.isdir(path) and _is_not_importable(agent):
            run = read_run(path, statistics)
            if run.frame_stack > 1 or run.env_wrappers:
                raise RsaError(f"--agent: {run.config} has wrappers; give them with --env")
            path, statistics = run.model, run.statistics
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
        if (found := algorithm_of(path)) != algorithm:
            raise RsaError(
                f"--agent: {path} was saved by {found.upper()}, not {algorithm.upper()}; "
                f"write {found}:{path}"
            )
        return cls(algorithm, os.path.abspath(path), statistics and os.path.abspath(statistics))

    def files(self) -> list[str]:
        return list(filter(None, [self.path, self.statistics]))

    def policy(self) -> Any:
        """A deterministic function from observation to action."""
        _, normalizer, predict = self._loaded()
        return predict if normalizer is None else lambda obs: predict(normalizer.normalize_obs(obs))

    def check(self, env: Env) -> None:
        """Refuse an env whose spaces are not the model's, as `predict` would accept it."""
        model, normalizer, _ = self._loaded()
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

    def _loaded(self) -> tuple[Any, Any, Any]:
        return _load(self, tuple(os.stat(file).st_mtime_ns for file in self.files()))


@lru_cache(maxsize=1)
def _load(saved: SavedModel, versions: tuple[int, ...]) -> tuple[Any, Any, Any]:
    model = load_model(saved.algorithm, saved.path)
    from rsa_sim.agents.mlp_policies import fast_action

    fast, slow = fast_action(model.policy), action_function(model)
    if saved.algorithm in ("maskable-ppo", "recurrent-ppo"):
        raise RsaError(
            f"--agent: {saved.path} needs a memory or a mask; give it as module:attribute"
        )

    def predict(observation: Any) -> Any:
        action = fast(observation) if fast else None
        return slow(observation) if action is None else action

    return model, saved.statistics and load_statistics(saved.statistics), predict


def _has_no_module(algorithm: str, agent: str, path: str) -> bool:
    """Whether `agent` is no module:attribute. A user may have a ppo.py of their own."""
    try:
        users_object(agent, "--agent")
    except RsaError:
        return not path or os.path.isfile(f"{path}.zip") or find_spec(algorithm) is None
    return False


def _is_not_importable(agent: str) -> bool:
    try:
        users_object(agent, "--agent")
    except RsaError:
        return True
    return False


def _fits(trained: Any, given: Any) -> bool:
    """Whether the spaces agree. A model's images may be transposed, or floats if normalised."""
    if isinstance(trained, spaces.Dict) and isinstance(given, spaces.Dict):
        return trained.keys() == given.keys() and all(_fits(trained[k], given[k]) for k in given)
    if isinstance(given, spaces.Box) and len(given.shape) == 3 and given.dtype == np.uint8:
        return trained.shape in (given.shape, (given.shape[2], *given.shape[:2]))
    if isinstance(trained, spaces.Box) and isinstance(given, spaces.Box):
        return trained.shape == given.shape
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
