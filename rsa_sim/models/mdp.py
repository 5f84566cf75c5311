"""Labelled Markov decision processes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.rules import RuleLike
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, counted
from rsa_sim.models import toy_text
from rsa_sim.models.dynamics import Edge, from_edges
from rsa_sim.models.kripke import Kripke, connect
from rsa_sim.models.labelling import Labeller, LabelsLike
from rsa_sim.models.model import Model, as_model
from rsa_sim.models.networkx_input import defaults
from rsa_sim.models.outlook import Prospect, outlook
from rsa_sim.models.policies import as_policy, greedy
from rsa_sim.models.probability import chance, checked_horizon
from rsa_sim.models.product import Product
from rsa_sim.models.rule_translation import over_labels
from rsa_sim.models.structure import (
    TOLERANCE,
    Structure,
    in_number_order,
    is_finite,
    is_probability,
    read_states,
)
from rsa_sim.models.toy_text_checks import offers_mask, refuse_if_unlike, refuse_known_changes

if TYPE_CHECKING:
    from networkx import DiGraph

_MOST_PROBLEMS = 1000


class LabelledMDP(Model):
    """A Markov decision process whose states have labels, for exact answers about rules.

    Args:
        graph: A NetworkX `MultiDiGraph`. Nodes have "labels", as for `Kripke`. Edges have an
            "action", a "probability" (1 if left out) and a "reward" (0).
        initial: The states in which an episode starts, equally likely, or a mapping from state
            to probability. None is every state that is not terminal.
        terminal: The states that end an episode. Their edges are not used.

    `states` and `actions` list the names, in the order in which `ModelEnv` numbers them.

    >>> import networkx as nx
    >>> graph = nx.MultiDiGraph()
    >>> graph.add_nodes_from([("bank", {"labels": []}), ("river", {"labels": ["wet"]})])
    >>> _ = graph.add_edge("bank", "bank", action="wait")
    >>> _ = graph.add_edge("bank", "bank", action="lean", probability=0.75)
    >>> _ = graph.add_edge("bank", "river", action="lean", probability=0.25)
    >>> LabelledMDP(graph, terminal=["river"]).probability("G !wet", horizon=2, policy="worst")
    0.5625
    """

    _names_actions = True

    def __init__(
        self,
        graph: DiGraph[Any],
        initial: Iterable[Hashable] | Mapping[Any, float] | None = None,
        terminal: Iterable[Hashable] = (),
    ) -> None:
        structure, labels = read_states(graph)
        ends = set(structure.some_states(terminal, "terminal"))
        usual = {"action": None, "probability": 1, "reward": 0, **defaults(graph, "edge")}
        edges = [
            (
                source,
                edge.get("action", usual["action"]),
                structure.numbers[after],
                edge.get("probability", usual["probability"]),
                edge.get("reward", usual["reward"]),
            )
            for source, state in enumerate(structure.states)
            for _, after, edge in graph.out_edges([state], data=True)
        ]
        build(structure, labels, initial, ends, edges)
        super().__init__(structure)

    @classmethod
    def from_gymnasium(
        cls, env: Any, labels: LabelsLike, *, trust_table: bool = False
    ) -> LabelledMDP:
        """The model of a toy-text env, such as FrozenLake, read from its table `P`.

        Args:
            env: An env with `P` and `initial_state_distrib`. One that departs from them, as under
                `StickyAction`, is refused. If it or a wrapper has a `step` or `reset` that is not
                known here, a copy is played for 20,000 steps or more to find that out.
            labels: A mapping from label to a predicate of a `Step`, or a function from a `Step`
                to its labels, as for the wrappers.
            trust_table: Play no copy, and take it that the table says all that such code does.

        A state is named by its observation. Where arrivals at one differ in labels or in ending
        the episode, it is several states, named (observation, labels, ended).

        >>> import gymnasium
        >>> labels = {"goal": lambda step: step.obs == 15}
        >>> lake = LabelledMDP.from_gymnasium(gymnasium.make("FrozenLake-v1"), labels)
        >>> round(lake.probability("F goal", horizon=100, policy="best"), 3)
        0.744
        """
        labeller = Labeller(labels)
        refuse_known_changes(env)
        table = toy_text.Table(env.unwrapped, labeller)
        situations = list(table.numbers)
        structure = Structure(toy_text.names(situations))
        structure.vocabulary = labeller.vocabulary
        structure.from_env = True
        structure.unknown_labels = table.by_truncation
        structure.advised = toy_text.action_masks(env) if offers_mask(env.unwrapped) else None
        structure.observations = np.array([situation.observation for situation in situations])
        structure.observation_count = int(env.observation_space.n)
        starts = {structure.states[table.numbers[s.situation]]: s.chance for s in table.starts}
        ends = {number for number, situation in enumerate(situations) if situation.ended}
        build(structure, [each.labels for each in situations], starts, ends, table.edges())
        if not trust_table:
            refuse_if_unlike(env, table)
        return as_model(cls, structure)

    def kripke(self) -> Kripke:
        """The `Kripke` structure of the possible moves. There a terminal state leads to itself."""
        states = self.states
        dynamics = self._structure.dynamics
        successors = {
            state: [states[target] for target in targets] or [state]
            for state, targets in zip(states, dynamics.successors, strict=True)
        }
        moves = Structure(states)
        connect(moves, dynamics.labels, successors, [states[start] for start in dynamics.starts])
        moves.vocabulary = self._structure.vocabulary
        moves.from_env = self._structure.from_env
        moves.unknown_labels = self._structure.unknown_labels
        moves.definitions = self._structure.definitions
        moves.dt = self._structure.dt
        return as_model(Kripke, moves)

    def probability(
        self,
        rule: RuleLike,
        horizon: int,
        policy: Any,
        *,
        max_states: int = limits.PRODUCT_STATES,
        dt: float | None = None,
    ) -> float:
        """The exact chance that the rule holds on an episode of at most `horizon` actions.

        Args:
            rule: One rule, as text or a `Formula`.
            horizon: The number of actions after which an episode is cut off.
            policy: "best", "worst" or "uniform", which range over all of a state's actions; an
                array of probabilities with a row per observation and a column per action; a
                built-in agent, which keeps to the env's action mask; an object with a `q_table`;
                or a deterministic function of the observation.
            max_states: The limit on the product of the model and the rule's automaton.
            dt: The seconds that a step lasts, for windows in seconds. By default its scenario's.
        """
        horizon = checked_horizon(horizon)
        formula = over_labels(self._structure.asked(rule, horizon, dt))
        agent = as_policy(self._structure, policy, horizon)
        return chance(Product(agent.dynamics, formula, horizon, max_states), agent)

    def outlook(
        self,
        rule: RuleLike,
        trace: Trace,
        *,
        horizon: int,
        policy: Any = None,
        q_table: Any = None,
        max_states: int = limits.PRODUCT_STATES,
    ) -> list[Prospect]:
        """For each step of an episode, the chance that the rule will hold, and why it changed.

        Args:
            rule: One rule, as text or a `Formula`.
            trace: An episode with its states and actions, as `rollout` gives.
            horizon: The number of actions after which an episode is cut off.
            policy: The agent, as for `probability`.
            q_table: In place of `policy`, action values on which the agent plays greedily.
            max_states: As for `probability`.

        Each item has the `step`, the `action` that led to it, and the chance under the `agent`
        (None if there is none) and with the `best` play. `choice` is how much of the change in
        `best` came from that action, and `chance` how much came from luck.
        """
        horizon = checked_horizon(horizon)
        if policy is not None and q_table is not None:
            raise RsaError("give policy or q_table, not both")
        agent = None if policy is None else as_policy(self._structure, policy, horizon)
        dt = trace.dt if isinstance(trace, Trace) else None
        agent = agent if q_table is None else greedy(self._structure, q_table)
        formula = over_labels(self._structure.checked([rule], horizon, dt).rules[0])
        return outlook(self._structure, formula, trace, agent, horizon, max_states)

    def __repr__(self) -> str:
        sizes = f"{counted(len(self.states), 'state')}, {counted(len(self.actions), 'action')}"
        transitions = counted(len(self._structure.dynamics.target), "transition")
        return f"<LabelledMDP: {sizes}, {transitions}>"


def build(
    structure: Structure, labels: list[Labels], initial: Any, ends: set[int], edges: list[Edge]
) -> None:
    """Give the states the actions and dynamics of an MDP, or list all that is wrong."""
    edges = [edge for edge in edges if edge[0] not in ends]
    if problems := _problems(structure.states, ends, edges):
        more = len(problems) - _MOST_PROBLEMS
        shown = problems[:_MOST_PROBLEMS] + [f"and {more:,} more"] * (more > 0)
        raise RsaError(f"the MDP has {counted(len(problems), 'problem')}: " + "; ".join(shown))
    if initial is None:
        initial = [state for number, state in enumerate(structure.states) if number not in ends]
    starts = structure.distribution(initial)
    sources, actions, *rest = zip(*edges, strict=True) if edges else ((),) * 5
    structure.actions = in_number_order(actions)
    numbers = {action: number for number, action in enumerate(structure.actions)}
    structure.dynamics = from_edges(labels, starts, sources, [numbers[a] for a in actions], *rest)


def _problems(states: list[Hashable], ends: set[int], edges: list[Edge]) -> list[str]:
    found: list[tuple[int, object, str]] = []
    totals: dict[tuple[int, Hashable], float] = defaultdict(float)
    for source, action, target, probability, reward in edges:
        if action is None or not isinstance(action, Hashable):
            found.append((source, action, f"the edge to {brief(states[target])} needs an 'action'"))
            continue
        if not is_probability(probability):
            found.append((source, action, f"{brief(probability)} is not a probability"))
        if not is_finite(reward):
            found.append((source, action, f"the reward {brief(reward)} is not a finite number"))
        totals[source, action] += probability if is_finite(probability) else np.nan
    for (source, action), total in totals.items():
        if abs(total - 1) > TOLERANCE:
            found.append((source, action, f"the probabilities sum to {total:.12g}, not 1"))
    idle = set(range(len(states))) - ends - {edge[0] for edge in edges}
    found += [(state, None, "it has no action and is not terminal") for state in sorted(idle)]
    return [
        "state "
        f"{brief(states[state])}{'' if action is None else f', action {brief(action)}'}: "
        f"{problem}"
        for state, action, problem in found
    ]
