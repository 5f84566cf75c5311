import importlib
import sys
from random import Random

import networkx as nx
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

from rsa_sim import Kripke, LabelledMDP, assess, load_scenario
from rsa_sim.strategies import runs
from tests.models.worlds import random_graph


def grid(*rows):
    graph = nx.DiGraph(nx.grid_2d_graph(len(rows), len(rows[0])))
    for row, column in graph:
        graph.nodes[row, column]["labels"] = rows[row][column].strip(".")
    return Kripke(graph, [(0, 0)])


def breach(model, rule, seed, phases=(Phase.generate, Phase.shrink)):
    return find(
        runs(model),
        lambda run: not assess(rule, model.trace(run)),
        settings=settings(max_examples=100, phases=phases),
        random=Random(seed),
    )


@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (grid(".......x", "........"), "G !x"),
        (grid("....", "....", "...d", "...m"), "G(m -> WX !d)"),
    ],
)
def test_a_far_breach_is_found_and_shrunk(model, rule):
    assert all(breach(model, rule, seed, [Phase.generate]) for seed in range(10))
    assert len(breach(model, rule, 0)) == len(model.shortest_run(rule)) == 8


def test_a_failing_run_shrinks_to_a_short_legal_one():
    yard = load_scenario("muddy-yard")
    run = breach(yard.model, yard.rules["wipe-first"], 0)
    assert run[-3:] == ["mud", "grass", "door"]
    assert len(run) <= 4


@given(st.integers(0, 500), st.integers(1, 6), st.integers(0, 4), st.data())
def test_runs_are_legal_and_of_the_size_asked_for(seed, least, extra, data):
    mdp = LabelledMDP(random_graph(seed, 6), terminal=[5])
    trace = mdp.trace(data.draw(runs(mdp, min_size=least, max_size=least + extra)))
    assert (1 if trace.ended else least) <= len(trace) <= least + extra


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hypothesis", None)
    monkeypatch.delitem(sys.modules, "rsa_sim.strategies")
    with pytest.raises(ModuleNotFoundError, match=r"rsa-sim\[hypothesis\]") as error:
        importlib.import_module("rsa_sim.strategies")
    assert error.value.name == "hypothesis"
