"""The command that looks for an episode in which a rule fails: search."""

from itertools import groupby
from typing import Annotated

from typer import Exit, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, Normalize, Sample, one_agent
from rsa_sim.cli.shown_warnings import warnings_given
from rsa_sim.cli.streams import as_json, emit, keeping_json_clean, screen, tell
from rsa_sim.errors import Cause, Collected
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.scenario.rules_file import typed
from rsa_sim.files.scenario.vary import vary_of_texts
from rsa_sim.questions.search.result import Search
from rsa_sim.report.html import write_html
from rsa_sim.report.search import COMMAND, lines, search_record
from rsa_sim.report.wording import unstyled
from rsa_sim.running.workers.executors import executor_for


def search(
    scenario: o.World,
    agent: Agent,
    budget: Annotated[
        int, Option(metavar="N", min=1, max=limits.SEARCH_BUDGET, help="The most episodes to run.")
    ] = 1000,
    vary: o.Vary = None,
    normalize: Normalize = None,
    sample: Sample = None,
    env: o.Env = None,
    seed: o.Seed = 0,
    log: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Append each rule's failure, or its nearest miss, to this log."
        ),
    ] = None,
    horizon: o.EpisodeHorizon = None,
    training: o.Training = 2000,
    *,
    rules: o.RuleOptions,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """Choose seeds and conditions until each rule fails. It exits 1 if it finds a failure."""
    # These load Gymnasium, which the other commands do without.
    from rsa_sim.questions.search.analysis import run_search
    from rsa_sim.running.arguments import runner_for

    check_writable(html, [log] if log else [])
    with keeping_json_clean(json), Collected(holds=Cause) as collected:
        runner = runner_for(
            scenario,
            one_agent(agent),
            rules=rules.given(),
            vary=vary_of_texts(list(map(typed, vary or ()))),
            seed=seed,
            horizon=horizon,
            normalize=normalize,
            sample=sample,
            is_logged=True,
            env=env,
            training=training,
        )
        runner.files += rules.files()
        check_report(html, runner.files)
        try:
            with executor_for(jobs, dask, may_fork=False) as executor:
                found = run_search(runner, budget, log, executor, collected, max_states)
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
