"""Many episodes of a scenario, in pieces that give the same traces wherever they run."""

import copy
import hashlib
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from gymnasium.wrappers import TimeLimit

from rsa_sim.agents.isolation import in_child_process
from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.protocol import as_agent
from rsa_sim.agents.q_learning import QLearningAgent
from rsa_sim.agents.rollouts import derived_seed, rollout
from rsa_sim.agents.simple import RandomAgent
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Origin, Trace, amended
from rsa_sim.envs.model_env import ModelEnv
from rsa_sim.errors import RsaError, brief, suggestion
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.labelling import imported, raised
from rsa_sim.models.mdp import LabelledMDP

BUILT_IN = ("random", "q-learning", "value-iteration", "rule-keeping")
_PIECE_EPISODES = 500
_PIECE_ACTIONS = 200_000


def check_agent_name(name: str) -> None:
    if ":" in name:
        as_agent(_users_agent(name, 0))
    elif name not in BUILT_IN:
        raise RsaError(
            f"there is no agent {brief(name)}; {suggestion(name, BUILT_IN)} (or give your own, "
            "as module:attribute)"
        )


def built_in_agent(
    origin: Origin,
    model: Kripke | LabelledMDP,
    rules: RuleSet,
    max_states: int,
    on_episode: Callable[[], None] = lambda: None,
) -> Any:
    """The agent of a simulation, trained if it learns; None if it is the user's own."""
    env = TimeLimit(ModelEnv(model), origin.horizon)
    match origin.agent:
        case "random":
            return RandomAgent(env)
        case "value-iteration":
            return ValueIterationAgent(model)
        case "rule-keeping":
            return RuleKeepingAgent(
                model, rules.formulas, horizon=origin.horizon, max_states=max_states
            )
        case "q-learning":
            learner = QLearningAgent(env, seed=origin.seed)
            for episode in range(origin.training):
                learner._learn(episode, origin.training)
                on_episode()
            return learner
    return None


def writer_id(origin: Origin, rules: RuleSet) -> str:
    """The same for the same arguments, wherever the scenario file lies."""
    arguments = (
        astuple(origin)[1:],
        [(name, str(formula)) for name, formula in rules.formulas.items()],
    )
    return hashlib.sha256(repr(arguments).encode()).hexdigest()[:8]


@dataclass
class Episodes:
    """A piece of a simulation. With no `agent`, it imports the one that the origin names."""

    origin: Origin
    model: Kripke | LabelledMDP
    agent: Any
    writer: str
    numbers: range

    def __iter__(self) -> Iterator[Trace]:
        if self.agent is None and threading.current_thread() is not threading.main_thread():
            return iter(in_child_process(self._all))
        return self._run()

    def _all(self) -> list[Trace]:
        return list(self._run())

    def _run(self) -> Iterator[Trace]:
        origin = self.origin
        seed = derived_seed(origin.seed, self.numbers.start)
        agent = self.agent or _users_agent(origin.agent, seed)
        traces = rollout(
            ModelEnv(self.model), agent, len(self.numbers), seed=seed, max_steps=origin.horizon
        )
        for number in self.numbers:
            try:
                trace = next(traces)
            except Exception as error:
                cause = error if isinstance(error, RsaError) else f"it {raised(error)}"
                raise RsaError(f"agent {brief(origin.agent)}, episode {number}: {cause}") from error
            yield amended(trace, name=f"{self.writer}/{number}", _origin=origin, _model=None)


def pieces(
    origin: Origin, model: Kripke | LabelledMDP, agent: Any, writer: str, episodes: int
) -> Iterator[Episodes]:
    size = max(1, min(_PIECE_EPISODES, _PIECE_ACTIONS // origin.horizon))
    for first in range(0, episodes, size):
        yield Episodes(origin, model, agent, writer, range(first, min(first + size, episodes)))


def _users_agent(name: str, seed: int) -> Any:
    """Fresh for each piece, and with the global generators seeded, which it may well draw on."""
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    agent = imported(name, "--agent")
    random.seed(seed)
    np.random.seed(seed)
    try:
        if isinstance(agent, type):
            return agent()
        return agent if hasattr(agent, "predict") else copy.deepcopy(agent)
    except Exception as error:
        raise RsaError(f"--agent: making a fresh {brief(name)} {raised(error)}") from error
