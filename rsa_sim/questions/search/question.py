"""`rsa_sim.search`. It loads Gymnasium only when it is called."""

from collections.abc import Mapping
from typing import Any

from rsa_sim import limits
from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.errors import Cause, Collected, RsaError, whole_number
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.questions.search.result import Search
from rsa_sim.running.workers.ordered import Executor


def search(
    world: Any,
    agent: Any,
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    vary: Mapping[str, Any] | None = None,
    budget: int = 1000,
    seed: int = 0,
    horizon: int | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    log: PathLike | None = None,
    executor: Executor | None = None,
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
    from rsa_sim.running.arguments import called_from_python, runner_for

    if (budget := whole_number(budget, "budget", least=1)) > limits.SEARCH_BUDGET:
        raise RsaError(f"the budget is at most {limits.SEARCH_BUDGET:,} episodes, not {budget:,}")
    with Collected(holds=Cause) as collected, called_from_python(executor) as workers:
        runner = runner_for(
            world,
            agent,
            rules=rules,
            define=define,
            vary=vary,
            seed=seed,
            horizon=horizon,
            normalize=normalize,
            sample=sample,
            is_logged=True,
        )
        path = None if log is None else as_path(log)
        found = run_search(runner, budget, path, workers, collected)
    found.warnings = collected.warnings
    return found
