"""Loading Stable-Baselines3's models and statistics, also those saved under OpenAI Gym."""

import base64
import importlib
import io
import json
import pickle
import warnings
import zipfile
from typing import Any

from rsa_sim.errors import RsaError, missing_extra
from rsa_sim.models.labelling import raised

_SB3 = {name: name.upper() for name in ("a2c", "ddpg", "dqn", "ppo", "sac", "td3")}
_CONTRIB = {name: name.upper() for name in ("ars", "qrdqn", "tqc", "trpo")} | {
    "crossq": "CrossQ",
    "maskable-ppo": "MaskablePPO",
    "recurrent-ppo": "RecurrentPPO",
}
ALGORITHMS = _SB3 | _CONTRIB
_threads_before: list[int] = []
# The first of these settings that a model has tells its algorithm.
_MARKS = {
    "n_delta": "ars",
    "cg_damping": "trpo",
    "top_quantiles_to_drop_per_net": "tqc",
    "exploration_fraction": "dqn",
    "target_entropy": "sac",
    "policy_delay": "td3",
    "clip_range": "ppo",
}
# Each has the settings of another algorithm, and its policy in a module of its own.
_VARIANTS = {
    "crossq": ("sac", "crossq"),
    "maskable-ppo": ("ppo", "common.maskable"),
    "qrdqn": ("dqn", "qrdqn"),
    "recurrent-ppo": ("ppo", "common.recurrent"),
}


def algorithm_of(path: str, stated: str) -> str:
    """The algorithm, judged by the saved settings. A2C would load a PPO model with no error."""
    settings = _settings(path)
    found = next((name for mark, name in _MARKS.items() if mark in settings), "a2c")
    if found == "td3" and (settings["policy_delay"], settings.get("target_noise_clip")) == (1, 0):
        return "ddpg"
    module = str(settings["policy_class"].get("__module__"))
    # A user's own class of policy does not tell a variant from its base.
    is_unknown = not module.startswith(("stable_baselines3.", "sb3_contrib."))
    for variant, (base, its_module) in _VARIANTS.items():
        if module == f"sb3_contrib.{its_module}.policies" or (
            is_unknown and (stated, found) == (variant, base)
        ):
            return variant
    return found


def load_model(algorithm: str, path: str) -> Any:
    package = _package("sb3_contrib" if algorithm in _CONTRIB else "stable_baselines3")
    settings = _settings(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You are probably loading")  # An old but whole file.
            kind = getattr(package, ALGORITHMS[algorithm])
            return kind.load(path, device="cpu", custom_objects=_replacements(settings))
    except Exception as error:
        raise RsaError(f"loading {path} {raised(error)}") from error


def use_one_thread() -> None:
    """Torch's sums depend on the number of threads, and --jobs brings its own."""
    torch = _package("torch")
    if torch.get_num_threads() != 1:
        _threads_before[:] = [torch.get_num_threads()]
        torch.set_num_threads(1)


def restore_threads() -> None:
    """Undo that, for a program that goes on to train."""
    if _threads_before:
        _package("torch").set_num_threads(_threads_before.pop())


def load_statistics(path: str) -> Any:
    kind = _package("stable_baselines3.common.vec_env").VecNormalize
    wanted = f"{path} is not a file that VecNormalize.save wrote"
    try:
        with open(path, "rb") as file:
            normalizer = _WithoutGym(file).load()
    except Exception as error:
        raise RsaError(f"{wanted}: loading it {raised(error)}") from error
    if not isinstance(normalizer, kind):
        raise RsaError(wanted)
    return normalizer


def _package(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise RsaError(f"loading a saved model failed: {missing_extra(error, 'sb3')}") from None


def _settings(path: str) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            settings: dict[str, Any] = json.loads(archive.read("data"))
        if isinstance(settings["policy_class"], dict):
            return settings
    except (OSError, zipfile.BadZipFile, LookupError, ValueError, TypeError):
        pass
    raise RsaError(f"{path} is not a model that Stable-Baselines3 saved")


def _replacements(settings: dict[str, Any]) -> dict[str, Any]:
    """The spaces as Gymnasium's, and stand-ins for the settings that only training needs.

    Those may take gigabytes, or be functions that another version of Python pickled.
    """
    spaces = {
        key: _WithoutGym(io.BytesIO(base64.b64decode(settings[key][":serialized:"]))).load()
        for key in ("observation_space", "action_space")
    }
    for space in spaces.values():
        space.seed(0)  # A CNN finds its sizes from a sample.
    schedules = {key: float for key in settings if key.endswith("_schedule")}
    numbers = dict.fromkeys(("buffer_size", "clip_range", "learning_rate", "train_freq"), 1)
    unused = ("action_noise", "clip_range_vf", "delta_std", "replay_buffer_class", "seed")
    buffer = {"optimize_memory_usage": False, "replay_buffer_kwargs": {}, "n_steps": 1}
    return spaces | schedules | numbers | dict.fromkeys(unused) | buffer


class _WithoutGym(pickle.Unpickler):
    """Reads Gym's spaces as Gymnasium's, which accept their state.

    A space's random generator is dropped: acting needs none, and old ones fail under NumPy 2.
    """

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(("numpy.random", "gym.utils.seeding")):
            return _Dropped
        if module.startswith("gym.spaces"):
            module = "gymnasium.spaces"
        return super().find_class(module, name)


class _Dropped:
    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass
