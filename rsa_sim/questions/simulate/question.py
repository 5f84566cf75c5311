"""`rsa_sim.simulate`. It loads Gymnasium only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, Any

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.errors import Cause, Collected, counted, warn, whole_number
from rsa_sim.files.text import PathLike
from rsa_sim.progress import progress
from rsa_sim.questions.audit.auditor import Auditor, Watcher
from rsa_sim.questions.audit.groups import checked_by, no_such_condition
from rsa_sim.questions.audit.result import totals_of
from rsa_sim.questions.simulate.result import Simulation, SimulationDetails
from rsa_sim.running.workers.ordered import Executor, checked_executor

if TYPE_CHECKING:
    from rsa_sim.agents.protocol import GivenAgent
    from rsa_sim.running.arguments import Command
    from rsa_sim.running.runner import Runner


def simulate(
    world: Any,
    agent: GivenAgent = "random",
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    episodes: int = 100,
    seed: int = 0,
    horizon: int | None = None,
    dt: float | None = None,
    vary: Mapping[str, Any] | None = None,
    require: float | Mapping[str, float] | None = None,
    by: str | Sequence[str] | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    log: PathLike | None = None,
    executor: Executor | None = None,
    command: Command | None = None,
    watcher: Watcher | None = None,
) -> Simulation:
    """Let an agent act for many episodes, and tally each rule's outcomes.

    The result is that of `rsa-sim simulate`, and `summary.episodes()` has a row for each episode.

    Args:
        world: A scenario or its name or path, a Gymnasium id, or a function that returns an env.
            An env itself will do, unless its arguments are varied or there is an executor.
        agent: A function from observation to action, an object with `act` or `predict`, or any
            text that `--agent` takes, such as "ppo:model.zip".
        rules: A rule, a list of rules, or a mapping from name to rule, in place of the scenario's.
        define: Names for expressions and conditions, as in `assess`.
        episodes: How many to run.
        seed: The same seed gives the same episodes, also to another agent.
        horizon: The most actions in an episode: by default the env's own limit, or 100 in a model.
        dt: The seconds that a step lasts, for windows such as `F[0,0.5s]`. By default the
            scenario's, or else the env's own, where that is sure.
        vary: For an argument of the env, or `options.NAME` for an option of its reset, a tuple
            (low, high) to draw from, or a list of values that take turns.
        require: The rate that every rule must reach in order to pass, or rates by rule name.
        by: A varied name, or a list of them. A rule must then pass in each of `summary.groups`.
        normalize: The file of `VecNormalize` statistics that the agent was trained under, or
            "none" if it needs none.
        sample: Whether a model draws its actions. By default only a zoo run on MiniGrid or Atari
            does, as in the zoo.
        log: A file to append the episodes to.
        executor: A `concurrent.futures` executor or a Dask client. The result is the same.
        command: Only for rsa-sim's own commands.
        watcher: As in `audit`.

    >>> summary = simulate(
    ...     "CartPole-v1",
    ...     lambda obs: int(obs[2] + obs[3] > 0),
    ...     rules={"upright": "G(abs(obs[2]) < 0.2)"},
    ...     vary={"options.high": (0.05, 0.1)},
    ...     episodes=5,
    ... )
    >>> summary["upright"].rate, len(summary.episodes())
    (1.0, 5)
    """
    from rsa_sim.questions.simulate.loop import tally_episodes
    from rsa_sim.running import arguments
    from rsa_sim.running.episode_log import EpisodeLog
    from rsa_sim.running.spec import sampled_episode

    executor = checked_executor(executor)
    episodes = whole_number(episodes, "episodes", least=1)
    with arguments.restoring_callers_state(), Collected(holds=Cause) as collected:
        runner = arguments.runner_for(
            world,
            agent,
            rules=rules,
            define=define,
            require=require,
            vary=vary,
            seed=seed,
            horizon=horizon,
            dt=dt,
            normalize=normalize,
            sample=sample,
            is_logged=log is not None,
            command=command,
        )
        for name in checked_by(by):
            if name not in ("file", "agent", *runner.vary):
                raise no_such_condition(name, list(runner.vary))
        episode_log = None if log is None else EpisodeLog(log, runner.files)
        auditor = Auditor(
            runner.rules,
            by=by,
            tightest=command.tightest if command else None,
            episodes=command.keeps_rows if command else True,
            watcher=watcher,
            collected=collected,
        )
        with auditor, closing(runner):
            arguments.get_ready(runner, command, episodes)
            runner.horizon, limit = runner.first_world.short_horizon() or (None, "")
            # An audit of the log must not pass on what the set-up has put in doubt.
            runner.doubts = tuple(c for c in collected.causes if log and c.applies_to == "all")
            _warn_of_unrun_combinations(runner, episodes)
            specs = (sampled_episode(n, runner.agent.seed, runner.vary) for n in range(episodes))
            workers = None if runner.reuse.is_in_order else executor
            bar = progress("episodes", episodes, at_once=command is not None)
            with episode_log or nullcontext(), bar as advance:
                for count in tally_episodes(runner, specs, auditor, episode_log, workers):
                    advance(count)
                summary = auditor.finish()
        arguments.warn_if_unrepeatable(runner)
    details = _details(runner, totals_of(summary).horizons.total(), limit)
    if command is None:  # A command has these in its report.
        for warning in filter(None, [details.note, *totals_of(summary).notices.about_labels()]):
            warn(warning)
    return Simulation(summary, details)


def _warn_of_unrun_combinations(runner: Runner, episodes: int) -> None:
    combinations = runner.vary.combinations()
    if episodes < combinations:
        message = (
            f"the varied lists have {combinations:,} combinations, so with "
            f"{counted(episodes, 'episode')} some are never run; run at least {combinations:,}"
        )
        warn(Cause(message))


def _details(runner: Runner, cut_short: int, limit: str) -> SimulationDetails:
    """`limit` has the words for the step limit that the horizon replaced."""
    notes = []
    if runner.reuse.is_in_order:
        notes.append("the env carries state over its resets, so one env ran all episodes, in order")
    if cut_short:
        notes.append(f"--horizon {runner.horizon} cut {counted(cut_short, 'episode')} short{limit}")
    note = "; ".join(notes)
    agent = runner.agent
    return SimulationDetails(agent.title(note), agent.files_found(), runner.reuse.is_in_order, note)
