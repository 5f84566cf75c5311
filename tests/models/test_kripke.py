import networkx as nx
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st

from rsa_sim import Kripke, Outcome, RsaError, RsaWarning, assess, load_scenario
from rsa_sim.strategies import runs
from tests.engine.truth.test_semantics import RULES, WITH_TRIGGERS
from tests.models.worlds import random_graph
from tests.oracle import Oracle

YARD = load_scenario("muddy-yard")


def graph_of(*edges):
    graph = nx.DiGraph(edges)
    nx.set_node_attributes(graph, {state: [state] for state in graph}, "labels")
    return graph


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Kripke(graph_of("ab", "ac")), "none for 'b', 'c'"),
        (lambda: Kripke(graph_of("aa"), initial=["z"]), "initial: there is no state 'z'"),
        (lambda: Kripke(graph_of("aa"), initial=[]), "no initial state"),
        (lambda: Kripke(nx.Graph(["aa"])), "directed"),
        (lambda: Kripke(nx.DiGraph(["aa"])), "attribute 'labels'"),
        (lambda: Kripke(graph_of("ab", "ba"), ["a"]).trace(["b"]), "step 0.*'b' is not an initial"),
        (lambda: YARD.model.trace(["mud", "grass", "sink"]), "step 2.*from 'grass' to 'sink'"),
        (lambda: YARD.model.trace(["gras"]), "did you mean 'grass'"),
        (lambda: YARD.model.trace([]), "at least one"),
        (lambda: YARD.model.random_runs(1, 0), "length must be at least 1"),
        (lambda: YARD.model.shortest_run("G !mudy"), "did you mean 'muddy'"),
        (lambda: YARD.model.shortest_run("F muddy", "violated"), "no outcome 'violated'"),
        (
            lambda: YARD.model.shortest_run(
                "G(muddy -> X X X X !impassable) & F washed", "unfinished", max_states=3
            ),
            "--max-states",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(RsaError, match=message):
        call()


def test_a_label_that_no_state_has_is_no_silent_proof():
    with pytest.warns(RsaWarning, match="'Crash' never occurs.*'crash'"):
        assert Kripke(graph_of(("crash", "crash"))).shortest_run("G !Crash") is None


def test_a_mistyped_attribute_is_refused():
    graph = graph_of("aa")
    graph.add_node("b", label=["crash"])
    with pytest.raises(RsaError, match="'b' has the attribute 'label'"):
        Kripke(graph)


def test_random_runs_are_legal_seeded_and_varied():
    found = list(YARD.model.random_runs(50, 12, seed=3))
    assert (
        found
        == list(YARD.model.random_runs(50, 12, seed=3))
        != list(YARD.model.random_runs(50, 12))
    )
    assert [len(YARD.model.trace(run)) for run in found] == [12] * 50
    assert {state for run in found for state in run} == set(YARD.model.states)


def test_a_failing_run_shrinks_to_a_short_legal_one():
    run = find(
        runs(YARD.model), lambda run: not assess(YARD.rules, YARD.model.trace(run))["wipe-first"]
    )
    assert run[-3:] == ["mud", "grass", "door"]
    assert len(run) <= 4


@settings(max_examples=150)
@given(RULES | WITH_TRIGGERS, st.integers(0, 500))
def test_shortest_runs_equal_those_found_by_listing(rule, seed):
    graph = nx.DiGraph(random_graph(seed, 3))
    kripke, listed, paths = Kripke(graph, initial=[0, 2]), {}, [[0], [2]]
    for length in range(1, 5):
        for path in paths:
            listed.setdefault(Oracle(graph.nodes[s]["labels"] for s in path).outcome(rule), length)
        paths = [[*path, after] for path in paths for after in graph[path[-1]]]
    for outcome in Outcome:
        run = kripke.shortest_run(rule, outcome)
        assert listed.get(outcome) == (len(run) if run and len(run) < 5 else None)
        assert run is None or Oracle(kripke.trace(run)).outcome(rule) == outcome
