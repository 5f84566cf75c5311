"""`rsa_sim.stress`. It loads Gymnasium only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.errors import Cause, Collected, whole_number
from rsa_sim.files.text import PathLike
from rsa_sim.questions.stress.result import Stress
from rsa_sim.running.workers.ordered import Executor, checked_executor

if TYPE_CHECKING:
    from rsa_sim.agents.protocol import GivenAgent
    from rsa_sim.running.arguments import Command


def stress(
    world: Any,
    agent: GivenAgent,
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    vary: Mapping[str, Any] | None = None,
    require: float | Mapping[str, float] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    horizon: int | None = None,
    dt: float | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    log: PathLike | None = None,
    executor: Executor | None = None,
    command: Command | None = None,
) -> Stress:
    """Find how much of each disturbance an agent takes before a rule stops passing.

    The arguments are those of `simulate`, but for these:

    Args:
        levels: Values for each condition to try, in place of the default noise, delays and
            physics. A rule must then pass them all.
        require: As in `simulate`. A rule with no required rate must reach 90%.
        episodes: The most for one level: by default 200, or 20 / (1 - the rate) if that is more.
        log: A log to append a failure to, for each rule and each level at which it stopped.

    >>> def still(obs):
    ...     return [0.0]
    >>> levels = {"g": [12, 60]}
    >>> result = stress("Pendulum-v1", still, rules="G(abs(obs[2]) < 6)", levels=levels, horizon=5)
    >>> result.passes, result["1"].ladders[0].tolerance
    (False, 12)
    """
    from rsa_sim.questions.stress.analysis import Analysis
    from rsa_sim.questions.stress.ladders import checked_levels, planned, refuse_idle
    from rsa_sim.running.arguments import get_ready, restoring_callers_state, runner_for
    from rsa_sim.running.episode_log import EpisodeLog

    workers = checked_executor(executor)
    most = None if episodes is None else whole_number(episodes, "episodes", least=1)
    given = None if levels is None else checked_levels(levels)
    with restoring_callers_state(), Collected(holds=Cause) as collected:
        runner = runner_for(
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
        with closing(runner):
            plans = planned(runner, given)
            analysis = Analysis(runner, plans, are_required=given is not None, episodes=most)
            episode_log = None if log is None else EpisodeLog(log, runner.files)
            get_ready(runner, command)
            refuse_idle(runner, plans)
            return analysis.run(episode_log, workers, collected)
