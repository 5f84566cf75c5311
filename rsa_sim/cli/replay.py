"""The command that runs a logged episode again: replay."""

import re
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.outputs import warn_of_one_trace
from rsa_sim.cli.streams import screen, tell
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.selection import rules_for
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, counted, missing_extra
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.sources import Sources
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.questions.audit.question import audit_one
from rsa_sim.report.html import write_page
from rsa_sim.report.video.stills import Stills, replay_stills

_VIDEO = "Write a video: .mp4, .webm or .gif. what-if draws the rescue beside the failure."
_STEPS = "The steps to draw. By default, a long episode is drawn around its failure."


@dataclass
class VideoOptions:
    """How an episode is drawn, here and in what-if."""

    video: Annotated[str | None, Option(metavar="FILE", help=_VIDEO)] = None
    gif: Annotated[str | None, Option(metavar="FILE", help="As --video, for a .gif.")] = None
    steps: Annotated[str | None, Option(metavar="A..B", help=_STEPS)] = None

    def paths(self) -> list[str]:
        return [path for path in (self.video, self.gif) if path is not None]

    def checked_outputs(self, html: str | None, log: str | None = None) -> list[str]:
        """The paths of all that a command writes. Each must be writable, and none given twice."""
        outputs = [path for path in (html, *self.paths(), log) if path is not None]
        for number, path in enumerate(outputs):
            check_writable(path, outputs[:number])
        return outputs

    def check(self, html: str | None) -> None:
        """Refuse, before the work begins, what could not be written after it."""
        if self.steps is not None and html is None and not self.paths():
            raise RsaError("--steps chooses the steps to draw, so it needs --video or --html")
        if self.gif is not None and _suffix(self.gif) != ".gif":
            raise RsaError(f"--gif takes a .gif file, not {self.gif}; use --video for MP4 or WebM")
        for path in self.paths():
            if _suffix(path) not in (".mp4", ".webm", ".gif"):
                raise RsaError(f"--video takes a .mp4, .webm or .gif file, not {path}")
            _need("PIL")
            if _suffix(path) != ".gif":
                _need("imageio_ffmpeg")

    def asked(self, trace: Trace) -> range | None:
        """The steps that --steps names. They may reach past the trace's end."""
        if self.steps is None:
            return None
        found = re.fullmatch(r"\s*(\d{0,18})\s*\.\.\s*(\d{0,18})\s*", self.steps)
        steps = range(int(found[1] or 0), int(found[2] or 10**18) + 1) if found else None
        if not steps:
            raise RsaError(
                "--steps takes a first and a last step, as in 100..200, or 100.. for the rest; "
                f"not {brief(self.steps)}"
            )
        if steps[0] not in trace.steps:
            raise RsaError(
                f"--steps starts at {steps[0]}, but the steps of trace {brief(trace.name)} are "
                f"0..{trace.steps[-1]}"
            )
        return steps

    def tell_of(self, path: str, stills: Stills) -> None:
        first = stills.stretch.start
        last = stills.stretch.stop - 1
        is_whole = first == 0 and last >= stills.result.trace.steps[-1]
        advice = "; --steps chooses others" * (self.steps is None)
        tell("video", path + f", of steps {first}..{last}{advice}" * (not is_whole))


def replay(
    source: Annotated[str, Argument(metavar="SOURCE", help="An episode log, or a folder of them.")],
    trace: o.TraceName = None,
    env: o.Env = None,
    html: Annotated[
        str | None, Option(metavar="FILE", help="Write the report, with the env's frames.")
    ] = None,
    *,
    videos: VideoOptions,
    rules: o.RuleOptions,
) -> None:
    """Run a logged episode again, check each step against the log, and draw it."""
    from rsa_sim.running.frames import draw_without_a_screen, replayed_frames
    from rsa_sim.running.replay import LoggedEpisode

    outputs = videos.checked_outputs(html)
    given = rules.given()
    sources = Sources([source], ColumnRoles(dt=given.dt))
    found = sources.find(trace)
    episode = LoggedEpisode(found)
    for path in outputs:
        check_report(path, sources.files + rules.files())
    videos.check(html)
    asked = videos.asked(found)
    if outputs or any(given):
        warn_of_one_trace(audit_one(found, given))
    draw_without_a_screen()
    recipe = episode.recipe(env)
    if outputs:
        _need("PIL")
        result = Assessment(rules_for(found, given), found)
        draw = partial(replayed_frames, recipe)
        stills = replay_stills(result, draw, asked, for_page=html is not None)
        if html is not None:
            is_elsewhere = asked and not any(step in asked for step in stills.marks[:1])
            step = stills.stretch.start if is_elsewhere else None
            write_page(result, html, title=sources.title, step=step, stills=stills)
            tell("report", html)
        for path in videos.paths():
            from rsa_sim.report.video.animation import write_replay  # It loads Pillow.

            with recipe.make() as made:
                frames_per_second = made.metadata.get("render_fps")
            write_replay(stills, frames_per_second, path)
            videos.tell_of(path, stills)
    else:
        for _ in episode.in_new_env(recipe, with_frames=False):
            pass
    with screen() as lines:
        ending = f", {found.ended}" if found.ended else ""
        lines.say(
            (f"{sources.title}, trace {found.name}", "bold"),
            f": the replay is the same as the log ({counted(len(found), 'step')}{ending})",
        )


def _need(module: str) -> None:
    try:
        import_module(module)
    except ModuleNotFoundError as error:
        raise RsaError(str(missing_extra(error, "frames"))) from None


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()
