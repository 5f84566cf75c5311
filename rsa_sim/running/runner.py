"""The runner: it has a world, an agent and rules, and turns an `EpisodeSpec` into a trace."""

import hashlib
import os
import sysconfig
import traceback
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import astuple, dataclass
from enum import Enum, auto
from operator import attrgetter
from typing import Any

from rsa_sim.agents.simple import RandomAgent
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Origin, Trace, amended, checked_conditions, data_of
from rsa_sim.envs.recording.env_checks import sources_for
from rsa_sim.envs.recording.episode import Episode, Recorder
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.envs.rerun.generators import seed_global_generators
from rsa_sim.envs.rerun.making import Env, users_code
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder
from rsa_sim.errors import Cause, PlacedError, RsaError, brief
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.logic.seconds import is_same_dt
from rsa_sim.models.model import structure_of
from rsa_sim.running.agent_source import BUILT_IN, AgentSource, generators_of_agent
from rsa_sim.running.naming import distinct_name, file_hash
from rsa_sim.running.playing import play
from rsa_sim.running.repeatability import is_gymnasiums_own, resets_completely
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.steering import Notes
from rsa_sim.running.stepping import disturbed, seeded_episode, seeded_making
from rsa_sim.running.workers.last_episode import note_episode
from rsa_sim.running.worlds import EnvWorld, ModelWorld, World


class Reuse(Enum):
    """What happens when one episode is run again and again in one env."""

    SAME = auto()
    CARRIES_OVER = auto()  # It changes, and in the same way in every new env.
    MOVES_ON_UNSEEDED = auto()  # The same, but a reset with a seed takes it back to its start.
    UNREPEATABLE = auto()  # It changes by a chance that no seed reaches, which may hide more.

    @property
    def is_in_order(self) -> bool:
        return self in (Reuse.CARRIES_OVER, Reuse.MOVES_ON_UNSEEDED)


@dataclass(eq=False)
class Runner:
    """Runs episodes in any order and in any process: one never depends on another.

    The exception is an env that carries state over its resets, for which `reuse` is set.
    Making a runner checks that its parts fit. `arguments.py` makes one and gets it ready.

    Args:
        world: Where the episodes run.
        agent: Gives the agent of each episode, and has the run's seed.
        rules: The traces get the signals that these read.
        is_logged: Whether the traces also get what a replay needs.
        vary: The ranges and lists that the episodes' conditions come from.
        dt: The seconds that a step lasts. With None, each episode has its env's own, if any.
    """

    world: World
    agent: AgentSource
    rules: RuleSet
    is_logged: bool
    vary: Vary
    dt: float | None = None

    reuse: Reuse = Reuse.SAME  # With any other, a process has one env for all its episodes.
    files: tuple[str, ...] = ()  # Those that were read, which no output may overwrite.
    horizon: int | None = None  # Set to mark the traces that this step limit cuts short.
    doubts: tuple[Cause, ...] = ()  # Set to give each trace these causes.
    looks: int = 0  # Set to mark the traces of a run until decided, with how often it may look.

    def __post_init__(self) -> None:
        world = self.world
        agent = self.agent
        # The world of episode 0, for checks that need just one env.
        self.first_world = world.under(self.vary.for_episode(agent.seed, 0))
        agent.check(world)
        with self.first_world.make() as env:
            # A known env draws only from the `np_random` that its reset seeds.
            self.is_known_env = resets_completely(env) or is_gymnasiums_own(env)
            self.seeds_env = isinstance(world, EnvWorld) and not (
                self.is_known_env and world.recipe.is_registered()
            )
            sources = sources_for(env, None, self.rules, vocabulary=world.vocabulary)
            # It refuses wrappers that change what the rules read, and seconds with no clock.
            clock = Recorder(env, sources, dt=self.dt).clock
            self.rules = self.rules.at(clock.dt())
            self._first_pace = clock.pace()
            agent.fit(env)
            first = self.first_world
            self._description = first.description(env) if isinstance(first, EnvWorld) else None
        self._origin = _origin(world, agent) if isinstance(world, ModelWorld) else None
        self.runs_users_code = self._origin is None or agent.name not in BUILT_IN
        self._digests = list(map(file_hash, agent.files()))
        # It differs between versions of Python, so it is no part of the run's name.
        code = agent.code_hash() if self.is_logged else None
        parts = [*self._digests, *filter(None, [code])]
        self._agent_files = _short_hash(parts) if parts else ""
        self.name = self._name()
        self.agent_name = agent.name  # The one that the traces get.
        self._shared_sources: tuple[object, SignalSources] | None = None  # With their spaces.
        self._reusable: dict[str, tuple[Env, Recorder]] = {}  # At most one, by its arguments.

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy makes its own envs."""
        return vars(self) | {"_reusable": {}, "_shared_sources": None}

    def call_agent(self, name: str) -> None:
        """Give the agent a name of the user's choice. The run then has another name too."""
        self.agent_name = name
        self.name = _short_hash((self.name, name))

    def run(self, spec: EpisodeSpec, notes: Notes | None = None) -> Trace:
        """Run an episode, and return its finished trace. `notes` gets what that does not show."""
        seed = spec.seed or 0
        note_episode(spec.place, seed)
        if spec.seeds_generators is None and self.seeds_env:
            seeds_reset = not spec.number or self.reuse is not Reuse.MOVES_ON_UNSEEDED
            spec = spec._replace(seeds_generators=True, seeds_reset=seeds_reset)
        try:
            with users_code("the agent or the env"), ExitStack() as closing:
                agent = self.agent.for_episode(seed)
                if spec.seed is None:  # A logged generator state decides only the env's own draws.
                    seed_global_generators(seed)
                reused = self._reusable.get(repr(spec.arguments))
                env, recorder = reused or self._new_env(spec, closing)
                if spec.arguments and self.agent.name == "random":
                    agent = RandomAgent(env)  # The arguments may change the action space.
                if self.runs_users_code or spec.seeds_generators:
                    of_agent = {} if self.agent.built_in else generators_of_agent(agent)
                    closing.enter_context(seeded_episode(env, spec, of_agent))
                episode = self._recording(recorder, spec)
                trace = play(env, agent, episode, spec, self.world.max_steps, notes)
                self._check_pace(env, recorder, spec)
        except PlacedError:
            raise
        except RsaError as error:
            is_varied = spec.conditions and not spec.steering
            under = f" under {dict(spec.conditions)}" if is_varied else ""
            place = f"agent {brief(self.agent_name)}, {spec.place}{under}"
            raise PlacedError(f"{place}: {error}{_users_line(error)}") from error
        return self._finished(trace, spec)

    def close(self) -> None:
        """Close the env that was kept for later episodes, if there is one."""
        if self._reusable:
            self._reusable.popitem()[1][0].close()

    def made_env(self, world: World, spec: EpisodeSpec) -> Env:
        """A new env. The spec's seed decides whatever is drawn while it is made."""
        recipe = world.recipe if isinstance(world, EnvWorld) and not world.live_env else None
        with seeded_making(recipe, spec):
            return world.make()

    def _check_pace(self, env: Env, recorder: Recorder, spec: EpisodeSpec) -> None:
        """Refuse conditions that change the length of a step away from the given `dt`."""
        if not (self.dt and spec.conditions):
            return
        with disturbed(env, spec):  # The episode's attributes have been put back by now.
            pace = recorder.clock.pace()
        if pace != self._first_pace and not any(is_same_dt(own or 0, self.dt) for own in pace):
            raise RsaError(
                "this changes how long a step of the env lasts, so one dt cannot be right "
                "for all episodes; leave dt out, or make a run for each length of step"
            )

    def _new_env(self, spec: EpisodeSpec, closing: ExitStack) -> tuple[Env, Recorder]:
        """The env is kept for later episodes if that is safe, and else closed after this one."""
        self.close()
        world = self.world.under(spec.arguments) if spec.arguments else self.world
        env = closing.enter_context(self.made_env(world, spec))
        recorder = self._recorder(env, spec.arguments)
        if self.reuse is not Reuse.SAME or self.world.may_reuse(env):
            self._reusable[repr(spec.arguments)] = env, recorder
            closing.pop_all()
        return env, recorder

    def _recorder(self, env: Env, arguments: Mapping[str, Any]) -> Recorder:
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
        recorder = Recorder(env, sources, dt=self.dt)
        episode = recorder.new_episode(env.unwrapped)
        if self.is_logged:
            episode.tape = ReplayRecorder(env, self.world.as_logged(env), reads_info=True)
            episode.tape.varied = self.world.keywords() | checked_conditions(arguments)
        return recorder

    def _recording(self, recorder: Recorder, spec: EpisodeSpec) -> Episode:
        """Tell the recorder which episode comes next."""
        recorder.place = spec.place
        recorder.sources.is_first_episode = spec.number == 0
        episode = recorder.episodes[0]
        if episode.tape:
            episode.tape.seeds_generators = bool(spec.seeds_generators)
            episode.tape.earlier_episodes = spec.number if self.reuse.is_in_order else None
        return episode

    def _finished(self, recorded: Trace, spec: EpisodeSpec) -> Trace:
        """The recorded steps, with their name and all that says where they came from."""
        run = self.name
        if spec.is_searched:  # It is named by its content, so that two searches can share a log.
            run = _short_hash((run, data_of(recorded).replay or spec.conditions))
        trace = amended(recorded, name=spec.name or f"{run}/{spec.number or 0}")
        data = data_of(trace)
        data.origin = self._origin
        data.model = None
        data.seed = spec.seed
        data.agent = self.agent_name
        data.agent_files = self._agent_files
        data.world = self._description
        data.causes += self.doubts
        data.looks = self.looks
        if spec.conditions:
            data.conditions = checked_conditions(spec.conditions)
        if spec.is_searched:
            data.is_searched = True
            data.rules = self.rules
        if trace.ended == "truncated" and len(trace) - 1 == self.horizon:
            data.horizon = self.horizon
        return trace

    def _name(self) -> str:
        """A hash of all that decides the episodes."""
        agent = self.agent
        definitions = self.rules.definitions
        rules: list[object] = [[(name, str(rule)) for name, rule in self.rules.formulas.items()]]
        rules += [definitions.texts] if definitions else []
        rules += [self.dt] if self.dt else []
        if isinstance(self.world, ModelWorld):  # Without the scenario's path, which may change.
            parts = (astuple(_origin(self.world, agent))[1:], *rules)
        else:
            env = attrgetter("name", "arguments", "step_limit", "may_import")(self.world.recipe)
            rules += [self.vary] if self.vary else []
            function = self.world.recipe.function
            rules += [distinct_name(function)] if function else []
            parts = (env, *rules, agent.name, agent.seed, agent.training)
        return _short_hash((*parts, *self._digests))


def _origin(world: ModelWorld, agent: AgentSource) -> Origin:
    model = structure_of(world.model).dynamics.fingerprint()
    return Origin(world.source, model, agent.name, agent.seed, world.max_steps, agent.training)


def _users_line(error: RsaError) -> str:
    """The last line of the user's own code on the way to the cause, as no traceback is shown."""
    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    found = ""
    for frame, line in traceback.walk_tb(getattr(error.__cause__, "__traceback__", None)):
        file = frame.f_code.co_filename
        is_ours = frame.f_globals.get("__name__", "").startswith("rsa_sim.")
        if not is_ours and file.endswith(".py") and not file.startswith(installed):
            found = f" (line {line} of {os.path.basename(file)})"
    return found


def _short_hash(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
