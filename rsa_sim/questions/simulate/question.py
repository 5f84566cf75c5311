"""`rsa_sim.simulate`. It loads Gymnasium only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import Selection, select
from rsa_sim.errors import Cause, Collected, RsaError, counted, warn, whole_number
from rsa_sim.files.text import PathLike
from rsa_sim.questions.audit.auditor import Auditor, Watcher
from rsa_sim.questions.audit.groups import checked_by, no_such_condition
from rsa_sim.questions.audit.result import totals_of
from rsa_sim.questions.simulate.until_decided import Looks
from rsa_sim.questions.simulate.result import Simulation, SimulationDetails
from rsa_sim.running.workers.ordered import Executor, checked_executor

if TYPE_CHECKING:
    from rsa_sim.questions.simulate.agents import Agents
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
    from rsa_sim.questions.simulate import agents, loop
    from rsa_sim.questions.simulate.again import PastFailures
    from rsa_sim.running import arguments
    from rsa_sim.running.episode_log import EpisodeLog

    executor = checked_executor(executor)
    setup = command or arguments.Command()
    given = setup.rules or select(rules, define, (), require)
    if again is not None:
        _refuse_with_again(episodes, until_decided, vary, given)
    if episodes is None:
        episodes = _MOST_EPISODES if until_decided else _EPISODES
    episodes = whole_number(episodes, "episodes", least=1)
    several = agents.several_agents(agent)
    by = checked_by(by)
    if several and "agent" not in by:
        by = ("agent", *by)
    with arguments.restoring_callers_state(), Collected(holds=Cause) as collected:
        past = None if again is None else PastFailures(again, given.labels)
        if past:
            given = past.rules(given, world)
            setup = setup._replace(inputs=[*setup.inputs, *past.files])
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
            command=setup._replace(rules=given),
        )
        runners = agents.runners_for(several, runner_for) if several else [runner_for(agent)]
        first = runners[0]
        conditions = past.conditions if past else list(first.vary)
        for name in by:
            if name not in ("file", "agent", *conditions) and (conditions or not past):
                raise no_such_condition(name, conditions)
        looks = Looks(first.rules, episodes, first.vary, by) if until_decided else None
        files = [file for runner in runners for file in runner.files]
        episode_log = None if log is None else EpisodeLog(log, files)
        auditor = Auditor(
            first.rules,
            by=by,
            tightest=setup.tightest,
            episodes=setup.keeps_rows or past is not None,
            watcher=looks.joined_with(watcher) if looks else watcher,
            collected=collected,
        )
        with auditor, ExitStack() as stack:
            for runner in runners:
                stack.enter_context(closing(runner))
                if past:
                    past.get_ready(runner, command)
                else:
                    _get_ready(runner, command, episodes, looks, len(runners))
            limits = [_mark_short_horizon(runner) for runner in runners]
            # An audit of the log must not pass on what the set-up has put in doubt.
            doubts = tuple(c for c in collected.causes if log and c.applies_to == "all")
            for runner in runners:
                runner.doubts = doubts
            if not (past or looks):
                _warn_of_unrun_combinations(first, episodes)
            with episode_log or nullcontext():
                run = loop.Run(runners, auditor, episode_log, executor, command is not None)
                if past:
                    run.play(past.spec, past.count)
                    summary = past.finish(auditor, first.rules)
                elif looks:
                    run.play_until_decided(looks)
                    summary = looks.finish(auditor)
                else:
                    run.play(loop.sampled, episodes)
                    summary = auditor.finish()
        arguments.warn_if_unrepeatable(first)
    details = _details(runners, bool(several), totals_of(summary).horizons.total(), max(limits))
    if command is None:  # A command has these in its report.
        for warning in filter(None, [details.note, *totals_of(summary).notices.about_labels()]):
            warn(warning)
    return Simulation(summary, details)


def _refuse_with_again(
    episodes: int | None, until_decided: bool, vary: object, given: Selection
) -> None:
    others = {
        "--episodes": episodes is not None,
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


def _get_ready(
    runner: Runner, command: Command | None, episodes: int, looks: Looks | None, agents: int
) -> None:
    """For sampled episodes, of which there are `episodes` for each of so many `agents`."""
    from rsa_sim.running.arguments import get_ready
    from rsa_sim.running.env_reuse import carries_state

    get_ready(runner, command, episodes)
    if looks:
        runner.looks = len(looks.schedule)
    if runner.reuse.is_in_order and looks:
        raise carries_state(runner.world, "--until-decided would have no independent episodes")
    if runner.reuse.is_in_order and runner.world.live_env and agents > 1:
        raise carries_state(runner.world, "several agents would not meet the same episodes in it")


def _mark_short_horizon(runner: Runner) -> str:
    """Have the runner mark what it cuts short. Gives the words for the limit that it replaces."""
    runner.horizon, limit = runner.first_world.short_horizon() or (None, "")
    return limit


def _warn_of_unrun_combinations(runner: Runner, episodes: int) -> None:
    combinations = runner.vary.combinations()
    if episodes < combinations:
        message = (
            f"the varied lists have {combinations:,} combinations, so with "
            f"{counted(episodes, 'episode')} some are never run; run at least {combinations:,}"
        )
        warn(Cause(message))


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
