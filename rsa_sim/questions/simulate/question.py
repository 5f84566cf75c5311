"""`rsa_sim.simulate`. It loads Gymnasium only when it is called."""

from collections.abc import Mapping, Sequence
from typing import Any

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.errors import Cause, Collected, warn, whole_number
from rsa_sim.files.text import PathLike
from rsa_sim.progress import progress
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.running.workers.ordered import Executor


def simulate(
    world: Any,
    agent: Any = "random",
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    episodes: int = 100,
    seed: int = 0,
    horizon: int | None = None,
    vary: Mapping[str, Any] | None = None,
    require: float | Mapping[str, float] | None = None,
    by: str | Sequence[str] | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    log: PathLike | None = None,
    executor: Executor | None = None,
) -> Summary:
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
    from rsa_sim.questions.simulate.loop import check_groups, open_log, run_episodes
    from rsa_sim.running.arguments import called_from_python, get_ready, runner_for

    episodes = whole_number(episodes, "episodes", least=1)
    with called_from_python(executor) as workers, Collected(holds=Cause) as collected:
        runner = runner_for(
            world,
            agent,
            rules=rules,
            define=define,
            require=require,
            vary=vary,
            seed=seed,
            horizon=horizon,
            normalize=normalize,
            sample=sample,
            is_logged=log is not None,
        )
        check_groups(runner, by)
        log_file = open_log(log, runner.files)
        get_ready(runner, episodes=episodes)
        with progress("episodes", episodes) as advance:
            summary, _, note = run_episodes(
                runner,
                episodes,
                log_file,
                executor=workers,
                on_batch=lambda batch: advance(len(batch.returns)),
                by=by,
                episodes=True,
                collected=collected,
            )
    for warning in filter(None, [note, *totals_of(summary).notices.about_labels()]):
        warn(warning)
    return summary
