"""The command that lets an agent act, and audits it: simulate."""

import os
import re
from typing import Annotated

from typer import Argument, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.streams import keeping_json_clean, progress
from rsa_sim.cli.tallying import Tallying
from rsa_sim.engine.trace import Origin
from rsa_sim.errors import RsaError, whole_number
from rsa_sim.files.log.writer import LogFile
from rsa_sim.files.output import check_output, check_writable
from rsa_sim.files.scenario.reader import located, read_scenario
from rsa_sim.models.model import structure_of
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon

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
    from rsa_sim.agents.saved_models import SavedModel
    from rsa_sim.envs.rerun.making import EnvRecipe
    from rsa_sim.experiments.runner import EnvWorld, ModelWorld, Simulation

    check_writable(html)
    file = None if _is_env(scenario) else read_scenario(scenario)
    if not (file or rules.rule or rules.rules):
        raise RsaError(f"the env {scenario} has no rules; give some, as with --rule 'F terminated'")
    checked = rules.applied_to(file.rules if file else None, require or ())
    training *= agent == "q-learning"
    world: EnvWorld | ModelWorld
    if file and env is None and file.env is None:
        model = file.world()
        horizon = checked_horizon(DEFAULT_HORIZON if horizon is None else horizon, least=1)
        fingerprint = structure_of(model).dynamics.fingerprint()
        world = ModelWorld(Origin(file.source, fingerprint, agent, seed, horizon, training), model)
    else:
        limit = None if horizon is None else whole_number(horizon, "horizon", least=1)
        if env is None and file and file.env:
            recipe = EnvRecipe(file.env.id, file.env.kwargs, limit)
        else:
            recipe = EnvRecipe(scenario if env is None else env, {}, limit, may_import=True)
        world = EnvWorld(recipe, file.vocabulary if file else None)
    saved = SavedModel.named(agent, normalize)
    inputs = [*(file.files if file else ()), *rules.files(), *(saved.files() if saved else ())]
    if log is not None:
        check_output(log, inputs)
    title = f"{scenario}{f' in {env}' if env else ''}, agent {agent}"
    run = Tallying(title, inputs + ([log] if log else []), json, html, jobs, dask)
    simulation = Simulation(world, checked, agent, saved, seed, training, log is not None)
    with keeping_json_clean(json):
        simulation.check()
        run.early_cut, run.counts_cuts_in_json = world.early_cut(), isinstance(world, EnvWorld)
        log_file = None if log is None else LogFile(log)
        with progress("training", training or None) as advance:
            simulation.prepare(max_states, lambda: advance(1))
    pieces = simulation.pieces(episodes, is_remote=jobs > 1 or dask is not None)
    run.report(pieces, checked, episodes, log_file, simulation.warn_of_env)


def _is_env(name: str) -> bool:
    """A file or a bundled scenario by that name comes first."""
    from rsa_sim.envs.rerun.making import registered_id

    try:
        located(name)
    except RsaError:
        is_like_an_id = re.fullmatch(r"[\w.]{2,}:[\w./-]+|[\w./-]+-v\d+", name)
        if is_like_an_id or registered_id(name):
            return True
        raise
    return os.path.isdir(name) and bool(registered_id(name))
