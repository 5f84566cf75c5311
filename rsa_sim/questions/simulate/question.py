"""`rsa_sim.simulate`. It loads Gymnasium only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import Selection, select
from rsa_sim.errors import Cause, Collected, RsaError, counted, warn, whole_number
from rsa_sim.files.text import PathLike
from rsa_sim.questions.audit.auditor import Auditor, Watcher
from rsa_sim.questions.audit.groups import checked_by
from rsa_sim.questions.audit.result import totals_of
from rsa_sim.questions.simulate.result import Simulation, SimulationDetails
from rsa_sim.running.workers.ordered import Executor, checked_executor

if TYPE_CHECKING:
    from rsa_sim.questions.simulate.agents import Agents
    from rsa_sim.questions.simulate.plan import Plan
    from rsa_sim.running.arguments import Command
    from rsa_sim.running.runner import Runner

_EPISODES = 100
_MOST_EPISODES = 10_000  # Of a run until decided.


def simulate(
    world: Any,
    agent: Agents = "random",
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    episodes: int | None = None,
    until_decided: bool = False,
    again: PathLike | Sequence[PathLike] | None = None,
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
            text that `--agent` takes, such as "ppo:model.zip". Several play the same episodes, and
            form `summary.groups`: give a list, a mapping by name, or a pattern like "ppo:*.zip".
        rules: A rule, a list of rules, or a mapping from name to rule, in place of the scenario's.
        define: Names for expressions and conditions, as in `assess`.
        episodes: How many to run for each agent: by default 100, or at most 10,000 until decided.
        until_decided: Stop once each required rate is reached or missed, with intervals that allow
            for looking more than once.
        again: A log, a folder of logs or a list of these. Just their failing episodes are run, and
            each tally has `fixed`, `still_failing` and `newly_failing` in place of a rate.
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
    from rsa_sim.questions.simulate import agents
    from rsa_sim.questions.simulate.loop import Run
    from rsa_sim.running import arguments
    from rsa_sim.running.episode_log import EpisodeLog

    workers = checked_executor(executor)
    setup = command or arguments.Command()
    given = setup.rules or select(rules, define, (), require)
    are_several = agents.are_several(agent)
    by = checked_by(by)
    if are_several and "agent" not in by:
        by = ("agent", *by)
    with arguments.restoring_callers_state(), Collected(holds=Cause) as collected:
        plan = _plan(episodes, until_decided, again, vary, given)
        setup = plan.adapted(setup._replace(rules=given), world)
        runner_for = partial(
            arguments.runner_for,
            world,
            vary=vary,
            seed=seed,
            horizon=horizon,
            dt=dt,
            normalize=normalize,
            sample=sample,
            is_logged=log is not None,
            command=setup,
        )
        runners = agents.runners_for(agent, runner_for)
        plan.check(runners[0], by)
        files = [file for runner in runners for file in runner.files]
        episode_log = None if log is None else EpisodeLog(log, files)
        auditor = Auditor(
            runners[0].rules,
            by=by,
            tightest=setup.tightest,
            episodes=setup.keeps_rows,
            watcher=plan.watching(watcher),
            collected=collected,
        )
        with auditor, ExitStack() as stack:
            for runner in runners:
                plan.get_ready(stack.enter_context(closing(runner)), setup, len(runners))
            limit = _mark_traces(runners, collected)
            if episode_log:
                stack.enter_context(episode_log)
            summary = plan.play(Run(runners, auditor, episode_log, workers, command is not None))
        arguments.warn_if_unrepeatable(runners[0])
    details = _details(runners, are_several, totals_of(summary).horizons.total(), limit)
    if command is None:  # A command has these in its report.
        for warning in filter(None, [details.note, *totals_of(summary).notices.about_labels()]):
            warn(warning)
    return Simulation(summary, details)


def _plan(
    episodes: int | None,
    until_decided: bool,
    again: PathLike | Sequence[PathLike] | None,
    vary: object,
    given: Selection,
) -> Plan:
    from rsa_sim.questions.simulate.again import Again
    from rsa_sim.questions.simulate.plan import Plan
    from rsa_sim.questions.simulate.until_decided import UntilDecided

    if episodes is not None:
        episodes = whole_number(episodes, "episodes", least=1)
    if again is None and until_decided:
        return UntilDecided(episodes or _MOST_EPISODES)
    if again is None:
        return Plan(episodes or _EPISODES)
    others = {
        "--episodes": episodes,
        "--until-decided": until_decided,
        "--vary": vary,
        "--require": given.require,
    }
    for option, is_given in others.items():
        if is_given:
            raise RsaError(
                "--again runs just the log's failures, under their own conditions, and gives no "
                f"rate; leave out {option}"
            )
    return Again(again, given.labels)


def _mark_traces(runners: list[Runner], collected: Collected) -> str:
    """Have the traces say what an audit of their log must know: a short horizon, and doubts.

    Gives the words for the step limit that the horizon replaces.
    """
    doubts = tuple(cause for cause in collected.causes if cause.applies_to == "all")
    limits = []
    for runner in runners:
        runner.doubts = doubts if runner.is_logged else ()
        runner.horizon, limit = runner.first_world.short_horizon() or (None, "")
        limits.append(limit)
    return max(limits)


def _details(
    runners: list[Runner], are_several: bool, cut_short: int, limit: str
) -> SimulationDetails:
    """`limit` has the words for the step limit that the horizon replaced."""
    notes = []
    is_in_order = any(runner.reuse.is_in_order for runner in runners)
    if is_in_order:
        notes.append("the env carries state over its resets, so one env ran all episodes, in order")
    if cut_short:
        horizon = max(runner.horizon or 0 for runner in runners)
        notes.append(f"--horizon {horizon} cut {counted(cut_short, 'episode')} short{limit}")
    note = "; ".join(notes)
    if are_several:
        title = counted(len(runners), "agent") + f" ({note})" * bool(note)
        return SimulationDetails(title, [], is_in_order, note)
    agent = runners[0].agent
    return SimulationDetails(agent.title(note), agent.files_found(), is_in_order, note)
