"""The folder of a training run, as RL Baselines3 Zoo saves it. Its config is only read as data.

FOLDER/ENV.zip is the model, and FOLDER/ENV/ has config.yml and perhaps vecnormalize.pkl.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief, missing_extra

_UNSET = ("null", "~", "none", "false", "[]")


@dataclass(frozen=True)
class ModelFiles:
    """A saved model's files, and what its run's config says if it has one."""

    model: str
    statistics: str | None
    config: str | None = None
    frame_stack: int = 1
    env_wrappers: tuple[str, ...] = ()

    def paths(self) -> list[str]:
        return list(filter(None, [self.model, self.statistics, self.config]))


def read_run(folder: str, statistics: str | None) -> ModelFiles:
    """The run in `folder`. Given `statistics` take the place of its own."""
    root = Path(folder).absolute()  # A worker may have another current folder.
    configs = sorted(root.glob("*/config.yml"))
    if len(configs) != 1:
        inner = min(root.glob("*/*/config.yml"), default=None)
        example = f" such as {inner.parent.parent}" if inner else ""
        raise RsaError(
            f"--agent: {folder} is not one run of RL Baselines3 Zoo, which has ENV.zip and "
            f"ENV/config.yml; name a run's folder{example}, or a model's .zip file"
        )
    (config,) = configs
    models = root / f"{config.parent.name}.zip", root / "best_model.zip"
    model = next((path for path in models if path.is_file()), None)
    if model is None:
        raise RsaError(f"--agent: {folder} has neither {models[0].name} nor {models[1].name}")
    settings = _settings(config)
    own = config.with_name("vecnormalize.pkl")
    if statistics is None and own.is_file():
        statistics = str(own)
    if statistics is None and "normalize" in settings:
        raise RsaError(
            f"--agent: {config} says that the model was trained under VecNormalize, but there is "
            f"no {own}; restore that file, or give the statistics with --normalize"
        )
    if "vec_env_wrapper" in settings:
        raise RsaError(
            f"--agent: {config} has a vec_env_wrapper, which is never imported; give an env that "
            f"does the same with --env module:function, and the model as {model}"
        )
    frames = settings.get("frame_stack", "1")
    is_number = isinstance(frames, str) and re.fullmatch("[0-9]{1,9}", frames)
    if not is_number or int(frames) > limits.STACKED_FRAMES:
        raise RsaError(
            f"--agent: frame_stack in {config} must be a whole number, "
            f"and at most {limits.STACKED_FRAMES:,}"
        )
    wrappers = settings.get("env_wrapper", [])
    # An entry is a name, or maps a name to the wrapper's arguments.
    names = [
        next(iter(entry), "") if isinstance(entry, dict | list) else entry
        for entry in (wrappers if isinstance(wrappers, list) else [wrappers])
    ]
    names = [name if isinstance(name, str) else "" for name in names]
    return ModelFiles(str(model), statistics, str(config), max(int(frames), 1), tuple(names))


def _settings(config: Path) -> dict[str, Any]:
    """The settings that are set. `BaseLoader` ignores tags: it makes only text, lists and dicts."""
    try:
        import yaml
    except ModuleNotFoundError as error:
        raise RsaError(f"reading a run's folder failed: {missing_extra(error, 'sb3')}") from None
    try:
        if config.stat().st_size > limits.RUN_CONFIG_BYTES:
            raise ValueError(f"it has more than {limits.RUN_CONFIG_BYTES:,} bytes")
        data = yaml.load(config.read_bytes(), yaml.BaseLoader)
        if isinstance(data, list):  # An OrderedDict is written as its one argument, the pairs.
            (data,) = data
        return {
            key: value
            for key, value in dict(data).items()
            if value != [] and not (isinstance(value, str) and value.lower() in _UNSET)
        }
    except (yaml.YAMLError, OSError, ValueError, TypeError, RecursionError) as error:
        raise RsaError(f"--agent: {config} is not a run's config: {brief(str(error))}") from None
