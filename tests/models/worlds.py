"""Small models for the tests."""

import random

import gymnasium
import networkx as nx
from hypothesis import strategies as st

from rsa_sim import LabelledMDP
from rsa_sim.strategies import formulas
from tests.drawing import random_formula

# Its version differs between the releases of Gymnasium that we support.
TAXI = max(name for name in gymnasium.registry if name.startswith("Taxi-"))

TIMED_RULES = formulas(["a", "b", "c"], max_leaves=4, windows=True, past=True) | st.builds(
    lambda seed: random_formula(random.Random(seed), 1, widest=2), st.integers(0, 10_000)
)


def tile(letter):
    return lambda step: step.env.desc.flat[step.env.s] == letter


LAKE_LABELS = {"hole": tile(b"H"), "goal": tile(b"G")}


def lake(name="FrozenLake-v1"):
    return LabelledMDP.from_gymnasium(gymnasium.make(name), LAKE_LABELS)


def random_graph(seed, states=4):
    """Labels a, b and c each occur. State 0 starts, and the last is meant to be terminal."""
    draw, graph = random.Random(seed), nx.MultiDiGraph()
    for state in range(states):
        graph.add_node(
            state, labels={x for n, x in enumerate("abc") if n == state or draw.random() < 0.3}
        )
    for state in range(states):
        for action in draw.choice([[0], [1], [0, 1], [0, 1]]):
            chance = draw.choice([0.125, 0.5, 1])
            for share in (chance, 1 - chance):
                graph.add_edge(
                    state,
                    draw.randrange(states),
                    action=action,
                    probability=share,
                    reward=draw.randint(-2, 2),
                )
    graph.add_edge(0, 1, action=2)
    return graph


def options(graph, state):
    """For each action, its (probability, successor, reward) triples."""
    found = {}
    for _, after, edge in graph.out_edges(state, data=True):
        if edge.get("probability", 1):
            found.setdefault(edge["action"], []).append(
                (edge.get("probability", 1), after, edge.get("reward", 0))
            )
    return found
