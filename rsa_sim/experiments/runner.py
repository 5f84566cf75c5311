"""Many episodes of an agent, each of which depends only on the seed and its own number."""

import copy
import hashlib
import pickle
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
from gymnasium.wrappers import TimeLimit

from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.protocol import as_agent
from rsa_sim.agents.q_learning import trained_to_play
from rsa_sim.agents.rollouts import derived_seed, play
from rsa_sim.agents.saved_models import SavedModel
from rsa_sim.agents.simple import RandomAgent
from rsa_sim.engine.rules import RuleDict, RuleSet
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Origin, Trace, amended, data_of
from rsa_sim.envs.model_env import SCENARIO_ID, ModelEnv
from rsa_sim.envs.recording.env_checks import sources_for
from rsa_sim.envs.recording.episode import Episode, Recorder
from rsa_sim.envs.rerun.generators import seed_global_generators
from rsa_sim.envs.rerun.making import Env, EnvRecipe, step_limit, users_code, users_object
from rsa_sim.envs.rerun.repeatability import (
    resets_completely,
    warn_if_resets_differ,
    warn_if_worlds_differ,
)
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder, logged_env
from rsa_sim.errors import RsaError, brief, suggestion
from rsa_sim.experiments.child_process import in_child_process
from rsa_sim.files.log.replay_record import LoggedEnv
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.probability import DEFAULT_HORIZON

_PLANNERS = ("value-iteration", "rule-keeping")
BUILT_IN = ("random", "q-learning", *_PLANNERS)
_MODEL_PIECE_EPISODES = 500
_MODEL_PIECE_ACTIONS = 200_000
_ENV_PIECE_EPISODES = 20

OnEpisode = Callable[[], None]


@dataclass
class ModelWorld:
    """A scenario's model."""

    origin: Origin
    model: Kripke | LabelledMDP

    @property
    def horizon(self) -> int:
        return self.origin.horizon

    @property
    def piece_size(self) -> int:
        return max(1, min(_MODEL_PIECE_EPISODES, _MODEL_PIECE_ACTIONS // self.horizon))

    def make(self) -> Env:
        return ModelEnv(self.model)

    def may_reuse(self, env: Env) -> bool:
        return True

    def early_cut(self) -> tuple[int, str] | None:
        """The horizon and the limit that it falls short of, if it does."""
        is_early = self.horizon < DEFAULT_HORIZON
        return (self.horizon, f" of the usual {DEFAULT_HORIZON} actions") if is_early else None

    def as_logged(self, env: Env) -> LoggedEnv | None:
        return LoggedEnv(SCENARIO_ID, {"scenario": self.origin.scenario}, self.horizon)

    def identity(self) -> object:
        """The same wherever the scenario file lies."""
        return astuple(self.origin)[1:]


@dataclass
class EnvWorld:
    """A Gymnasium env. Each episode has a seed of its own, with which it can be run alone."""

    recipe: EnvRecipe
    vocabulary: Labels | None = None

    origin = horizon = None
    piece_size = _ENV_PIECE_EPISODES

    def make(self) -> Env:
        env = self.recipe.make()
        if step_limit(env) is None and getattr(env.unwrapped, "max_steps", None) is None:
            env.close()
            raise RsaError(
                f"the env {self.recipe} has no step limit, so an episode might never end; "
                "give one with --horizon"
            )
        return env

    def may_reuse(self, env: Env) -> bool:
        """A user's function may draw a new world at each call."""
        return self.recipe.is_registered() and resets_completely(env)

    def early_cut(self) -> tuple[int, str] | None:
        if (horizon := self.recipe.step_limit) is None:
            return None
        with replace(self.recipe, step_limit=None).make() as env:
            own = _own_limit(env)
        if own is None:
            return horizon, ""
        return (horizon, f" of the env's own limit of {own:,}") if horizon < own else None

    def as_logged(self, env: Env) -> LoggedEnv | None:
        return logged_env(env)

    def identity(self) -> object:
        return astuple(self.recipe)


@dataclass
class Simulation:
    """All that a worker needs to run any of the episodes. Call `prepare` first."""

    world: ModelWorld | EnvWorld
    rules: RuleSet
    agent_name: str
    saved: SavedModel | None
    seed: int
    training: int
    is_logged: bool
    built_in: Any = None

    def __post_init__(self) -> None:
        self._idle: tuple[Env, Recorder, Episode] | None = None  # An env that may be used again.
        self._original: Any = None  # The user's agent, of which each episode gets a copy.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": None, "_original": None}

    def check(self) -> None:
        """Refuse what would otherwise fail on a worker, or after a long training."""
        name = self.agent_name
        if ":" not in name and name not in BUILT_IN:
            raise RsaError(
                f"there is no agent {brief(name)}; {suggestion(name, BUILT_IN)} (or give your own, "
                "as module:attribute, or a saved model, as ppo:model.zip)"
            )
        if name in _PLANNERS and isinstance(self.world, EnvWorld):
            raise RsaError(
                f"the agent {name} needs a model, and a Gymnasium env has none; use a scenario "
                "with [transitions], [actions] or [grid], or another agent"
            )
        if ":" in name:
            as_agent(self._fresh_agent(0))
        with self.world.make() as env:
            self._recorder(env)
            if self.saved:
                self.saved.check(env)

    def prepare(self, max_states: int, on_episode: OnEpisode) -> None:
        """Build a built-in agent once for all pieces, and train it if it learns."""
        world = self.world
        if isinstance(world, ModelWorld):
            self.built_in = built_in_agent(
                world.origin, world.model, self.rules, max_states, on_episode
            )
        elif self.agent_name in BUILT_IN:
            seed_global_generators(self.seed)
            with users_code("while the agent trained, the env"), world.make() as env:
                self.built_in = _model_free(
                    self.agent_name, env, self.seed, self.training, on_episode
                )

    def pieces(self, episodes: int, is_remote: bool) -> Iterator["Episodes"]:
        # A worker returns a whole piece or nothing, and a user's code may fail, hang or crash.
        is_at_risk = is_remote and self.is_logged and self.runs_users_code
        size, writer = 1 if is_at_risk else self.world.piece_size, self._writer()
        source = pickle.dumps(self) if is_remote else self
        for first in range(0, episodes, size):
            numbers = range(first, min(first + size, episodes))
            yield Episodes(source, writer, numbers, self.runs_users_code)

    def warn_of_env(self) -> None:
        if isinstance(self.world, EnvWorld):
            warn_if_worlds_differ(self.world.recipe, "the same seed may not give the same result")
            warn_if_resets_differ(self.world.recipe)

    @property
    def runs_users_code(self) -> bool:
        return isinstance(self.world, EnvWorld) or self.built_in is None

    def trace(self, writer: str, number: int) -> Trace:
        seed = derived_seed(self.seed, number)
        try:
            with users_code("the agent or the env"):
                trace = self._play(seed, number)
        except RsaError as error:
            if str(error).startswith(("episode ", "rule ", "definition ")):  # It has its place.
                raise
            place = f"agent {brief(self.agent_name)}, episode {number}"
            raise RsaError(f"{place}: {error}") from error
        trace = amended(trace, name=f"{writer}/{number}")
        data_of(trace).origin, data_of(trace).model = self.world.origin, None
        return trace

    def _play(self, seed: int, number: int) -> Trace:
        world, agent = self.world, as_agent(self.built_in or self._fresh_agent(seed))
        with ExitStack() as closing:
            if self._idle:
                env, recorder, episode = self._idle
            else:
                seed_global_generators(seed)
                env = closing.enter_context(world.make())
                recorder = self._recorder(env)
                episode = recorder.new_episode(env.unwrapped)
                if self.is_logged:
                    episode.tape = ReplayRecorder(env, world.as_logged(env), reads_info=True)
                if world.may_reuse(env):
                    self._idle = env, recorder, episode
                    closing.pop_all()
            recorder.number, recorder.sources.is_first_episode = number, number == 0
            if self.runs_users_code:
                seed_global_generators(seed)
            return play(env, agent, episode, seed, world.horizon)

    def _recorder(self, env: Env) -> Recorder:
        vocabulary = self.world.vocabulary if isinstance(self.world, EnvWorld) else None
        return Recorder(sources_for(env, None, self.rules, vocabulary=vocabulary))

    def _writer(self) -> str:
        """The same for the same arguments."""
        arguments: tuple[object, ...] = (
            self.world.identity(),
            [(name, str(formula)) for name, formula in self.rules.formulas.items()],
        )
        if self.rules.definitions:
            arguments += (self.rules.definitions.texts,)
        if isinstance(self.world, EnvWorld):
            arguments += (self.agent_name, self.seed, self.training)
        if self.saved:
            arguments += tuple(map(_digest, self.saved.files()))
        return hashlib.sha256(repr(arguments).encode()).hexdigest()[:8]

    def _fresh_agent(self, seed: int) -> Any:
        """The user's agent, as it was before any episode."""
        if self.saved:
            return self.saved.policy()
        named = users_object(self.agent_name, "--agent")
        with users_code(f"--agent: making a fresh {brief(self.agent_name)}"):
            if not isinstance(named, type):
                return named if hasattr(named, "predict") else _reseeded_copy(named, seed)
            if self._original is None:  # Its class may load weights, which takes long.
                seed_global_generators(self.seed)
                self._original = named()
            with suppress(Exception):
                return _reseeded_copy(self._original, seed)
            seed_global_generators(derived_seed(seed, 2))
            return named()


@dataclass
class Episodes:
    """A piece of a simulation. For a worker, the simulation is pickled once for all pieces."""

    simulation: Simulation | bytes
    writer: str
    numbers: range
    runs_users_code: bool

    def __iter__(self) -> Iterator[Trace]:
        simulation = self.simulation
        if isinstance(simulation, bytes):
            is_dask_thread = threading.current_thread() is not threading.main_thread()
            if is_dask_thread and self.runs_users_code:
                return iter(in_child_process(partial(list, self)))
            simulation = _unpickled(simulation, threading.get_ident())
        return (simulation.trace(self.writer, number) for number in self.numbers)


@lru_cache(maxsize=64)
def _unpickled(simulation: bytes, thread: int) -> Simulation:
    """Threads must not share an env or an agent."""
    return cast(Simulation, pickle.loads(simulation))


def _reseeded_copy(agent: Any, seed: int) -> Any:
    """Copies of an agent's own random generators would draw the same numbers in each episode."""
    copies: dict[int, Any] = {}
    agent = copy.deepcopy(agent, copies)
    kinds = random.Random, np.random.RandomState, np.random.Generator
    generators = (part for part in copies.values() if isinstance(part, kinds))
    for stream, generator in enumerate(generators, 3):
        if isinstance(generator, np.random.Generator):
            bits = generator.bit_generator
            bits.state = type(bits)(derived_seed(seed, stream)).state
        else:
            generator.seed(derived_seed(seed, stream))
    return agent


def _own_limit(env: Env) -> int | None:
    """MiniGrid keeps a step limit of its own, as `max_steps`."""
    limits = step_limit(env), getattr(env.unwrapped, "max_steps", None)
    return min((int(n) for n in limits if isinstance(n, int | np.integer)), default=None)


def built_in_agent(
    origin: Origin,
    model: Kripke | LabelledMDP,
    rules: RuleSet,
    max_states: int,
    on_episode: OnEpisode = lambda: None,
) -> Any:
    """The agent of a simulation in a model, trained if it learns; None if it is the user's own."""
    match origin.agent:
        case "value-iteration":
            return ValueIterationAgent(model)
        case "rule-keeping":
            return RuleKeepingAgent(
                model, RuleDict(rules), horizon=origin.horizon, max_states=max_states
            )
    env = TimeLimit(ModelEnv(model), origin.horizon)
    return _model_free(origin.agent, env, origin.seed, origin.training, on_episode)


def _model_free(name: str, env: Env, seed: int, training: int, on_episode: OnEpisode) -> Any:
    if name == "random":
        return RandomAgent(env)
    return trained_to_play(env, seed, training, on_episode) if name == "q-learning" else None


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
