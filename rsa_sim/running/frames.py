"""The pictures that an env draws of a replayed episode."""

import os
import sys
from collections.abc import Collection, Generator
from ctypes.util import find_library
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import DependencyNotInstalled

from rsa_sim.engine.trace import Trace
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.errors import RsaError, brief
from rsa_sim.models.labelling import raised
from rsa_sim.running.replay import LoggedEpisode

_SHADOW_PIXELS = 1024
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
        is_told = any(map(os.environ.get, ("MUJOCO_GL", "DISPLAY", "WAYLAND_DISPLAY")))
        if _is_mujoco_on_linux(env) and not is_told:
            # Gymnasium would try a window first, and a failure there ends the process.
            os.environ["MUJOCO_GL"] = "osmesa" if find_library("OSMesa") else "egl"
        for number, _ in enumerate(episode.steps(env)):
            if number == 0:
                _set_up_mujoco(env.unwrapped)
            if number in wanted:
                yield number, _frame_of(env)


def _set_up_mujoco(env: Any) -> None:
    renderer = getattr(env, "mujoco_renderer", None)
    # An env that has drawn by now may observe its own pictures, which must stay as logged.
    if renderer is None or renderer.viewer is not None:
        return
    model = renderer.model
    cameras = [model.camera(number).name for number in range(model.ncam)]
    is_chosen = any(getattr(env, name, None) is not None for name in ("camera_id", "camera_name"))
    if "track" in cameras and not is_chosen:
        # Some releases of Gymnasium keep the camera still, and the robot walks out of the picture.
        renderer.camera_id = cameras.index("track")
    if os.environ.get("MUJOCO_GL") == "osmesa":
        # Coarser shadows and no smoothing make it over twice as fast.
        model.vis.quality.shadowsize = min(model.vis.quality.shadowsize, _SHADOW_PIXELS)
        model.vis.quality.offsamples = 0


def _is_mujoco_on_linux(env: Env) -> bool:
    """A maze of Gymnasium-Robotics holds another env, which draws."""
    parts = [env.unwrapped, *vars(env.unwrapped).values()]
    envs = [part for part in parts if isinstance(part, gymnasium.Env)]
    return sys.platform == "linux" and any(hasattr(each, "mujoco_renderer") for each in envs)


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
        advice = _MUJOCO_ADVICE * _is_mujoco_on_linux(env)
        raise RsaError(f"drawing the env {raised(error)}{advice}") from error
    if not isinstance(frame, np.ndarray) or frame.shape[2:] not in ((3,), (4,)) or not frame.size:
        raise RsaError(f"the env's render() gave {brief(frame)}, not an RGB array")
    return frame[..., :3].astype(np.uint8)
