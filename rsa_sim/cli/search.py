"""The command that looks for an episode in which a rule fails: search."""

from functools import partial
from itertools import groupby
from typing import Annotated

from typer import Exit, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, RunOptions, WorldOptions
from rsa_sim.cli.streams import as_json, emit, screen, tell
from rsa_sim.errors import warnings_given
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.questions.search import question
from rsa_sim.questions.search.result import Search
from rsa_sim.report.html import write_html
from rsa_sim.report.search import COMMAND, lines, search_record
from rsa_sim.report.wording import unstyled


def search(
    scenario: o.World,
    agent: Agent,
    budget: Annotated[
        int, Option(metavar="N", min=1, max=limits.SEARCH_BUDGET, help="The most episodes to run.")
    ] = 1000,
    log: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Append each rule's failure, or its nearest miss, to this log."
        ),
    ] = None,
    *,
    run: RunOptions,
    world: WorldOptions,
    rules: o.RuleOptions,
    json: o.Json = False,
    html: o.Html = None,
) -> None:
    """Choose seeds and conditions until each rule fails. It exits 1 if it finds a failure."""
    check_writable(html, [log] if log else [])
    check = partial(check_report, html)
    try:
        with run.keywords(
            agent, world, json, rules=rules.given(), inputs=rules.files(), check_outputs=check
        ) as keywords:
            found = question.search(scenario, budget=budget, log=log, **keywords)
    except BaseException as error:
        for note in getattr(error, "__notes__", ()):
            tell("note", note)
        raise
    found.warnings = warnings_given()
    if json:
        emit(as_json(search_record(found)) + "\n")
    else:
        _show(found)
    if html is not None:
        write_html(found, html)
        tell("report", html)
    raise Exit(1 if found else 0)


def _show(found: Search) -> None:
    for is_command, group in groupby(lines(found), lambda line: line[1] == COMMAND):
        if is_command:  # Wrapped, it would not run.
            emit(unstyled(group) + "\n")
            continue
        with screen() as shown:
            for text, style, indent in group:
                shown.say((text, style), indent=indent)
