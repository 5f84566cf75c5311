"""The commands that tally many traces: audit and simulate."""

from typing import Annotated

from typer import Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.streams import progress
from rsa_sim.cli.tallying import Tallying
from rsa_sim.engine.trace import Origin
from rsa_sim.files.log_writer import LogFile
from rsa_sim.files.output import check_output
from rsa_sim.files.scenario import load_scenario
from rsa_sim.files.sources import Sources
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon


def audit(
    sources: o.Sources,
    *,
    rules: o.RuleOptions,
    trace: o.TraceName = None,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    columns: o.ColumnOptions,
) -> None:
    """Check rules on traces: a timeline for one, a table for many."""
    given = rules.given()
    found = Sources(sources, columns.roles())
    found.files += rules.files()
    pieces = found.pieces() if trace is None else [[found.find(trace)]]
    Tallying(found.title, found.files, json, html, jobs, dask).report(pieces, given)


def simulate(
    scenario: o.ScenarioName,
    episodes: Annotated[int, Option(metavar="N", min=1, help="How many to run.")] = 100,
    agent: Annotated[
        str,
        Option(
            metavar="NAME",
            help=(
                "random, q-learning, value-iteration, rule-keeping, "
                "or your own as module:attribute."
            ),
        ),
    ] = "random",
    seed: Annotated[
        int, Option(metavar="S", min=0, max=2**63 - 1, help="The same seed gives the same output.")
    ] = 0,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Append the episodes to this log.")
    ] = None,
    horizon: o.Horizon = DEFAULT_HORIZON,
    training: Annotated[
        int, Option(metavar="N", min=0, help="Episodes that q-learning trains on first.")
    ] = 2000,
    *,
    rules: o.RuleOptions,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """Let an agent act in a scenario's world, and audit what it does."""
    from rsa_sim.agents import simulation

    world = load_scenario(scenario)
    model, checked = world._world(), rules.applied_to(world._rules)
    checked.check_vocabulary(model._vocabulary)
    inputs = world._files + rules.files()
    if log is not None:
        check_output(log, inputs)
    run = Tallying(
        f"{scenario}, agent {agent}", inputs + ([log] if log else []), json, html, jobs, dask
    )
    horizon = checked_horizon(horizon, least=1)
    origin = Origin(
        world._source,
        model._dynamics.fingerprint(),
        agent,
        seed,
        horizon,
        training * (agent == "q-learning"),
    )
    simulation.check_agent_name(agent)
    log_file = None if log is None else LogFile(log)
    with progress("training", origin.training or None) as advance:
        actor = simulation.built_in_agent(origin, model, checked, max_states, lambda: advance(1))
    pieces = simulation.pieces(
        origin, model, actor, simulation.writer_id(origin, checked), episodes
    )
    run.report(pieces, checked, episodes, log_file)
