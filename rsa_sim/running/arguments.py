"""From the arguments that `simulate`, `search` and `what_if` share to a runner."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rsa_sim import limits
from rsa_sim.agents.sb3_loading import restore_threads
from rsa_sim.engine import causes
from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules, RuleSet
from rsa_sim.engine.selection import Selection, select, selected
from rsa_sim.envs.rerun.generators import restoring_global_generators
from rsa_sim.errors import RsaError, brief, warn, whole_number
from rsa_sim.files.scenario.vary import as_vary
from rsa_sim.progress import progress
from rsa_sim.running.agent_source import TRAINING, agent_source
from rsa_sim.running.condition_checks import refuse_bad_conditions, warn_of_idle_conditions
from rsa_sim.running.env_reuse import tried_reuse
from rsa_sim.running.repeatability import warn_if_worlds_differ
from rsa_sim.running.runner import Runner
from rsa_sim.running.trained_world import as_trained
from rsa_sim.running.workers.ordered import Executor
from rsa_sim.running.workers.warning_relay import WarningRelay
from rsa_sim.running.worlds import EnvWorld, scenario_of, world_of


def runner_for(
    world: Any,
    agent: Any,
    *,
    rules: Rules | RuleSet | Selection | None = None,
    define: Define | None = None,
    require: float | Mapping[str, float] | None = None,
    vary: Mapping[str, Any] | None = None,
    seed: int = 0,
    horizon: int | None = None,
    normalize: Any = None,
    sample: bool | None = None,
    is_logged: bool = False,
    env: str | None = None,
    training: int = TRAINING,
) -> Runner:
    """Check the arguments, and run no episode. Call `get_ready` next.

    A command gives its options for rules as a `Selection`, and its --env as `env`.
    """
    seed = whole_number(seed, "seed", least=0)
    given = rules if isinstance(rules, Selection) else select(rules, define, (), require)
    file = scenario_of(world)
    place = world_of(file, world if file is None and env is None else env, horizon)
    if not (file or given.rules):
        raise RsaError(
            f"the env {place} has no rules; give some, as with --rule 'G(abs(obs[0]) < 1)'"
        )
    checked = selected(given, file.rules if file else None)
    for warning in causes.of_definitions(checked.rules, given.define):
        warn(warning)
    varied = as_vary({**(file.vary if file else {}), **as_vary({} if vary is None else vary)})
    source = agent_source(agent, seed, training, normalize, sample)
    if source.saved:
        place = as_trained(place, source.saved.run, varied.for_episode(seed, 0))
    refuse_bad_conditions(place, varied, seed)
    runner = Runner(place, source, checked, is_logged, varied)
    runner.files = [*(file.files if file else ()), *source.files()]
    return runner


def get_ready(
    runner: Runner, max_states: int = limits.PRODUCT_STATES, *, episodes: int | None = None
) -> None:
    """Build or train a built-in agent, and try the env and each varied name on uncounted episodes.

    `episodes` says that episodes 0, 1, 2, ... will be run, and how many. Without it, an env that
    carries state over its resets is refused.
    """
    with progress("training", runner.agent.training or None) as advance:
        runner.agent.build(runner.first_world, runner.rules, max_states, lambda: advance(1))
    reuse = tried_reuse(runner, episodes)
    warn_of_idle_conditions(runner)
    if episodes:
        runner.reuse = reuse


def warn_if_unrepeatable(runner: Runner) -> None:
    if isinstance(world := runner.first_world, EnvWorld) and not world.live_env:
        consequence = "the same seed may not give the same result"
        warn_if_worlds_differ(world.recipe, consequence, is_seeded=True)


@contextmanager
def called_from_python(executor: Executor | None) -> Iterator[Executor | None]:
    """Around a public function's work. It gives the executor to use, which relays warnings."""
    if executor is not None and not hasattr(executor, "submit"):
        raise RsaError(
            f"executor is a concurrent.futures executor or a Dask client, not {brief(executor)}"
        )
    had_torch = "torch" in sys.modules
    try:
        with restoring_global_generators():
            yield None if executor is None else WarningRelay(executor)
    finally:
        restore_threads()
        if not had_torch and (torch := sys.modules.get("torch")):
            torch.default_generator.seed()  # It would otherwise go on from an episode's seed.
