"""The runner: given a world, an agent, a seed and conditions, it runs one episode."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack
from copy import copy
from dataclasses import astuple
from functools import partial
from operator import attrgetter
from typing import Any

from rsa_sim.agents.simple import RandomAgent
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Origin, Trace, amended, checked_conditions, data_of
from rsa_sim.envs.recording.env_checks import sources_for
from rsa_sim.envs.recording.episode import Recorder
from rsa_sim.envs.recording.inner_wrappers import check_wrappers_of, fields_read
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.rerun.generator_search import generators_of_env
from rsa_sim.envs.rerun.generators import seed_global_generators, seeded, seeded_for_making
from rsa_sim.envs.rerun.making import Env, users_code
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.vary import Conditions, Vary, split
from rsa_sim.models.model import structure_of
from rsa_sim.running.agent_source import BUILT_IN, AgentSource, generators_of_agent
from rsa_sim.running.carry_over import Reuse
from rsa_sim.running.naming import distinct_name
from rsa_sim.running.playing import play
from rsa_sim.running.repeatability import is_gymnasiums_own, resets_completely
from rsa_sim.running.stepping import transitions
from rsa_sim.running.workers.last_episode import note_episode
from rsa_sim.running.world_record import world_record
from rsa_sim.running.worlds import EnvWorld, ModelWorld, World


class Runner:
    """Runs episodes in any order and in any process: one never depends on another.

    The exception is an env that carries state over its resets, for which `reuse` is set.

    It records the signals that `rules` read, and with `is_logged` what a replay needs. Making it
    checks that the world, the agent and the rules fit. `setup.py` makes one and gets it ready.
    """

    def __init__(
        self,
        world: World,
        agent: AgentSource,
        rules: RuleSet,
        is_logged: bool,
        vary: Vary | None = None,
    ) -> None:
        self.world, self.agent, self.rules, self.is_logged = world, agent, rules, is_logged
        self.vary = vary or Vary()
        # Where any one env will do. A function may not run without the varied arguments.
        self.first_world = world.under(self.vary.for_episode(agent.seed, 0))
        self.files: list[str] = []  # Those that were read, which no output may overwrite.
        self._shared_sources: tuple[object, SignalSources] | None = None  # With their spaces.
        agent.check(world)
        with self.first_world.make() as env:
            # A known env draws only from the `np_random` that its reset seeds.
            self.is_known_env = resets_completely(env) or is_gymnasiums_own(env)
            self.seeds_env = isinstance(world, EnvWorld) and not (
                self.is_known_env and world.recipe.is_registered()
            )
            sources = sources_for(env, None, self.rules, vocabulary=self.world.vocabulary)
            self._fields = fields_read(sources, None)
            self._causes = check_wrappers_of(env, self._fields)
            agent.fit(env)
            self._world_record = world_record(self.first_world, env)
        self.reuse = Reuse.SAME  # With any other, a process has one env for all its episodes.
        self._origin = _origin(world, agent) if isinstance(world, ModelWorld) else None
        self.runs_users_code = self._origin is None or agent.name not in BUILT_IN
        self.name = self._name()
        self._reusable: dict[str, tuple[Env, Recorder]] = {}  # At most one, by its arguments.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reusable": {}, "_shared_sources": None}

    def logging(self) -> "Runner":
        """A copy whose traces have what a replay needs."""
        other = copy(self)
        other.is_logged = True
        return other

    @property
    def is_in_order(self) -> bool:
        """Whether one env must run all episodes, in order and in this process."""
        return self.reuse.is_in_order

    def close(self) -> None:
        """Close the env that was kept for later episodes, if there is one."""
        if self._reusable:
            self._reusable.popitem()[1][0].close()

    def made_env(self, world: World, seed: int) -> Env:
        """A new env, for which the seed decides whatever is drawn while it is made."""
        seed_global_generators(seed)
        if not (self.seeds_env and isinstance(world, EnvWorld)) or world.live_env:
            return world.make()
        with seeded_for_making(world.recipe, seed):
            return world.make()

    def run(
        self,
        seed: int,
        number: int,
        conditions: Conditions | None = None,
        *,
        play: Callable[..., Trace] = play,
    ) -> Trace:
        """The episode that is reset with `seed`. `number` names it, in the trace and in errors."""
        note_episode(number, seed)
        arguments, options = split(conditions) if conditions else ({}, {})
        try:
            with users_code("the agent or the env"), ExitStack() as closing:
                agent = self.agent.for_episode(seed)
                reused = self._reusable.get(repr(arguments))
                env, recorder = reused or self._new_env(seed, arguments, closing)
                if arguments and self.agent.name == "random":  # They may change the action space.
                    agent = RandomAgent(env)
                recorder.number, recorder.sources.is_first_episode = number, number == 0
                if self.runs_users_code:
                    seed_global_generators(seed)
                # The env's come last, as a replay must give them the same seeds without the agent.
                if not self.agent.built_in:
                    closing.enter_context(seeded(generators_of_agent(agent), seed))
                if self.seeds_env:
                    closing.enter_context(seeded(generators_of_env(env), seed))
                    seeds_reset = number == 0 or self.reuse is not Reuse.MOVES_ON_UNSEEDED
                    stepping = partial(transitions, seeds_spaces=True, seeds_reset=seeds_reset)
                    play = partial(play, stepping=stepping)
                episode = recorder.episodes[0]
                if episode.tape and self.is_in_order:
                    episode.tape.earlier_episodes = number
                trace = play(env, agent, episode, seed, self.world.max_steps, options or None)
        except RsaError as error:
            if str(error).startswith(("episode ", "rule ", "definition ")):  # It names its place.
                raise
            under = f" under {dict(conditions)}" if conditions else ""
            place = f"agent {brief(self.agent.name)}, episode {number}{under}"
            raise RsaError(f"{place}: {error}") from error
        trace = amended(trace, name=f"{self.name}/{number}")
        held = data_of(trace)
        held.origin, held.model, held.seed, held.agent = self._origin, None, seed, self.agent.name
        held.world = self._world_record
        if conditions:
            held.conditions = checked_conditions(conditions)
        return trace

    def _new_env(
        self, seed: int, arguments: dict[str, Any], closing: ExitStack
    ) -> tuple[Env, Recorder]:
        """The env is kept for later episodes if that is safe, and else closed after this one."""
        self.close()
        world = self.world.under(arguments) if arguments else self.world
        env = closing.enter_context(self.made_env(world, seed))
        recorder = self._recorder(env, arguments)
        if self.reuse is not Reuse.SAME or self.world.may_reuse(env):
            self._reusable[repr(arguments)] = env, recorder
            closing.pop_all()
        return env, recorder

    def _recorder(self, env: Env, arguments: dict[str, Any]) -> Recorder:
        spaces, sources = self._shared_sources or (None, None)
        if (
            sources is None
            or not is_gymnasiums_own(env)
            or spaces != (env.observation_space, env.action_space)
        ):
            sources = sources_for(env, None, self.rules, vocabulary=self.world.vocabulary)
            # Gymnasium's own envs give no labels, so their sources learn nothing from an episode.
            if is_gymnasiums_own(env):
                self._shared_sources = (env.observation_space, env.action_space), sources
        recorder = Recorder(sources)
        recorder.watch_wrappers(env, self._fields, self._causes)
        episode = recorder.new_episode(env.unwrapped)
        if self.is_logged:
            episode.tape = ReplayRecorder(env, self.world.as_logged(env), reads_info=True)
            episode.tape.seeds_generators = self.seeds_env
            episode.tape.varied = self.world.keywords() | checked_conditions(arguments)
        return recorder

    def _name(self) -> str:
        """A hash of all that decides the episodes. It starts the name of each trace."""
        agent, definitions = self.agent, self.rules.definitions
        rules: list[object] = [[(name, str(rule)) for name, rule in self.rules.formulas.items()]]
        rules += [definitions.texts] if definitions else []
        if isinstance(self.world, ModelWorld):  # Without the scenario's path, which may change.
            parts = (astuple(_origin(self.world, agent))[1:], *rules)
        else:
            env = attrgetter("name", "arguments", "step_limit", "may_import")(self.world.recipe)
            rules += [self.vary] if self.vary else []
            function = self.world.recipe.function
            rules += [distinct_name(function)] if function else []
            parts = (env, *rules, agent.name, agent.seed, agent.training)
        return hashlib.sha256(repr((*parts, *map(_digest, agent.files()))).encode()).hexdigest()[:8]


def _origin(world: ModelWorld, agent: AgentSource) -> Origin:
    model = structure_of(world.model).dynamics.fingerprint()
    return Origin(world.source, model, agent.name, agent.seed, world.max_steps, agent.training)


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
