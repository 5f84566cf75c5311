"""The folder of a training run, as RL Baselines3 Zoo saves it.

FOLDER/ENV.zip is the model, and FOLDER/ENV/ has config.yml, args.yml and perhaps vecnormalize.pkl.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsa_sim import limits
from rsa_sim.agents.zoo_settings import Code, keywords, settings_in
from rsa_sim.envs.rerun.known_wrappers import known_name
from rsa_sim.envs.rerun.making import Env, NamedWrapper
from rsa_sim.errors import RsaError, brief

NO_STATISTICS = "none"  # In place of a file, it says that the agent needs none.


@dataclass(frozen=True)
class ModelFiles:
    """A saved model's files, and what its run's settings say if it has any.

    Attributes:
        model: The path of the model.
        statistics: The path of its `VecNormalize`.
        config: The path of its config.yml.
        frame_stack: How many observations it sees at once.
        env_id: The env that it was trained in.
        env_arguments: That env's arguments.
        known_wrappers: The wrappers to put around the env, innermost first.
        other_wrappers: The paths of the wrappers that the user's env must have already.
    """

    model: str
    statistics: str | None
    config: str | None = None
    frame_stack: int = 1
    env_id: str | None = None
    env_arguments: dict[str, Any] = field(default_factory=dict)
    known_wrappers: tuple[NamedWrapper, ...] = ()
    other_wrappers: tuple[str, ...] = ()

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
            f"{folder} is not one run of RL Baselines3 Zoo, which has ENV.zip and "
            f"ENV/config.yml; name a run's folder{example}, or a model's .zip file"
        )
    (config,) = configs
    models = root / f"{config.parent.name}.zip", root / "best_model.zip"
    model = next((path for path in models if path.is_file()), None)
    if model is None:
        raise RsaError(f"{folder} has neither {models[0].name} nor {models[1].name}")
    settings = settings_in(config)
    args = config.with_name("args.yml")
    command = settings_in(args) if args.is_file() else {}
    own = config.with_name("vecnormalize.pkl")
    if statistics is None and own.is_file():
        statistics = str(own)
    if statistics is None and "normalize" in settings:
        raise RsaError(
            f"{config} says that the model was trained under VecNormalize, but there is "
            f"no {own}; restore that file, or give the statistics with --normalize"
        )
    if "vec_env_wrapper" in settings:
        raise RsaError(
            f"{config} has a vec_env_wrapper, which is never imported; give an env that "
            f"does the same with --env module:function, and the model as {model}"
        )
    frames = settings.get("frame_stack", 1)
    if type(frames) is not int or not 1 <= frames <= limits.STACKED_FRAMES:
        raise RsaError(
            f"frame_stack in {config} must be a whole number, and at most {limits.STACKED_FRAMES:,}"
        )
    arguments = keywords(settings.get("env_kwargs", {}), f"env_kwargs in {config}")
    arguments |= keywords(command.get("env_kwargs", {}), f"env_kwargs in {args}")
    arguments.pop("render_mode", None)
    env_id = command.get("env")
    known, others = _wrappers(settings.get("env_wrapper", []), config)
    return ModelFiles(
        model=str(model),
        statistics=None if statistics == NO_STATISTICS else statistics,
        config=str(config),
        frame_stack=frames,
        env_id=env_id if isinstance(env_id, str) else config.parent.name,
        env_arguments=arguments,
        known_wrappers=known,
        other_wrappers=others,
    )


def _wrappers(setting: Any, config: Path) -> tuple[tuple[NamedWrapper, ...], tuple[str, ...]]:
    """Those that can be applied, and the paths of the others."""
    known: list[NamedWrapper] = []
    others: list[str] = []
    for entry in setting if isinstance(setting, list) else [setting]:
        # An entry is a path, or maps a path to the wrapper's arguments.
        has_arguments = isinstance(entry, dict) and len(entry) == 1
        path, given = next(iter(entry.items())) if has_arguments else (entry, None)
        path = path.name if isinstance(path, Code) else path
        if not isinstance(path, str):
            raise RsaError(f"the env_wrapper {brief(entry)} in {config} names no wrapper")
        name = known_name(path)
        if name is None:
            # Those that go inside this one cannot be added to the user's env afterwards.
            others += [inner for inner, _ in known if inner != "TimeLimit"]
            others.append(path)
            known = [wrapper for wrapper in known if wrapper[0] == "TimeLimit"]
            continue
        arguments = keywords(given or {}, f"the arguments of {name} in {config}")
        if name == "AtariWrapper":  # The agent never sees a reward, and rules need the game's own.
            arguments["clip_reward"] = False
        known.append((name, arguments))
    return tuple(known), tuple(sorted(others, key=lambda path: "." not in path))


def zoo_samples_in(env: Env) -> bool:
    """Whether the zoo's enjoy.py draws the actions in this env, as in MiniGrid and Atari."""
    kinds = type(env.unwrapped).__mro__
    return any(k.__name__ == "AtariEnv" or k.__module__.startswith("minigrid.") for k in kinds)
