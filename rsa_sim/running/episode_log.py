"""Appending a runner's episodes to a log."""

from collections.abc import Iterable
from contextlib import AbstractContextManager

from rsa_sim.engine.assessment import Assessment
from rsa_sim.files.log.format import episode_line
from rsa_sim.files.log.writer import LogFile
from rsa_sim.files.output import check_output
from rsa_sim.files.text import PathLike, as_path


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
