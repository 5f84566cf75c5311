"""The command that runs a logged episode again: replay."""

from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Annotated, Any

from typer import Argument, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.audit_output import warn_of_one_trace
from rsa_sim.cli.streams import screen, tell
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.selection import rules_for
from rsa_sim.errors import RsaError, counted, missing_extra
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.sources import Sources
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.questions.audit.question import audit_one


def replay(
    source: Annotated[str, Argument(metavar="SOURCE", help="An episode log, or a folder of them.")],
    trace: o.TraceName = None,
    env: o.Env = None,
    html: Annotated[
        str | None, Option(metavar="FILE", help="Write the report, with the env's frames.")
    ] = None,
    gif: Annotated[
        str | None, Option(metavar="FILE", help="Write the episode as an animation.")
    ] = None,
    *,
    rules: o.RuleOptions,
) -> None:
    """Run a logged episode again, check each step against the log, and draw it."""
    from rsa_sim.running.frames import draw_without_a_screen
    from rsa_sim.running.replay import LoggedEpisode

    check_writable(html)
    check_writable(gif, [html] if html else [])
    given = rules.given()
    sources = Sources([source], ColumnRoles(dt=given.dt))
    found = sources.find(trace)
    episode = LoggedEpisode(found)
    outputs = [path for path in (html, gif) if path is not None]
    for path in outputs:
        check_report(path, sources.files + rules.files())
    if outputs or any(given):
        warn_of_one_trace(audit_one(found, given))
    draw_without_a_screen()
    with episode.new_env(episode.recipe(env), with_frames=bool(outputs)) as made:
        if outputs:
            result = Assessment(rules_for(found, given), found)
            _draw(result, made, episode.steps(made), sources.title, html, gif)
        else:
            _exhaust(episode.steps(made))
    with screen() as lines:
        ending = f", {found.ended}" if found.ended else ""
        lines.say(
            (f"{sources.title}, trace {found.name}", "bold"),
            f": the replay is the same as the log ({counted(len(found), 'step')}{ending})",
        )


def animation_module() -> Any:
    """It needs Pillow, which is an extra."""
    try:
        return import_module("rsa_sim.report.animation")
    except ModuleNotFoundError as error:
        raise RsaError(str(missing_extra(error, "frames"))) from None


def _draw(
    result: Assessment,
    env: Any,
    steps: Iterable[object],
    title: str,
    html: str | None,
    gif: str | None,
) -> None:
    from rsa_sim.report.html import write_page
    from rsa_sim.running.frames import frame_of

    frames: Iterator[Any] = (frame_of(env) for _ in steps)
    animation = animation_module().Animation(result, env.metadata.get("render_fps"))
    if gif is not None:
        frames = animation.adding(frames)
    if html is not None:
        write_page(result, html, title=title, frames=frames)
        tell("report", html)
    if gif is not None:
        _exhaust(frames)
        animation.write(gif)
        tell("animation", gif)


def _exhaust(items: Iterable[object]) -> None:
    for _ in items:
        pass
