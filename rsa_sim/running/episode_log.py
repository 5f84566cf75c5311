"""Appending a runner's episodes to a log, and the command that replays one from it."""

import os
import shlex
from collections.abc import Iterable
from contextlib import AbstractContextManager

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, warn
from rsa_sim.files.log.format import episode_line
from rsa_sim.files.log.writer import LogFile
from rsa_sim.files.output import check_output
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.worlds import EnvWorld


class EpisodeLog(LogFile, AbstractContextManager["EpisodeLog"]):
    """The end of its `with` block raises if it lacks an episode.

    Args:
        path: The log, which may exist already.
        inputs: The files that the run reads. The log may be none of them.
    """

    def __init__(self, path: PathLike, inputs: Iterable[str]) -> None:
        check_output(as_path(path), inputs)
        super().__init__(path)
        self.as_given = as_path(path)

    def append(self, lines: bytes) -> None:
        """Unlike a wrapper's training, a run stops as soon as an episode is lost."""
        super().append(lines)
        if self.lost:
            self.close()

    def __exit__(self, *error: object) -> None:
        self.close()


def log_line(result: Assessment) -> bytes:
    """For an episode that is named RUN/NUMBER, as the runner's are."""
    run, _, number = str(result.trace.name).partition("/")
    return episode_line(result, run, int(number))


def replay_command(runner: Runner, trace: Trace, log: str | None, failed: str | None) -> str | None:
    """It is tried first for a rule that `failed`, and for an env that was given as an object."""
    recipe = runner.world.recipe if isinstance(runner.world, EnvWorld) else None
    is_object = bool(recipe and recipe.function)
    name = recipe.name if recipe and recipe.may_import else ""
    env = name if ":" in name and "<" not in name and not name.startswith("__main__:") else None
    if (log is not None) if is_object else failed:
        try:
            episode = LoggedEpisode(trace)
            for _ in episode.in_new_env(episode.recipe(env), with_frames=False):
                pass
        except RsaError as error:
            if not is_object:
                warn(f"rule {brief(failed)} did fail, but not in a way that replays: {error}")
            return None
    if log is None:
        return None
    path = os.path.join(os.curdir, log) if log.startswith("-") else log
    words = ["rsa-sim", "replay", path, "--trace", str(trace.name)]
    return shlex.join([*words, "--env", env] if env else words)
