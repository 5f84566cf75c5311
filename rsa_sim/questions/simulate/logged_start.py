"""Starting a logged episode again in a runner's world, for its agent to play."""

from collections.abc import Iterable, Sequence

from rsa_sim.engine.trace import data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.rerun.making import step_limit
from rsa_sim.errors import RsaError
from rsa_sim.redaction import without_hidden
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, Steering
from rsa_sim.running.worlds import EnvWorld


def start_of(logged: LoggedEpisode) -> str:
    """It is the same for two episodes that began alike, whichever agent played them."""
    record = logged.record
    conditions = sorted(logged.trace.conditions.items())
    env = record.env, record.wrappers, record.varied
    return repr((record.seed, record.generator, record.options, conditions, env))


def check_step_limits(
    runner: Runner, episodes: Sequence[LoggedEpisode], limits: Iterable[int], longest: int
) -> None:
    """Refuse another step limit than the log's: a rule may hold just because time ran out.

    Args:
        runner: Its world has the limit.
        episodes: Those that will be run again.
        limits: Those that the log records for its other episodes.
        longest: The most actions in any of those.
    """
    with runner.first_world.make() as env:
        limit = runner.world.max_steps or step_limit(env)
    logged = set(limits)
    longest = max([longest, *(len(episode.actions) for episode in episodes)])
    for episode in episodes:
        recorded = episode.record.env and episode.record.env.max_episode_steps
        recorded = recorded or data_of(episode.trace).horizon
        if recorded:
            logged.add(recorded)
        elif limit and episode.trace.ended == "truncated" and len(episode.actions) == longest:
            logged.add(longest)
    now = "none of its own" if limit is None else f"{limit:,}"
    if len(logged) > 1:
        raise RsaError(
            f"its episodes had step limits from {min(logged):,} to {max(logged):,}; put those of "
            "each limit in a log of their own"
        )
    if logged - {limit}:
        raise RsaError(
            f"its episodes had a step limit of {min(logged):,}, and this run has {now}; "
            f"give --horizon {min(logged)}"
        )
    if limit and limit < longest:
        raise RsaError(
            f"it has an episode of {longest:,} actions, and this run has a step limit of {now}; "
            "give a --horizon that allows as many"
        )


def spec_in(runner: Runner, logged: LoggedEpisode, number: int) -> EpisodeSpec:
    """The episode as it began, marked as searched. It is refused if this world is another one."""
    spec = logged.spec._replace(
        number=number,
        conditions=dict(logged.spec.conditions),  # A view of them cannot be sent to a worker.
        arguments=_arguments(runner, logged),
        is_searched=True,
    )
    try:
        _check(runner, logged, spec)
    except RsaError as error:
        raise RsaError(f"an episode cannot be set up again: {error}") from error
    return spec


def _check(runner: Runner, logged: LoggedEpisode, spec: EpisodeSpec) -> None:
    """Where the env, its arguments and its wrappers are the logged ones, it must begin as logged.

    Later steps may differ, as a used Box2D env rounds otherwise and users change their rewards.
    Any other env must repeat the whole episode.
    """
    then = logged.record.env
    world = runner.world.under(spec.arguments)
    with world.make() as env:
        now = world.as_logged(env)
        absent = logged.absent_wrappers(env)
    actions = len(logged.actions)
    if then and now and then.kwargs is not None and (then.id, then.kwargs) == (now.id, now.kwargs):
        if then.wrappers != now.wrappers:  # One of the two agents was trained on another view.
            return
        if not absent:
            actions = 0
    runner.run(spec._replace(steering=Steering(logged, actions, plays_on=False)))


def _arguments(runner: Runner, logged: LoggedEpisode) -> dict[str, Condition]:
    """The episode's varied arguments, and the logged env's that this world does not set itself."""
    world = runner.world
    if not isinstance(world, EnvWorld) or world.live_env:
        return {}
    env = logged.record.env
    unset = {}
    if env and env.kwargs and world.recipe.registered_as() == env.id:
        unset = {name: env.kwargs[name] for name in env.kwargs.keys() - world.recipe.arguments}
    arguments = without_hidden(unset | logged.record.varied)
    return {name: arguments[name] for name in sorted(arguments) if _is_plain(arguments[name])}


def _is_plain(value: object) -> bool:
    return isinstance(value, Condition)
