"""Starting a logged episode again in a runner's world, for its agent to play."""

from collections.abc import Iterable, Sequence

from rsa_sim.engine.rule import Rule
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.recording.clock import Clock
from rsa_sim.envs.rerun.making import step_limit
from rsa_sim.errors import RsaError
from rsa_sim.logic.seconds import is_same_dt
from rsa_sim.redaction import without_hidden
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, Steering
from rsa_sim.running.stepping import disturbed
from rsa_sim.running.worlds import EnvWorld, World


class LoggedStart:
    """How a logged episode began. It keeps no decoded actions, which take far more memory.

    Attributes:
        key: The same for two episodes that began alike, whichever agent played them.
        failed: The log's rules that did not hold on such an episode. Its reader adds them.
    """

    def __init__(self, trace: Trace) -> None:
        logged = LoggedEpisode(trace)
        record = logged.record
        self.trace = trace
        self.failed: set[Rule] = set()
        self.env = record.env
        self._varied = record.varied
        # A view of the conditions cannot be sent to a worker.
        self._spec = logged.spec._replace(conditions=dict(trace.conditions), is_searched=True)
        luck = record.seed, record.generator, record.disturbance_seed
        settings = record.options, record.disturbances, sorted(trace.conditions.items())
        self.key = repr((luck, settings, record.env, record.wrappers, record.varied))

    def spec(self, runner: Runner, number: int) -> EpisodeSpec:
        return self._spec._replace(number=number, arguments=self._arguments(runner.world))

    def check(self, runner: Runner, number: int) -> None:
        """Refuse a runner whose world is another one.

        An env with the logged id, arguments and wrappers must begin as logged. Its later steps may
        differ, as a used Box2D env rounds otherwise and users change their rewards. Any other env
        must repeat the whole episode.
        """
        logged = LoggedEpisode(self.trace)
        spec = self.spec(runner, number)
        world = runner.world.under(spec.arguments)
        with world.make() as env:
            now = world.as_logged(env)
            absent = logged.absent_wrappers(env)
            if runner.rules.in_seconds:
                with disturbed(env, spec):
                    self._check_dt(Clock(env, runner.dt).dt())
        then = self.env
        actions = len(logged.actions)
        is_known = then and then.kwargs is not None
        if then and now and is_known and (then.id, then.kwargs) == (now.id, now.kwargs):
            if then.wrappers != now.wrappers:  # One of the two agents was trained on another view.
                return
            if not absent:
                actions = 0
        runner.run(spec._replace(steering=Steering(logged, actions, plays_on=False)))

    def _check_dt(self, dt: float | None) -> None:
        """With another clock, a deadline in seconds may be met by the very same steps."""
        logged = self.trace.dt
        if dt and logged and not is_same_dt(dt, logged):
            raise RsaError(
                f"a step lasted {logged:g} s in it, and lasts {dt:g} s in this run; give "
                f"--dt {logged:g}, and keep episodes with another dt in a log of their own"
            )

    def _arguments(self, world: World) -> dict[str, Condition]:
        """The varied ones, and those of the logged env that this world does not set itself."""
        if not isinstance(world, EnvWorld) or world.live_env:
            return {}
        env = self.env
        unset = {}
        if env and env.kwargs and world.recipe.registered_as() == env.id:
            unset = {name: env.kwargs[name] for name in env.kwargs.keys() - world.recipe.arguments}
        arguments = sorted(without_hidden(unset | self._varied).items())
        return {name: value for name, value in arguments if isinstance(value, Condition)}


def check_step_limits(
    runner: Runner, episodes: Sequence[LoggedStart], limits: Iterable[int], longest: int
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
    longest = max([longest, *(len(episode.trace) - 1 for episode in episodes)])
    for episode in episodes:
        trace = episode.trace
        recorded = (episode.env and episode.env.max_episode_steps) or data_of(trace).horizon
        if recorded:
            logged.add(recorded)
        elif limit and trace.ended == "truncated" and len(trace) - 1 == longest:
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
