"""`rsa_sim.search`. It loads Gymnasium only when it is called."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rsa_sim import limits
from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.errors import Cause, Collected, RsaError, whole_number
from rsa_sim.files.text import PathLike
from rsa_sim.questions.search.result import Search
from rsa_sim.running.workers.ordered import Executor, checked_executor

if TYPE_CHECKING:
    from rsa_sim.agents.protocol import GivenAgent
    from rsa_sim.running.arguments import Command


def search(
    world: Any,
    agent: GivenAgent,
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    vary: Mapping[str, Any] | None = None,
    budget: int = 1000,
    seed: int = 0,
    horizon: int | None = None,
    dt: float | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    log: PathLike | None = None,
    executor: Executor | None = None,
    command: Command | None = None,
) -> Search:
    """Look for an episode in which each rule fails, by following the rules' margins.

    The arguments are those of `simulate`, but for these:

    Args:
        budget: The most episodes to run, with those that ease a failure.
        log: A log to append each rule's failure to, or else its nearest miss.

    >>> def still(obs):
    ...     return [0.0]
    >>> vary = {"g": (2, 20)}
    >>> found = search("Pendulum-v1", still, rules={"slow": "G(obs[2] < 7)"}, vary=vary, horizon=20)
    >>> found["slow"].found, found["slow"].margin < 0
    (True, True)
    """
    from rsa_sim.questions.search.analysis import run_search
    from rsa_sim.running.arguments import get_ready, restoring_callers_state, runner_for
    from rsa_sim.running.episode_log import EpisodeLog

    workers = checked_executor(executor)
    budget = whole_number(budget, "budget", least=1)
    if budget > limits.SEARCH_BUDGET:
        raise RsaError(f"the budget is at most {limits.SEARCH_BUDGET:,} episodes, not {budget:,}")
    with restoring_callers_state(), Collected(holds=Cause) as collected:
        runner = runner_for(
            world,
            agent,
            rules=rules,
            define=define,
            vary=vary,
            seed=seed,
            horizon=horizon,
            dt=dt,
            normalize=normalize,
            sample=sample,
            is_logged=True,
            command=command,
        )
        episode_log = None if log is None else EpisodeLog(log, runner.files)
        get_ready(runner, command)
        return run_search(runner, budget, episode_log, workers, collected)
