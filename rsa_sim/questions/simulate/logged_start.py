"""Starting a logged episode again in a runner's world, for its agent to play."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.selection import rules_for
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.recording.clock import Clock
from rsa_sim.envs.rerun.making import EnvRecipe, step_limit
from rsa_sim.errors import RsaError
from rsa_sim.files.log.replay_record import CHECKS, checksum
from rsa_sim.logic.seconds import is_same_dt
from rsa_sim.models.labelling import Step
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
        failed: The log's rules that did not hold on such an episode, each with the latest step
            at which it failed. Its reader adds them.
    """

    def __init__(self, trace: Trace) -> None:
        logged = LoggedEpisode(trace)
        record = logged.record
        self.trace = trace
        self.failed: dict[Rule, int] = {}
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
        """Refuse a runner in whose world the logged actions do not repeat the episode."""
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
        is_known = then and then.kwargs is not None
        if not (then and now and is_known and (then.id, then.kwargs) == (now.id, now.kwargs)):
            _played(runner, spec, logged)
            return
        # A simulation makes a new env for each episode, unless it is given one.
        lenient = _Lenient(self.trace, bool(world.live_env or not data_of(self.trace).agent))
        view = then.wrappers or tuple(w for w in now.wrappers if w[0] in logged.record.wrappers)
        try:
            if view != now.wrappers and isinstance(world, EnvWorld):
                lenient.check_without_agent(replace(world.recipe, wrappers=view))
            elif absent:
                _played(runner, spec, logged)
            else:
                lenient.check(runner, spec)
        except RsaError as error:
            raise RsaError(
                f"{error}; give the env as it was set up then, as with --env module:function, or "
                "if it drew luck from elsewhere than self.np_random, make a new log with simulate"
            ) from error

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


class _Lenient(LoggedEpisode):
    """For an env that is named as the logged one. It must begin as logged, and may then differ.

    Users edit their rewards, so a step with the logged observation passes for the time being.
    A Box2D env that `may_be_used` solves its contacts in another order, and so rounds otherwise.
    """

    def __init__(self, trace: Trace, may_be_used: bool) -> None:
        super().__init__(trace)
        self._may_be_used = may_be_used
        self._has_rounded = False
        self._edit: RsaError | None = None  # For the first step that passed so.

    def check(self, runner: Runner, spec: EpisodeSpec) -> None:
        """Refuse an edit after which the logged actions keep a rule that they failed."""
        played = _played(runner, spec, self)
        if self._edit:
            rules = rules_for(self.trace, None)
            then = Assessment(rules, self.trace)
            failed = {rule.identity for rule in rules if not then[rule.name].holds}
            now = Assessment(runner.rules, played)
            if any(now[rule.name].holds for rule in runner.rules if rule.identity in failed):
                raise self._edit

    def check_without_agent(self, recipe: EnvRecipe) -> None:
        """For an agent that was trained on another view. With no trace to judge, no edit passes."""
        for _ in self.in_new_env(recipe, with_frames=False):
            if self._edit:
                raise self._edit
            if self._has_rounded:
                return

    def difference(
        self, step: Step, number: int, has_unseeded_info: bool, paths: Any = None
    ) -> str | None:
        cause = super().difference(step, number, has_unseeded_info, paths)
        if not (cause and number):
            return cause
        contacts = getattr(getattr(step.env, "world", None), "contactCount", 0)
        if self._has_rounded or (contacts and self._may_be_used):
            self._has_rounded = True
            return None
        if checksum(step.obs) != CHECKS.unpack_from(self.record.checks, number * CHECKS.size)[0]:
            return cause
        self._edit = self._edit or self.mismatch(number, cause)
        return None


def _played(runner: Runner, spec: EpisodeSpec, logged: LoggedEpisode) -> Trace:
    """The trace of the logged actions. A step that differs from the log is an error."""
    return runner.run(spec._replace(steering=Steering(logged, len(logged.actions), plays_on=False)))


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
