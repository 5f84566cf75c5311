"""Models of Stable-Baselines3 and sb3-contrib that were saved to a file or a folder, as agents."""

import os
import re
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
from rsa_sim.agents.zoo_runs import NO_STATISTICS, ModelFiles, read_run
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import ADDED_BY_MAKE, Env, users_object
from rsa_sim.errors import RsaError, brief, suggestion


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
        algorithm = algorithm.lower().replace("ppo_lstm", "recurrent-ppo")  # The zoo's name for it.
        path = os.path.expanduser(path)
        is_file = bool(colon) and path.lower().endswith(".zip") and not os.path.isdir(path)
        if not is_file and not _means_a_folder(agent, algorithm, path):
            return None
        if algorithm not in (*ALGORITHMS, "her"):
            hint = suggestion(algorithm, ALGORITHMS)
            raise RsaError(f"Stable-Baselines3 has no {brief(algorithm)}; {hint}")
        if is_file and not os.path.isfile(path):
            raise RsaError(f"there is no file {brief(path)}")
        if is_file:
            model = os.path.abspath(path)
            file = statistics or _statistics_of_checkpoint(model)
            run = ModelFiles(model, None if file == NO_STATISTICS else file)
        else:
            run = read_run(path, statistics)
        found = algorithm_of(run.model, algorithm)
        if algorithm == "her":
            raise RsaError(
                f"HER is a replay buffer, and the algorithm that saved {path} is "
                f"{ALGORITHMS[found]}; write {found}:{path}"
            )
        if found != algorithm:
            raise RsaError(
                f"{path} was saved by {ALGORITHMS[found]}, not "
                f"{ALGORITHMS[algorithm]}; write {found}:{path}"
            )
        return cls(algorithm, run)

    def agent(self, sample: bool = False) -> AdaptedAgent:
        """It remembers nothing yet. With `sample` it draws its actions."""
        model, quick = self._loaded()
        statistics = statistics_in(self.run.statistics)
        agent = AdaptedAgent(model if sample else quick, statistics, self.run.frame_stack, sample)
        agent.trained_actions = model.action_space
        return agent

    def check(self, env: Env, needs_no_statistics: bool) -> None:
        """Refuse an env that is not the model's, as `predict` would accept it."""
        model = self._loaded()[0]
        run = self.run
        name = os.path.basename(run.model)
        present = {kind.__name__ for wrapper in wrappers(env) for kind in type(wrapper).__mro__}
        for wrapper in run.other_wrappers:
            if wrapper.rpartition(".")[2] not in present - ADDED_BY_MAKE:
                raise RsaError(
                    f"{run.config} has the env_wrapper {brief(wrapper)}, which cannot be applied "
                    "from a file; give an env with the run's wrappers as --env module:function"
                )
        cause = ""
        spec = env.unwrapped.spec
        if run.env_id and spec and run.env_id.replace("/", "-") != spec.id.replace("/", "-"):
            cause = f"the run was trained in {run.env_id}, and this env is {spec.id}"
        seen = env.observation_space
        statistics = statistics_in(run.statistics)
        if statistics:
            owner = os.path.basename(str(run.statistics))
            check_observations(owner, statistics.observation_space, seen, cause)
            seen = statistics.observation_space
        if run.frame_stack > 1:
            seen = FrameStack(run.frame_stack, seen).space
        check_observations(name, model.observation_space, seen, cause)
        _check_actions(name, model.action_space, env.action_space, cause)
        if not (statistics or run.config or needs_no_statistics):
            refuse_without_statistics(name, model)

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


def _statistics_of_checkpoint(model: str) -> str | None:
    """The file that SB3's `CheckpointCallback` saved with a model, if there is one."""
    path = re.sub(r"_(\d+_steps)\.zip$", r"_vecnormalize_\1.pkl", model)
    return path if path != model and os.path.isfile(path) else None


def _means_a_folder(agent: str, algorithm: str, path: str) -> bool:
    """A module:attribute comes first, as a user may have a ppo.py of their own."""
    likely = next((folder for folder in agent.split(os.sep) if folder in ALGORITHMS), "ppo")
    if not path and agent.lower().endswith(".zip"):
        raise RsaError(f"name the model's algorithm too, as in {likely}:{agent}")
    if ":" not in agent and os.sep in agent and os.path.isdir(agent):
        raise RsaError(f"name the run's algorithm too, as in {likely}:{agent}")
    if algorithm not in (*ALGORITHMS, "her"):
        return os.sep in path and os.path.isdir(path)
    try:
        users_object(agent, "--agent")
    except RsaError:
        if os.path.isdir(path) and not os.path.isfile(f"{path}.zip"):
            return True
        # Stable-Baselines3 adds the ending itself.
        if not path or os.path.isfile(f"{path}.zip") or find_spec(algorithm) is None:
            raise RsaError(
                "give a run's folder, or the saved model's whole file name, "
                f"as in {algorithm}:{path or 'model'}.zip"
            ) from None
    return False


def _check_actions(name: str, trained: Any, given: Any, cause: str) -> None:
    """A box may have other bounds here. `AdaptedAgent` compares those in each episode's env."""
    if trained == given:
        return
    are_boxes = isinstance(trained, spaces.Box) and isinstance(given, spaces.Box)
    if not are_boxes or (trained.shape, trained.dtype.kind) != (given.shape, given.dtype.kind):
        raise mismatch(name, "action", trained, given, cause)


def refuse_without_statistics(name: str, model: Any) -> None:
    """For a model that is given no statistics. It would act quite unlike the one that was meant."""
    is_sb3 = hasattr(model, "get_vec_normalize_env") and hasattr(model, "observation_space")
    if is_sb3 and model.get_vec_normalize_env() is None and _may_need_statistics(model):
        raise RsaError(
            f"{name} was trained under VecNormalize, and acts quite differently without its "
            "statistics; pass --normalize FILE, or --normalize none if it had norm_obs=False"
        )


def _may_need_statistics(model: Any) -> bool:
    """A saved model does not record whether it was trained under VecNormalize.

    It has the last observation of training, though, and perhaps a raw one.
    """
    raw, seen = (vars(model).get(name) for name in ("_last_original_obs", "_last_obs"))
    space = model.observation_space
    is_off_policy = hasattr(model, "replay_buffer")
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
