"""The command that lets an agent act, and audits it: simulate."""

import sys
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Annotated

from typer import Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, Normalize, Sample, one_agent
from rsa_sim.cli.audit_output import AuditOutput
from rsa_sim.cli.streams import keeping_json_clean
from rsa_sim.errors import Cause, Collected
from rsa_sim.files.output import check_writable
from rsa_sim.files.scenario.rules_file import typed
from rsa_sim.files.scenario.vary import vary_of_texts
from rsa_sim.running.workers.executors import executor_for


def simulate(
    scenario: o.World,
    episodes: Annotated[int, Option(metavar="N", min=1, help="How many episodes to run.")] = 100,
    agent: Agent = None,
    normalize: Normalize = None,
    sample: Sample = None,
    env: o.Env = None,
    seed: o.Seed = 0,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Append the episodes to this log.")
    ] = None,
    horizon: o.EpisodeHorizon = None,
    training: o.Training = 2000,
    *,
    vary: o.Vary = None,
    rules: o.RuleOptions,
    require: o.Require = None,
    extras: o.SummaryOptions,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """Run an agent for many episodes, and count how often each rule holds."""
    # These load Gymnasium, which the other commands do without.
    from rsa_sim.questions.simulate.loop import check_groups, open_log, run_episodes
    from rsa_sim.running.arguments import get_ready, runner_for
    from rsa_sim.running.worlds import EnvWorld

    check_writable(html)
    with Collected(holds=Cause) as collected, ExitStack() as closing:
        with keeping_json_clean(json):
            # Workers that start before any user's code has run can be forks, which start at once.
            executor = closing.enter_context(executor_for(jobs, dask, "torch" not in sys.modules))
            runner = runner_for(
                scenario,
                one_agent(agent),
                rules=rules.given(require or ()),
                vary=vary_of_texts(list(map(typed, vary or ()))),
                seed=seed,
                horizon=horizon,
                normalize=normalize,
                sample=sample,
                is_logged=log is not None,
                env=env,
                training=training,
            )
        check_groups(runner, extras.by)
        inputs = [*runner.files, *rules.files()]
        with AuditOutput(inputs + ([log] if log else []), json, html, extras) as output:
            with keeping_json_clean(json):
                log_file = open_log(log, inputs)
                get_ready(runner, max_states, episodes=episodes)
            work = partial(run_episodes, runner, episodes, log_file, collected=collected)
            summary, cut_short, note = output.collect(work, nullcontext(executor), episodes)
            closing.close()
            files = runner.agent.files_found()
            title = runner.agent.title(f"{scenario} in {env}" if env else scenario, note)
            cuts = (
                {"cut_short": cut_short} if cut_short and isinstance(runner.world, EnvWorld) else {}
            )
            if runner.is_in_order:
                cuts["in_order"] = True
            output.report(title, summary, **cuts, **({"agent_files": files} if files else {}))
