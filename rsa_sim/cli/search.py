"""The command that looks for an episode in which a rule fails: search."""

from typing import Annotated

from typer import Exit, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, RunOptions, WorldOptions
from rsa_sim.cli.outputs import Outputs
from rsa_sim.cli.streams import as_json, emit, say_lines, tell
from rsa_sim.errors import warnings_given
from rsa_sim.questions.search import question
from rsa_sim.report.search import lines, search_record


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
    outputs = Outputs([log] if log else [], html)
    try:
        with run.keywords(
            agent,
            world,
            json,
            rules=rules.given(),
            inputs=rules.files(),
            check_outputs=outputs.check,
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
        say_lines(lines(found))
    outputs.write_page(found)
    raise Exit(1 if found else 0)
