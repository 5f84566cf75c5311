"""The pictures that an env draws of a replayed episode."""

import os
import sys
from collections.abc import Collection, Generator
from ctypes.util import find_library
from typing import Any

import numpy as np
from gymnasium.error import DependencyNotInstalled

from rsa_sim.engine.trace import Trace
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.errors import RsaError, brief
from rsa_sim.models.labelling import raised
from rsa_sim.running.replay import LoggedEpisode

_MUJOCO_ADVICE = (
    "; to draw MuJoCo without a display, install OSMesa (on Debian, libosmesa6) and set "
    "MUJOCO_GL=osmesa, or with a graphics card set MUJOCO_GL=egl"
)


def draw_without_a_screen() -> None:
    """Without this, pygame looks for a screen and a sound card, and prints a greeting."""
    for name in ("SDL_VIDEODRIVER", "SDL_AUDIODRIVER", "PYGAME_HIDE_SUPPORT_PROMPT"):
        os.environ.setdefault(name, "dummy")


def replayed_frames(
    recipe: EnvRecipe, trace: Trace, wanted: Collection[int]
) -> Generator[tuple[int, Any], None, None]:
    """The frames of the `wanted` steps, with their numbers. Every step is run and checked."""
    episode = LoggedEpisode(trace)
    with episode.new_env(recipe, with_frames=True) as env:
        if _is_mujoco_without_display(env) and not os.environ.get("MUJOCO_GL"):
            # Gymnasium would try a window first, and a failure there ends the process.
            os.environ["MUJOCO_GL"] = "osmesa" if find_library("OSMesa") else "egl"
        for number, _ in enumerate(episode.steps(env)):
            if number in wanted:
                yield number, _frame_of(env)


def _is_mujoco_without_display(env: Env) -> bool:
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return hasattr(env.unwrapped, "mujoco_renderer") and sys.platform == "linux" and not has_display


def _frame_of(env: Env) -> Any:
    if env.render_mode != "rgb_array":
        raise RsaError("the env has no render mode 'rgb_array', so there are no frames to draw")
    try:
        frame: Any = env.render()
    except (DependencyNotInstalled, ModuleNotFoundError) as error:
        raise RsaError(
            f"drawing the env {raised(error)}; the extra `rsa-sim[frames]` has pygame"
        ) from None
    except Exception as error:
        advice = _MUJOCO_ADVICE * _is_mujoco_without_display(env)
        raise RsaError(f"drawing the env {raised(error)}{advice}") from error
    if not isinstance(frame, np.ndarray) or frame.shape[2:] not in ((3,), (4,)) or not frame.size:
        raise RsaError(f"the env's render() gave {brief(frame)}, not an RGB array")
    return frame[..., :3].astype(np.uint8)
