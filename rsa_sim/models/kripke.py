"""Kripke structures: labelled states and transitions, without probabilities."""

from __future__ import annotations

import random
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.rules import RuleLike
from rsa_sim.engine.status import CERTAIN_OUTCOMES, Outcome
from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError, checked_seed, counted, listed, suggestion, whole_number
from rsa_sim.models.dynamics import from_edges
from rsa_sim.models.model import Model
from rsa_sim.models.search import shortest_path
from rsa_sim.models.structure import Structure, read_states

if TYPE_CHECKING:
    from networkx import DiGraph


class Kripke(Model):
    """States with labels, and the moves between them: what can happen, without chances.

    Args:
        graph: A NetworkX `DiGraph` in which every node has a successor. A node's "labels" are a
            list, or text such as "door; heat". Later changes to the graph have no effect.
        initial: The states in which a run may start. None is all of them.

    `states` lists the names. In a `ModelEnv`, action k takes the k-th successor.

    >>> import networkx as nx
    >>> graph = nx.DiGraph([("idle", "busy"), ("busy", "idle"), ("busy", "jam"), ("jam", "jam")])
    >>> graph.nodes["jam"]["labels"] = ["stuck"]
    >>> Kripke(graph, initial=["idle"]).shortest_run("G !stuck")
    ['idle', 'busy', 'jam']
    """

    def __init__(self, graph: DiGraph[Any], initial: Iterable[Hashable] | None = None) -> None:
        structure, labels = read_states(graph)
        connect(structure, labels, graph.succ, initial)
        super().__init__(structure)

    def random_runs(
        self, count: int, length: int, seed: int | None = 0
    ) -> Iterator[list[Hashable]]:
        """Yield random runs, as lists of states. Each move is uniform among the successors.

        Args:
            count: The number of runs.
            length: The number of states in each.
            seed: The same seed gives the same runs. None gives new ones each time.
        """
        count = whole_number(count, "count", least=0)
        length = whole_number(length, "length", least=1)
        choose = random.Random(checked_seed(seed)).choice
        starts = self._structure.dynamics.starts
        successors = self._structure.dynamics.successors

        def walk() -> list[Hashable]:
            path = [choose(starts)]
            for _ in range(length - 1):
                path.append(choose(successors[path[-1]]))
            return [self.states[state] for state in path]

        return (walk() for _ in range(count))

    def shortest_run(
        self,
        rule: RuleLike,
        outcome: str = "broken",
        *,
        max_states: int = limits.PRODUCT_STATES,
        dt: float | None = None,
    ) -> list[Hashable] | None:
        """A shortest list of states on which the rule has the outcome.

        None proves that no run of any length has it.

        Args:
            rule: One rule, as text or a `Formula`.
            outcome: "broken", "unfinished", "kept" or "untriggered".
            max_states: The limit on the product of the model and the rule's automaton.
            dt: The seconds that a step lasts, for windows in seconds. By default its scenario's.
        """
        if outcome not in CERTAIN_OUTCOMES:
            hint = suggestion(outcome, map(str, CERTAIN_OUTCOMES))
            raise RsaError(f"there is no outcome {outcome!r}; {hint}")
        checked = self._structure.asked(rule, None, dt)
        path = shortest_path(self._structure.dynamics, checked, Outcome(outcome), max_states)
        return None if path is None else [self.states[state] for state in path]

    def __repr__(self) -> str:
        transitions = counted(len(self._structure.dynamics.target), "transition")
        return f"<Kripke: {counted(len(self.states), 'state')}, {transitions}>"


def connect(
    structure: Structure,
    labels: list[Labels],
    successors: Mapping[Any, Collection[Any]],
    initial: Any,
) -> None:
    """Give the states the actions and dynamics of a Kripke structure."""
    if stuck := [state for state in structure.states if not successors.get(state)]:
        raise RsaError(
            f"every state needs a successor, but there is none for {listed(stuck, 50)}; "
            "add a transition, to the state itself if it is an end"
        )
    edges = [
        (source, action, structure.numbers[successor])
        for source, state in enumerate(structure.states)
        for action, successor in enumerate(dict.fromkeys(successors[state]))
    ]
    sources, actions, targets = np.array(edges).T
    starts = structure.distribution(structure.states if initial is None else initial)
    certain = np.ones(len(edges))
    free = np.zeros(len(edges))
    structure.actions = list(range(actions.max() + 1))
    structure.dynamics = from_edges(labels, starts, sources, actions, targets, certain, free)
