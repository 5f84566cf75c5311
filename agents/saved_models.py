"""Models of Stable-Baselines3 and sb3-contrib that were saved to a file or a folder, as agents."""

import os
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from gymnasium import spaces

from rsa_sim.agents.observations import FrameStack, check_observations, mismatch
from rsa_sim.agents.protocol import AdaptedAgent
from rsa_sim.agents.sb3_loading import (
    ALGORITHMS,
    algorithm_of,
    load_model,
    load_statistics,
    use_one_thread,
)
from rsa_sim.agents.zoo_runs import ModelFiles, read_run
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import Env, users_object
from rsa_sim.errors import RsaError, brief, suggestion, warn

_OTHER_NAMES = {"ppo_lstm": "recurrent-ppo"}


@dataclass(frozen=True)
class SavedModel:
    """The paths of a model and its statistics, which each process loads once.

    Workers get the paths because an unpickled `VecNormalize` cannot be pickled again.
    """

    algorithm: str
    run: ModelFiles

    @classmethod
    def named(cls, agent: str, statistics: str | None) -> "SavedModel | None":
        """None unless `agent` is ALGORITHM:FILE.zip or ALGORITHM:FOLDER."""
        algorithm, colon, path = agent.partition(":")
        algorithm, path = algorithm.lower(), os.path.expanduser(path)
        algorithm = _OTHER_NAMES.get(algorithm, algorithm)
        is_file = bool(colon) and path.lower().endswith(".zip") and not os.path.isdir(path)
        if not is_file and not _means_a_folder(agent, algorithm, path):
            return None
        if algorithm not in ALGORITHMS:
            hint = suggestion(algorithm, ALGORITHMS)
            raise RsaError(f"--agent: Stable-Baselines3 has no {brief(algorithm)}; {hint}")
        if is_file and not os.path.isfile(path):
            raise RsaError(f"--agent: there is no file {brief(path)}")
        run = (
            ModelFiles(os.path.abspath(path), statistics) if is_file else read_run(path, statistics)
        )
        if (found := algorithm_of(run.model, algorithm)) != algorithm:
            raise RsaError(
                f"--agent: {path} was saved by {ALGORITHMS[found]}, not "
                f"{ALGORITHMS[algorithm]}; write {found}:{path}"
            )
        return cls(algorithm, run)

    def agent(self) -> AdaptedAgent:
        """It acts deterministically, and remembers nothing yet."""
        statistics = statistics_in(self.run.statistics)
        return AdaptedAgent(self._loaded()[1], statistics, self.run.frame_stack)

    def check(self, env: Env) -> None:
        """Refuse an env whose spaces are not the model's, as `predict` would accept it."""
        model, run = self._loaded()[0], self.run
        name, seen = os.path.basename(run.model), env.observation_space
        present = {kind.__name__ for wrapper in wrappers(env) for kind in type(wrapper).__mro__}
        for wrapper in run.env_wrappers:
            if wrapper.rpartition(".")[2] not in present:
                raise RsaError(
                    f"--agent: {run.config} has the env_wrapper {brief(wrapper)}, which is never "
                    "imported from a file; give an env with that wrapper as --env module:function"
                )
        if statistics := statistics_in(run.statistics):
            check_observations("--normalize", statistics.observation_space, seen)
            seen = statistics.observation_space
        if run.frame_stack > 1:
            seen = FrameStack(run.frame_stack, seen).space
        check_observations(name, model.observation_space, seen)
        _check_actions(name, model.action_space, env.action_space)
        if not (statistics or run.config) and _may_need_statistics(model):
            warn(
                f"{name} was trained under VecNormalize; unless that had norm_obs=False, the model "
                "acts quite differently without its statistics, so pass their file as --normalize"
            )

    def _loaded(self) -> tuple[Any, Any]:
        use_one_thread()
        return _load(self.algorithm, self.run.model, os.stat(self.run.model).st_mtime_ns)


@lru_cache(maxsize=1)
def _load(algorithm: str, path: str, version: int) -> tuple[Any, Any]:
    """The model, and what acts for it."""
    model = load_model(algorithm, path)
    from rsa_sim.agents.mlp_policies import fast_action  # It imports torch.

    return model, fast_action(model) or model


def statistics_in(path: str | None) -> Any:
    """The `VecNormalize` in a file, which each process loads once."""
    return path and _statistics(path, os.stat(path).st_mtime_ns)


@lru_cache(maxsize=1)
def _statistics(path: str, version: int) -> Any:
    return load_statistics(path)


def _means_a_folder(agent: str, algorithm: str, path: str) -> bool:
    """A module:attribute comes first, as a user may have a ppo.py of their own."""
    if not path and agent.lower().endswith(".zip"):
        raise RsaError(f"--agent: name the model's algorithm too, as in ppo:{agent}")
    if ":" not in agent and os.sep in agent and os.path.isdir(agent):
        raise RsaError(f"--agent: name the run's algorithm too, as in ppo:{agent}")
    if algorithm not in ALGORITHMS:
        return os.sep in path and os.path.isdir(path)
    try:
        users_object(agent, "--agent")
    except RsaError:
        if os.path.isdir(path) and not os.path.isfile(f"{path}.zip"):
            return True
        # Stable-Baselines3 adds the ending itself.
        if not path or os.path.isfile(f"{path}.zip") or find_spec(algorithm) is None:
            raise RsaError(
                "--agent: give a run's folder, or the saved model's whole file name, "
                f"as in {algorithm}:{path or 'model'}.zip"
            ) from None
    return False


def _check_actions(name: str, trained: Any, given: Any) -> None:
    if trained == given:
        return
    are_boxes = isinstance(trained, spaces.Box) and isinstance(given, spaces.Box)
    if not are_boxes or (trained.shape, trained.dtype.kind) != (given.shape, given.dtype.kind):
        raise mismatch(name, "action", trained, given)
    if not np.allclose([trained.low, trained.high], [given.low, given.high]):
        warn(
            f"{name} chooses actions from {trained.low} to {trained.high}, but the env's are from "
            f"{given.low} to {given.high}; they are passed on as they are"
        )


def _may_need_statistics(model: Any) -> bool:
    """The file does not say. It has the last observation of training, and perhaps a raw one."""
    raw, seen = (vars(model).get(name) for name in ("_last_original_obs", "_last_obs"))
    space, is_off_policy = model.observation_space, hasattr(model, "replay_buffer")
    if raw is None or not isinstance(space, spaces.Box | spaces.Dict):
        return False
    if isinstance(space, spaces.Dict) or seen is None:
        return not is_off_policy
    if seen.dtype != np.float32 and seen.dtype == raw.dtype:  # VecNormalize gives float32.
        return False

    def is_inside(values: Any) -> bool:
        return bool(np.all(space.low - 1e-6 <= values) and np.all(values <= space.high + 1e-6))

    if not is_inside(seen):
        return is_inside(raw) or not is_off_policy
    if is_off_policy:  # It keeps a raw observation without VecNormalize too.
        return False
    from scipy.special import ndtr

    # Normalised values are roughly standard normal. Could they all be in bounds by chance?
    return bool(np.prod(ndtr(space.high) - ndtr(space.low)) ** len(seen) > 0.02)
