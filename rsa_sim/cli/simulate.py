"""The command that lets an agent act, and audits it: simulate."""

from functools import partial
from typing import Annotated

from typer import Argument, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.audit_output import AuditOutput
from rsa_sim.cli.streams import keeping_json_clean, progress
from rsa_sim.errors import RsaError
from rsa_sim.experiments.executors import executor_for
from rsa_sim.files.log.writer import LogFile
from rsa_sim.files.output import check_output, check_writable

_AGENTS = (
    "random, q-learning, value-iteration, rule-keeping, a saved Stable-Baselines3 model as "
    "ppo:model.zip, or your own as module:attribute."
)
_HORIZON = "The most actions in an episode: by default the env's own limit, or 100 in a model."


def simulate(
    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO", help="A bundled scenario's name, a scenario file or a Gymnasium id."
        ),
    ],
    episodes: Annotated[int, Option(metavar="N", min=1, help="How many to run.")] = 100,
    agent: Annotated[str, Option(metavar="NAME", help=_AGENTS)] = "random",
    normalize: Annotated[
        str | None, Option(metavar="FILE", help="A saved model's VecNormalize statistics.")
    ] = None,
    env: o.Env = None,
    seed: Annotated[
        int, Option(metavar="S", min=0, max=2**63 - 1, help="The same seed gives the same output.")
    ] = 0,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Append the episodes to this log.")
    ] = None,
    horizon: Annotated[int | None, Option(metavar="H", help=_HORIZON)] = None,
    training: Annotated[
        int, Option(metavar="N", min=0, help="Episodes that q-learning trains on first.")
    ] = 2000,
    *,
    rules: o.RuleOptions,
    require: o.Require = None,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """Let an agent act in a scenario's world or a Gymnasium env, and audit what it does."""
    # These load Gymnasium, which the other commands do without.
    from rsa_sim.agents.saved_models import SavedModel
    from rsa_sim.experiments import simulation
    from rsa_sim.experiments.agent_source import AgentSource
    from rsa_sim.experiments.runner import Runner
    from rsa_sim.experiments.worlds import EnvWorld, scenario_named, world_of

    check_writable(html)
    file = scenario_named(scenario)
    if not (file or rules.rule or rules.rules):
        raise RsaError(f"the env {scenario} has no rules; give some, as with --rule 'F terminated'")
    checked = rules.applied_to(file.rules if file else None, require or ())
    world = world_of(file, scenario if file is None and env is None else env, horizon)
    source = AgentSource(agent, seed, training, SavedModel.named(agent, normalize))
    inputs = [*(file.files if file else ()), *rules.files(), *source.files()]
    if log is not None:
        check_output(log, inputs)
    with AuditOutput(inputs + ([log] if log else []), json, html) as output:
        with keeping_json_clean(json):
            runner = Runner(world, source, checked, is_logged=log is not None)
            log_file = None if log is None else LogFile(log)
            with progress("training", source.training or None) as advance:
                source.build(world, checked, max_states, lambda: advance(1))
        work = partial(simulation.simulate, runner, episodes, log_file)
        workers = executor_for(jobs, dask, may_fork=False)
        summary, cut_short, note = output.collect(work, workers, episodes)
        title = f"{scenario}{f' in {env}' if env else ''}, agent {agent}{note and f' ({note})'}"
        cuts = {"cut_short": cut_short} if cut_short and isinstance(world, EnvWorld) else {}
        output.report(title, summary, **cuts)
