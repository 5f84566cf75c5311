"""The pictures that an env draws of a replayed episode."""

import os
from collections.abc import Generator
from typing import Any

import numpy as np
from gymnasium.error import DependencyNotInstalled

from rsa_sim.engine.trace import Trace
from rsa_sim.envs.rerun.making import Env, EnvRecipe
from rsa_sim.errors import RsaError, brief
from rsa_sim.models.labelling import raised
from rsa_sim.running.replay import LoggedEpisode


def draw_without_a_screen() -> None:
    """Without this, pygame looks for a screen and a sound card, and prints a greeting."""
    for name in ("SDL_VIDEODRIVER", "SDL_AUDIODRIVER", "PYGAME_HIDE_SUPPORT_PROMPT"):
        os.environ.setdefault(name, "dummy")


def replayed_frames(recipe: EnvRecipe, trace: Trace) -> Generator[Any, None, None]:
    """A frame for each step of a logged episode."""
    episode = LoggedEpisode(trace)
    with episode.new_env(recipe, with_frames=True) as env:
        for _ in episode.steps(env):
            yield frame_of(env)


def frame_of(env: Env) -> Any:
    if env.render_mode != "rgb_array":
        raise RsaError("the env has no render mode 'rgb_array', so there are no frames to draw")
    try:
        frame: Any = env.render()
    except (DependencyNotInstalled, ModuleNotFoundError) as error:
        raise RsaError(
            f"drawing the env {raised(error)}; the extra `rsa-sim[frames]` has pygame"
        ) from None
    except Exception as error:
        raise RsaError(f"drawing the env {raised(error)}") from error
    if not isinstance(frame, np.ndarray) or frame.shape[2:] not in ((3,), (4,)) or not frame.size:
        raise RsaError(f"the env's render() gave {brief(frame)}, not an RGB array")
    return frame[..., :3].astype(np.uint8)
