"""From the arguments that the questions share to a runner that is ready."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from rsa_sim import limits
from rsa_sim.agents.protocol import GivenAgent
from rsa_sim.agents.sb3_loading import restore_threads
from rsa_sim.engine import causes
from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import Selection, select, selected
from rsa_sim.envs.rerun.generators import restoring_global_generators
from rsa_sim.envs.scenario_env import stated_dt
from rsa_sim.errors import RsaError, warn, whole_number
from rsa_sim.files.scenario.vary import as_vary
from rsa_sim.files.text import PathLike
from rsa_sim.logic.seconds import checked_dt
from rsa_sim.progress import progress
from rsa_sim.running.agent_source import TRAINING, agent_source
from rsa_sim.running.condition_checks import refuse_bad_conditions, warn_of_idle_conditions
from rsa_sim.running.env_reuse import tried_reuse
from rsa_sim.running.repeatability import warn_if_worlds_differ
from rsa_sim.running.runner import Runner
from rsa_sim.running.trained_world import as_trained
from rsa_sim.running.worlds import EnvWorld, scenario_of, world_of


class Command(NamedTuple):
    """What a command gives a question beside the keywords that Python callers have.

    Attributes:
        rules: Those of its options, in place of `rules`, `define` and `require`.
        inputs: The files that it has read.
        check_outputs: Is given all files that are read, before any episode is run.
        env: The text of --env, in place of the scenario's env.
        training: How many episodes q-learning trains on.
        max_states: The most states that a planning agent explores.
        draws: Whether it will draw episodes, so that an env with no frames is refused early.
        tightest: As in `audit`.
        keeps_rows: Whether a summary needs a row for each episode.
    """

    rules: Selection | None = None
    inputs: Sequence[str] = ()
    check_outputs: Callable[[list[str]], object] = lambda inputs: None
    env: str | None = None
    training: int = TRAINING
    max_states: int = limits.PRODUCT_STATES
    draws: bool = False
    tightest: str | None = None
    keeps_rows: bool = True


def runner_for(
    world: Any,
    agent: GivenAgent,
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    require: float | Mapping[str, float] | None = None,
    vary: Mapping[str, Any] | None = None,
    seed: int = 0,
    horizon: int | None = None,
    dt: float | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    is_logged: bool = False,
    command: Command | None = None,
) -> Runner:
    """Check the arguments, and run no episode. Call `get_ready` next.

    They are those of `simulate`, but for `is_logged`, which gives the traces what a replay needs.
    """
    command = command or Command()
    seed = whole_number(seed, "seed", least=0)
    given = command.rules or select(rules, define, (), require)
    file = scenario_of(world)
    env = world if file is None and command.env is None else command.env
    place = world_of(file, env, horizon)
    if not (file or given.rules):
        raise RsaError(
            f"the env {place} has no rules; give some, as with --rule 'G(abs(obs[0]) < 1)', "
            f"or let `rsa-sim init {place}` write a scenario with first rules"
        )
    checked = selected(given, file.rules if file else None)
    for warning in causes.of_definitions(checked.rules, given.define):
        warn(warning)
    varied = as_vary({**(file.vary if file else {}), **as_vary({} if vary is None else vary)})
    source = agent_source(agent, seed, command.training, normalize, sample)
    if source.saved:
        place = as_trained(place, source.saved.run, varied.for_episode(seed, 0))
    refuse_bad_conditions(place, varied, seed)
    recipe = place.recipe if isinstance(place, EnvWorld) else None
    dt = checked_dt(dt) or given.dt or stated_dt(file, recipe)
    runner = Runner(place, source, checked, is_logged, varied, dt)
    runner.files = (*command.inputs, *(file.files if file else ()), *source.files())
    command.check_outputs(list(runner.files))
    return runner


def get_ready(runner: Runner, command: Command | None = None, episodes: int | None = None) -> None:
    """Build or train a built-in agent, and try the env and each varied name on uncounted episodes.

    `episodes` says that episodes 0, 1, 2, ... will be run, and how many. Without it, an env that
    carries state over its resets is refused.
    """
    max_states = command.max_states if command else limits.PRODUCT_STATES
    with progress("training", runner.agent.training or None) as advance:
        runner.agent.build(runner.first_world, runner.rules, max_states, lambda: advance(1))
    reuse = tried_reuse(runner, episodes)
    warn_of_idle_conditions(runner)
    if episodes:
        runner.reuse = reuse


def title_of(runner: Runner) -> str:
    """The world and the agent, with any short horizon, which may be why nothing fails."""
    short = runner.first_world.short_horizon()
    note = "episodes stop at step {:,}{}".format(*short) if short else ""
    return f"{runner.world}, {runner.agent.title(note)}"


def warn_if_unrepeatable(runner: Runner) -> None:
    """Warn if making the runner's env twice gives two worlds."""
    world = runner.first_world
    if isinstance(world, EnvWorld) and not world.live_env:
        consequence = "the same seed may not give the same result"
        warn_if_worlds_differ(world.recipe, consequence, is_seeded=True)


@contextmanager
def restoring_callers_state() -> Iterator[None]:
    """Afterwards, the global generators and torch's threads are as the caller left them."""
    had_torch = "torch" in sys.modules
    try:
        with restoring_global_generators():
            yield
    finally:
        restore_threads()
        if not had_torch and "torch" in sys.modules:
            sys.modules["torch"].default_generator.seed()  # It has an episode's seed otherwise.
