"""The command that finds how much of each disturbance an agent takes: stress."""

from typing import Annotated, Any

from typer import Exit, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, RunOptions, WorldOptions
from rsa_sim.cli.outputs import Outputs
from rsa_sim.cli.streams import as_json, emit, screen
from rsa_sim.errors import warnings_given
from rsa_sim.files.scenario.rules_file import typed
from rsa_sim.files.scenario.vary import vary_of_texts
from rsa_sim.questions.stress import question
from rsa_sim.questions.stress.result import details_of
from rsa_sim.report.stress import show_stress, stress_record


def stress(
    scenario: o.World,
    agent: Agent,
    levels: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=1,2,3",
            help="Try these values of a disturbance or an argument of the env, in place of the "
            "default ones. Each rule must then pass them all. Repeat it for more.",
        ),
    ] = None,
    episodes: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="The most episodes of one level: by default 200, or more for a rate above 90%.",
        ),
    ] = None,
    log: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Append a failure from each level that stops a rule to this log."
        ),
    ] = None,
    *,
    run: RunOptions,
    world: WorldOptions,
    rules: o.RuleOptions,
    require: o.Require = None,
    export: o.Export = None,
    json: o.Json = False,
    html: o.Html = None,
) -> None:
    """Find how much noise, delay or extra mass an agent takes before a rule stops passing.

    A rule with no required rate must reach 90%.
    """
    outputs = Outputs([log] if log else [], html, export)
    given: Any = vary_of_texts(list(map(typed, levels)), "--levels") if levels else None
    with run.keywords(
        agent,
        world,
        json,
        rules=rules.given(require or ()),
        inputs=rules.files(),
        check_outputs=outputs.check,
    ) as keywords:
        result = question.stress(scenario, levels=given, episodes=episodes, log=log, **keywords)
    result.warnings = warnings_given()
    if json:
        emit(as_json(stress_record(result)) + "\n")
    else:
        with screen() as lines:
            show_stress(lines, result)
    outputs.write_page(result)
    outputs.write_exports(result, details_of(result).title)
    raise Exit(0 if result else 1)
