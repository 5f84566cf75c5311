"""From an agent's name to the agent that plays an episode: built in, saved, or the user's own."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gymnasium.wrappers import TimeLimit

from rsa_sim.agents.copies import AgentCopies
from rsa_sim.agents.networks import load_network, network_file, network_paths
from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.protocol import AdaptedAgent, Agent, GivenAgent, as_agent
from rsa_sim.agents.q_learning import trained_to_play
from rsa_sim.agents.saved_models import SavedModel, refuse_without_statistics, statistics_in
from rsa_sim.agents.simple import RandomAgent
from rsa_sim.agents.zoo_runs import NO_STATISTICS, zoo_samples_in
from rsa_sim.engine.rules import RuleDict, RuleSet
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.generator_search import Generators, generators_in
from rsa_sim.envs.rerun.generators import derived_seed, seed_global_generators
from rsa_sim.envs.rerun.making import Env, users_code, users_object
from rsa_sim.errors import Cause, RsaError, brief, suggestion, warn
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.running.naming import content_hash, distinct_name
from rsa_sim.running.worlds import EnvWorld, ModelWorld, World

_PLANNERS = ("value-iteration", "rule-keeping")
BUILT_IN = ("random", "q-learning", *_PLANNERS)
TRAINING = 2000  # The episodes that q-learning trains on, unless a command says otherwise.


@dataclass(eq=False)
class AgentSource:
    """Gives the agent of each episode. It pickles as a name and paths, and any agent object.

    Args:
        text: That of --agent, or a name that tells a `given` agent from others.
        seed: The run's. It also seeds q-learning's training, and making a user's class.
        training: How many episodes q-learning trains on.
        saved: The model that `text` points to.
        given: The user's own function, object or class.
        statistics: The path of a `VecNormalize`, or `NO_STATISTICS`. A saved model keeps its own.
        sample: Whether a model draws its actions. None leaves that to `fit`.
    """

    text: str
    seed: int
    training: int
    saved: SavedModel | None = None
    given: Any = None
    statistics: str | None = None
    sample: bool | None = None

    def __post_init__(self) -> None:
        self._network_file = network_file(self.text) if self.given is None else None
        self._needs_no_statistics = self.statistics == NO_STATISTICS
        if self._needs_no_statistics:
            self.statistics = None
        if self.text != "q-learning":
            self.training = 0
        self.built_in: Any = None
        self._copies: AgentCopies | None = None
        self._shared: list[Any] = []  # What the copies of an agent must not copy: a live env.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_copies": None}

    @property
    def name(self) -> str:
        """A model that draws its actions is another agent than one that does not."""
        return f"{self.text} (sampling)" if self.sample else self.text

    def files(self) -> list[str]:
        if self.saved:
            return self.saved.run.paths()
        network = network_paths(*self._network_file) if self._network_file else []
        return list(filter(None, [*network, self.statistics]))

    def code_hash(self) -> str | None:
        """Of the user's own agent, which keeps its name when it is edited."""
        if self.saved or self._network_file or self.text in BUILT_IN or "#" in self.text:
            return None
        return content_hash(self._named())

    def files_found(self) -> list[str]:
        """For the report: the files of a run or a checkpoint, relative to its folder if in it."""
        if not self.saved:
            return []
        if not self.saved.run.config and self.saved.run.statistics == self.statistics:
            return []  # The user named them all.
        folder = os.path.dirname(self.saved.run.model) + os.sep
        return [path.removeprefix(folder) for path in self.files()]

    def title(self, note: str) -> str:
        """For a report's heading: its name, its files, and any `note`."""
        notes = "".join(f" ({text})" for text in (", ".join(self.files_found()), note) if text)
        return f"agent {self.name}{notes}"

    def check(self, world: World) -> None:
        """Refuse an unknown name, an agent that does not load, and a planner with no model."""
        if world.live_env:
            self._shared = [*wrappers(world.live_env), world.live_env.unwrapped]
        if self.given is not None or ":" in self.name:
            self.for_episode(0)
        elif self.sample and self.text in BUILT_IN:
            raise RsaError(f"--sample is for a saved model, and not for the agent {self.text}")
        elif self.name not in BUILT_IN:
            raise RsaError(
                f"there is no agent {brief(self.text)}; {suggestion(self.name, BUILT_IN)} (or "
                "give your own, as module:attribute, or a saved model, as ppo:model.zip or "
                "onnx:policy.onnx)"
            )
        elif self.name in _PLANNERS and isinstance(world, EnvWorld):
            raise RsaError(
                f"the agent {self.name} needs a model, and a Gymnasium env has none; use a "
                "scenario with [transitions], [actions] or [grid], or another agent"
            )

    def fit(self, env: Env) -> None:
        """Refuse a model that was not trained for this env, and choose whether it samples."""
        if self.saved:
            self.saved.check(env, self._needs_no_statistics)
            if self.sample is None:
                self.sample = bool(self.saved.run.config) and zoo_samples_in(env)
        elif self.name not in BUILT_IN and not (self.statistics or self._needs_no_statistics):
            refuse_without_statistics(self.name, self._named())

    def build(
        self,
        world: World,
        rules: RuleSet,
        max_states: int,
        on_episode: Callable[[], None] = lambda: None,
    ) -> None:
        """Make a built-in agent, and train it if it learns. For other agents, do nothing."""
        if isinstance(world, ModelWorld) and self.name == "value-iteration":
            self.built_in = ValueIterationAgent(world.model)
        elif isinstance(world, ModelWorld) and self.name == "rule-keeping":
            self.built_in = RuleKeepingAgent(
                world.model, RuleDict(rules), horizon=world.max_steps, max_states=max_states
            )
        elif self.name in BUILT_IN:
            seed_global_generators(self.seed)
            with users_code("while the agent trained, the env"), world.make() as made:
                env = TimeLimit(made, world.max_steps) if world.max_steps else made
                self.built_in = (
                    RandomAgent(env)
                    if self.name == "random"
                    else trained_to_play(env, self.seed, self.training, on_episode)
                )

    def for_episode(self, seed: int) -> Agent:
        """An agent on which earlier episodes have no effect. A process loads a saved model once."""
        if self.saved:
            return self.saved.agent(bool(self.sample))
        if self.built_in and not self.statistics:
            return self.built_in  # type: ignore[no-any-return]
        statistics = False if self._needs_no_statistics else statistics_in(self.statistics)
        return as_agent(self.built_in or self._users_agent(seed), statistics, bool(self.sample))

    def _named(self) -> Any:
        if self._network_file:
            return load_network(*self._network_file)
        return users_object(self.text, "--agent") if self.given is None else self.given

    def _users_agent(self, seed: int) -> Any:
        named = self._named()
        with users_code(f"making a fresh {brief(self.name)}"):
            if self._copies is None:
                self._copies = self._copies_of(named)
            if isinstance(named, type) and self._copies.error:
                seed_global_generators(derived_seed(seed, 2))
                return named()
            return self._copies.new()

    def _copies_of(self, named: Any) -> AgentCopies:
        if isinstance(named, type):  # It is made once and copied, as a class may load weights.
            seed_global_generators(self.seed)
            return AgentCopies(named())
        copies = AgentCopies(named, self._shared)
        if copies.is_shared_whole():
            # What it does only at first would happen in the trial episodes, which do not count.
            sign = f"the agent {self.name} cannot be copied for each episode ({copies.error})"
            remedy = "give its class, or if it remembers nothing, a __deepcopy__ that returns self"
            warn(Cause(f"{sign}, so one episode may affect the next; {remedy}"))
        return copies


def generators_of_agent(agent: Agent) -> Generators:
    return generators_in(agent.adapted if isinstance(agent, AdaptedAgent) else agent, "agent")


def agent_source(
    agent: GivenAgent,
    seed: int,
    training: int,
    normalize: PathLike | None,
    sample: bool | None = None,
) -> AgentSource:
    """From a text of --agent, or from whatever `rollout` takes."""
    if sample is not None and not isinstance(sample, bool):
        raise RsaError(f"sample is True, False or None, not {brief(sample)}")
    statistics = None if normalize is None else _statistics(normalize)
    if isinstance(agent, str | os.PathLike):
        name = os.fspath(agent)
        saved = None if network_file(name) else SavedModel.named(name, statistics)
        return AgentSource(name, seed, training, saved, statistics=statistics, sample=sample)
    if not isinstance(agent, type):
        as_agent(agent)  # Refuses what is no agent.
    name = distinct_name(agent)
    return AgentSource(name, seed, 0, given=agent, statistics=statistics, sample=sample)


def _statistics(normalize: Any) -> str:
    if isinstance(normalize, str) and normalize.lower() == NO_STATISTICS:
        return NO_STATISTICS
    if not os.path.isfile(as_path(normalize)):
        raise RsaError(f"--normalize: there is no file {brief(as_path(normalize))}")
    return os.path.abspath(as_path(normalize))
