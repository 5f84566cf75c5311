"""The command that branches a failed episode: what-if."""

from typing import Annotated

from typer import Argument, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import RunOptions
from rsa_sim.cli.replay import VideoOptions
from rsa_sim.cli.streams import as_json, emit, keeping_json_clean, screen, tell
from rsa_sim.errors import warnings_given
from rsa_sim.files.output import check_output, check_report
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.sources import Sources
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.questions.what_if import question
from rsa_sim.questions.what_if.failure import first_failed
from rsa_sim.questions.what_if.result import details_of
from rsa_sim.report.html import write_what_if
from rsa_sim.report.video.stills import what_if_stills
from rsa_sim.report.what_if import text_lines, what_if_record

_AGENT = "Who acts in the branches, as for simulate: usually the agent that played the episode."
_TRACE = "The episode, by name or number. By default, the first on which a rule fails."
_STEP = "A step to branch from. By default, several up to the failure. Repeat it for more."


def what_if(
    source: Annotated[str, Argument(metavar="SOURCE", help="An episode log, or a folder of them.")],
    agent: Annotated[list[str], Option(metavar="NAME", help=_AGENT)],
    trace: Annotated[str | None, Option(metavar="NAME", help=_TRACE)] = None,
    samples: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The branches to run from each step. By default 20, or fewer in a long episode.",
        ),
    ] = None,
    t: Annotated[list[int] | None, Option("--t", metavar="T", help=_STEP)] = None,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Append the rescued episode to this log.")
    ] = None,
    *,
    videos: VideoOptions,
    run: RunOptions,
    rules: o.RuleOptions,
    json: o.Json = False,
    html: o.Html = None,
) -> None:
    """Find when a failed episode was lost, and the latest action that would have saved it.

    A branch repeats the logged episode up to some step, and lets the agent go on with new random
    numbers. This takes up to about 1,000 branches; --jobs shares them among processes.
    """
    from rsa_sim.running.episode_log import EpisodeLog, log_line  # They load Gymnasium.
    from rsa_sim.running.frames import draw_without_a_screen

    videos.checked_outputs(html, log)
    draw_without_a_screen()
    given = rules.given()
    sources = Sources([source], ColumnRoles(dt=given.dt))
    if trace is None:
        found = first_failed(TraceStream(sources.pieces()), given, sources.title)
    else:
        found = sources.find(trace)
    inputs = [*sources.files, *rules.files()]
    episode_log = None if log is None else EpisodeLog(log, inputs)
    videos.check(html)
    asked = videos.asked(found)

    def check(read: list[str]) -> None:
        for path in (html, *videos.paths()):
            check_report(path, read)
        if log is not None:
            check_output(log, read)

    with run.keywords(
        agent,
        None,
        json,
        rules=given,
        inputs=inputs,
        check_outputs=check,
        draws=bool(videos.paths()),
    ) as keywords:
        result = question.what_if(found, samples=samples, steps=t or None, **keywords)
    files = details_of(result).agent_files
    rescued = details_of(result).rescued
    if json:
        more = {"warnings": warnings_given()} | ({"agent_files": files} if files else {})
        emit(as_json(what_if_record(result) | more) + "\n")
    else:
        with screen() as lines:
            for line in text_lines(result):
                lines.say(line)
        if files:
            tell("agent", ", ".join(files))
    with keeping_json_clean(json):
        if episode_log and rescued is not None:
            with episode_log:
                episode_log.append(log_line(rescued))
            tell("log", log)
        elif episode_log:
            tell("log", f"there is no rescued episode to add to {log}")
        stills = what_if_stills(result, asked, for_page=html is not None)
        if html is not None:
            write_what_if(result, html, sources.title, stills)
            tell("report", html)
        for path in videos.paths():
            from rsa_sim.report.video.animation import write_side_by_side  # It loads Pillow.

            write_side_by_side(result, stills, path)
            videos.tell_of(path, max(stills.values(), key=lambda side: len(side.result.trace)))
