"""Episodes to the first failure: `search` against random draws and SciPy's `dual_annealing`.

Each problem's limit is set so that 1 in 500 of 10,000 random episodes fails. Counts of episodes do
not depend on the machine's speed. It takes about six minutes.
"""

import math
import statistics
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from scipy.optimize import dual_annealing

from benchmarks.measure import report
from examples.lander_agent import pilot
from rsa_sim import RsaWarning, assess, search
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.running.arguments import get_ready, runner_for
from rsa_sim.running.spec import numbered_episode

ARS = f"ars:{Path(__file__).resolve().parents[2]}/shared/public/zoo/ars/CartPole-v1_1"
SEEDS = range(20)
ONE_IN = 500
BUDGET = 1000


def balance(obs: Any) -> list[float]:
    cos, sin, speed = obs.tolist()
    return [max(-2, min(2, -10 * math.atan2(sin, cos) - 2 * speed))]


class Problem(NamedTuple):
    """The rule is `G(quantity < limit)`."""

    env: Any
    agent: Any
    horizon: int
    quantity: str
    vary: dict[str, tuple[float, float]]


PROBLEMS = {
    "CartPole, the zoo's ARS agent, the pole's angle": Problem(
        "CartPole-v1",
        ARS,
        20,
        "abs(obs[2])",
        {"options.low": (-0.15, 0), "options.high": (0, 0.15)},
    ),
    "Pendulum, balancing, the speed": Problem(
        "Pendulum-v1",
        balance,
        20,
        "abs(obs[2])",
        {"g": (8, 12), "options.x_init": (0, 0.4), "options.y_init": (0, 1)},
    ),
    "LunarLander, the example's pilot, the tilt": Problem(
        partial(gymnasium.make, "LunarLander-v3", enable_wind=True),
        pilot,
        40,
        "abs(obs[4])",
        {"gravity": (-11.9, -8), "turbulence_power": (0, 2), "wind_power": (0, 20)},
    ),
    "CartPole again, with a range so narrow that the seed matters more": Problem(
        "CartPole-v1",
        ARS,
        20,
        "abs(obs[0])",
        {"options.high": (0.048, 0.052)},
    ),
    "MountainCar, random actions, a condition with no effect": Problem(
        "MountainCar-v0",
        "random",
        10,
        "obs[1]",
        {"goal_velocity": (0, 0.05)},
    ),
}


class _StopError(Exception):
    pass


def median_episodes(first_failure: Callable[[int], float]) -> float:
    """Over the seeds. A run that finds nothing within the budget counts as infinite."""
    counts: list[float] = []
    for seed in SEEDS:
        is_settled = counts.count(math.inf) >= len(SEEDS) / 2
        counts.append(math.inf if is_settled else first_failure(seed))
    return statistics.median(counts)


def measure(title: str, problem: Problem) -> None:
    env, agent, horizon, quantity, vary = problem
    runner = runner_for(env, agent, rules=f"G({quantity} < 0)", vary=vary, horizon=horizon)
    get_ready(runner)

    def peak(seed: int, conditions: dict[str, Any]) -> float:
        trace = runner.run(numbered_episode(0, seed, conditions))
        return -float(assess(runner.rules, trace)["1"].margin)

    @cache
    def drawn(seed: int, number: int) -> float:
        """Of the episode that `simulate` runs."""
        return peak(derived_seed(seed, number), runner.vary.for_episode(seed, number))

    peaks = sorted((drawn(seed, n) for seed in SEEDS for n in range(ONE_IN)), reverse=True)
    limit = (peaks[len(SEEDS) - 1] + peaks[len(SEEDS)]) / 2

    def at_random(seed: int) -> float:
        return next((n + 1 for n in range(BUDGET) if drawn(seed, n) >= limit), math.inf)

    def searched(seed: int) -> float:
        rule = f"G({quantity} < {limit!r})"
        found = search(env, agent, rules=rule, vary=vary, horizon=horizon, budget=BUDGET, seed=seed)
        return found["1"].after or math.inf

    def annealed(seed: int) -> float:
        """The reset seed is one more coordinate. It has no slope, so there is no local search."""
        margins = []

        def margin(point: Any) -> float:
            conditions = dict(zip(vary, point[1:].tolist(), strict=True))
            margins.append(limit - peak(int(point[0] * 2**32), conditions))
            if margins[-1] <= 0 or len(margins) == BUDGET:
                raise _StopError
            return margins[-1]

        with suppress(_StopError):
            bounds = [(0, 1), *vary.values()]
            dual_annealing(margin, bounds, no_local_search=True, seed=seed)
        return len(margins) if margins[-1] <= 0 else math.inf

    failures = sum(value >= limit for value in peaks)
    print(f"  {title}: {failures} of {len(peaks):,} random episodes reach {limit:.4g}")
    random, ours, theirs = map(median_episodes, (at_random, searched, annealed))
    report("  median episodes to the first failure, at random", random, "")
    report("  with dual_annealing", theirs, "")
    report("  with search", ours, "")
    report("  random over search", random / ours)


def run() -> None:
    with warnings.catch_warnings(action="ignore", category=RsaWarning):
        for title, problem in PROBLEMS.items():
            measure(title, problem)
