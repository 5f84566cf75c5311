"""The wrappers that a file may name. No other is ever imported, and their arguments are data."""

import importlib
from typing import Any

from rsa_sim.errors import RsaError, brief

_MODULES = {
    "gymnasium.wrappers": (
        "ClipAction",
        "FilterObservation",
        "FlattenObservation",
        "FrameStackObservation",
        "RescaleAction",
        "TimeAwareObservation",
        "TimeLimit",
    ),
    "minigrid.wrappers": (
        "FlatObsWrapper",
        "FullyObsWrapper",
        "ImgObsWrapper",
        "OneHotPartialObsWrapper",
        "RGBImgObsWrapper",
        "RGBImgPartialObsWrapper",
    ),
    "sb3_contrib.common.wrappers": ("TimeFeatureWrapper",),
    "stable_baselines3.common.atari_wrappers": ("AtariWrapper",),
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names}
_OLD_PACKAGES = {"gym": "gymnasium", "gym_minigrid": "minigrid"}


def known_name(path: str) -> str | None:
    """For a path such as gym.wrappers.TimeLimit, the name of its class, if that is known."""
    package = path.partition(".")[0]
    name = path.rpartition(".")[2]
    own_package = _MODULE_OF.get(name, "").partition(".")[0]
    return name if own_package and _OLD_PACKAGES.get(package, package) == own_package else None


def known_wrapper(name: str) -> Any:
    """The class with that name."""
    if name not in _MODULE_OF:
        raise RsaError(f"the wrapper {brief(name)} is never imported from a file")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)
