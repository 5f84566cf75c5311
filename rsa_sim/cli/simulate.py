"""The command that lets an agent act, and audits it: simulate."""

from contextlib import closing
from typing import Annotated

from typer import Option

from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, RunOptions, WorldOptions
from rsa_sim.cli.outputs import AuditOutputs
from rsa_sim.questions.simulate import question
from rsa_sim.questions.simulate.result import details_of


def simulate(
    scenario: o.World,
    episodes: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="How many episodes to run: by default 100, or at most 10,000 until decided.",
        ),
    ] = None,
    until_decided: Annotated[
        bool,
        Option(
            "--until-decided",
            help="Run until each rule passes its required rate or falls short of it.",
        ),
    ] = False,
    again: Annotated[
        list[str] | None,
        Option(
            metavar="SOURCE",
            help="Run just the episodes that fail in this log, to see whether they are fixed. "
            "Repeat it for more.",
        ),
    ] = None,
    agent: Agent = None,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Append the episodes to this log.")
    ] = None,
    *,
    run: RunOptions,
    world: WorldOptions,
    rules: o.RuleOptions,
    require: o.Require = None,
    extras: o.SummaryOptions,
    json: o.Json = False,
    html: o.Html = None,
) -> None:
    """Run an agent for many episodes, and count how often each rule holds.

    With no --agent, actions are random. To rank several agents, repeat --agent, or give a pattern
    such as 'ppo:checkpoints/*.zip'.
    """
    with closing(AuditOutputs([log] if log else [], html, extras.export, json)) as outputs:
        with run.keywords(
            agent and agent[:1],
            world,
            json,
            rules=rules.given(require or ()),
            inputs=rules.files(),
            check_outputs=outputs.check,
            tightest=extras.tightest,
            keeps_rows=outputs.needs_episodes,
        ) as keywords:
            if agent and len(agent) > 1:
                keywords["agent"] = agent
            result = question.simulate(
                scenario,
                episodes=episodes,
                until_decided=until_decided,
                again=again,
                by=extras.by,
                log=log,
                watcher=outputs.watcher(keywords["executor"]),
                **keywords,
            )
        details = details_of(result)
        place = f"{scenario} in {run.env}" if run.env else scenario
        title = f"{place}, {details.agent_title}"
        outputs.report(title, result, in_order=details.is_in_order, agent_files=details.agent_files)
