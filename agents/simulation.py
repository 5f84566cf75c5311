"""Many episodes of an agent, in pieces that give the same traces wherever they run."""

import copy
import hashlib
import random
import threading
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from gymnasium.wrappers import TimeLimit

from rsa_sim.agents.isolation import in_child_process
from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.protocol import as_agent
from rsa_sim.agents.q_learning import trained_to_play
from rsa_sim.agents.rollouts import derived_seed, play
from rsa_sim.agents.saved_models import SavedModel
from rsa_sim.agents.simple import RandomAgent
from rsa_sim.engine.rules import RuleDict, RuleSet
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Origin, Trace, amended, backing
from rsa_sim.envs.bookkeeping import sensors_for
from rsa_sim.envs.episode import Recorder
from rsa_sim.envs.making import Env, EnvRecipe, step_limit, users_object
from rsa_sim.envs.model_env import SCENARIO_ID, ModelEnv
from rsa_sim.envs.tape import Tape, logged_env
from rsa_sim.errors import RsaError, brief, suggestion
from rsa_sim.files.replay_record import LoggedEnv
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.labelling import raised
from rsa_sim.models.mdp import LabelledMDP

_PLANNERS = ("value-iteration", "rule-keeping")
BUILT_IN = ("random", "q-learning", *_PLANNERS)
_MODEL_PIECE_EPISODES = 500
_MODEL_PIECE_ACTIONS = 200_000
_ENV_PIECE_EPISODES = 20

OnEpisode = Callable[[], None]


@dataclass
class ModelWorld:
    """A scenario's model. Only the first episode of each piece is seeded."""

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
        # MiniGrid keeps a limit of its own, under this name.
        if step_limit(env) is None and getattr(env.unwrapped, "max_steps", None) is None:
            env.close()
            raise RsaError(
                f"the env {self.recipe} has no step limit, so an episode might never end; "
                "give one with --horizon"
            )
        return env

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
            _seed_globals(self.seed)
            with world.make() as env:
                self.built_in = _model_free(
                    self.agent_name, env, self.seed, self.training, on_episode
                )

    def pieces(self, episodes: int) -> Iterator["Episodes"]:
        size, writer = self.world.piece_size, self._writer()
        for first in range(0, episodes, size):
            yield Episodes(self, writer, range(first, min(first + size, episodes)))

    @property
    def runs_users_code(self) -> bool:
        return isinstance(self.world, EnvWorld) or self.built_in is None

    def traces(self, writer: str, numbers: range) -> Iterator[Trace]:
        world, seed = self.world, derived_seed(self.seed, numbers.start)
        agent = as_agent(self.built_in or self._fresh_agent(seed))
        if isinstance(world, EnvWorld):
            _seed_globals(seed)
        with world.make() as env:
            recorder = self._recorder(env)
            recorder.number, episode = numbers.start, recorder.new_episode(env.unwrapped)
            episode.tape = (
                Tape(env, world.as_logged(env), reads_info=True) if self.is_logged else None
            )
            for number in numbers:
                is_seeded = number == numbers.start or isinstance(world, EnvWorld)
                own_seed = derived_seed(self.seed, number) if is_seeded else None
                try:
                    trace = play(env, agent, episode, own_seed, world.horizon)
                except Exception as error:
                    raise self._placed(error, number) from error
                trace = amended(trace, name=f"{writer}/{number}")
                backing(trace).origin, backing(trace).model = world.origin, None
                yield trace

    def _placed(self, error: Exception, number: int) -> RsaError:
        place = f"agent {brief(self.agent_name)}, episode {number}"
        if isinstance(self.world, ModelWorld):
            cause = error if isinstance(error, RsaError) else f"it {raised(error)}"
            return RsaError(f"{place}: {cause}")
        if isinstance(error, RsaError):  # Of a rule or a path, which it names.
            return RsaError(str(error))
        return RsaError(f"{place}: the agent or the env {raised(error)}")

    def _recorder(self, env: Env) -> Recorder:
        vocabulary = self.world.vocabulary if isinstance(self.world, EnvWorld) else None
        return Recorder(sensors_for(env, None, self.rules, vocabulary=vocabulary))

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
        """The user's agent, with the global generators seeded, as it may well draw on them."""
        name = self.agent_name
        agent = self.saved.policy() if self.saved else users_object(name, "--agent")
        _seed_globals(seed)
        try:
            if isinstance(agent, type):
                return agent()
            return agent if hasattr(agent, "predict") else copy.deepcopy(agent)
        except Exception as error:
            raise RsaError(f"--agent: making a fresh {brief(name)} {raised(error)}") from error


@dataclass
class Episodes:
    """A piece of a simulation."""

    simulation: Simulation
    writer: str
    numbers: range

    def __iter__(self) -> Iterator[Trace]:
        is_dask_thread = threading.current_thread() is not threading.main_thread()
        if is_dask_thread and self.simulation.runs_users_code:
            return iter(in_child_process(self._all))
        return self.simulation.traces(self.writer, self.numbers)

    def _all(self) -> list[Trace]:
        return list(self.simulation.traces(self.writer, self.numbers))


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


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
