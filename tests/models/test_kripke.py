import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import Kripke, Outcome, RsaError, RsaWarning, load_scenario
from rsa_sim.logic.formula import Op
from tests.engine.truth.test_semantics import RULES, WITH_TRIGGERS
from tests.models.worlds import TIMED_RULES, random_graph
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
        (lambda: Kripke(graph_of(["ego.crash"] * 2)).shortest_run("G !crash"), "mean 'ego.crash'"),
        (lambda: YARD.model.shortest_run("F muddy", "violated"), "no outcome 'violated'"),
        (
            lambda: YARD.model.shortest_run(
                "G(muddy -> X X X X !impassable) & F washed", "unfinished", max_states=3
            ),
            "raise it with max_states=$",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(RsaError, match=message):
        call()


def test_a_label_that_no_state_has_is_no_silent_proof():
    kripke = Kripke(graph_of(("crash", "crash")))
    with pytest.raises(RsaError, match=r"'Crash' never occurs.*'crash'.*write `false`"):
        kripke.shortest_run("G !Crash")
    with pytest.warns(RsaWarning, match="'fire' never occurs"):
        assert kripke.shortest_run("G !fire") is None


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


@pytest.mark.parametrize(
    ("text", "labels"),
    [("ok", {"ok"}), ("ok; door open", {"ok", "door open"}), ("a|b;", {"a", "b"}), ("", set())],
)
def test_labels_from_graphml_are_read_like_a_tables_cell(text, labels, tmp_path):
    graph = nx.DiGraph(["ab", "bb"], node_default={"labels": "crash"})
    graph.nodes["a"]["labels"] = text
    nx.write_graphml(graph, tmp_path / "g.graphml")
    kripke = Kripke(nx.read_graphml(tmp_path / "g.graphml"))
    assert list(kripke.trace(["a", "b"])) == [labels, {"crash"}]


def test_text_that_hides_several_labels_does_not_pass_in_silence():
    graph = graph_of("ab", "ba")
    nx.set_node_attributes(graph, "hot, open", "labels")
    with pytest.raises(RsaError, match=r"state 'a': 'hot, open' may be several.*';'"):
        Kripke(graph)
    nx.set_node_attributes(graph, "['hot']", "labels")
    with pytest.raises(RsaError, match=r"state 'a'.*is text, not a list"):
        Kripke(graph)
    nx.set_node_attributes(graph, ["hot, open"], "labels")
    assert Kripke(graph).shortest_run('G !"hot, open"') == ["a"]


def test_views_of_a_graph_are_read_as_states():
    graph = graph_of("ab", "bb")
    for initial in (graph.nodes, graph.adj, dict(graph.nodes), graph):
        assert Kripke(graph, initial).shortest_run("G !b") == ["b"]
    for initial in (graph.subgraph("a").nodes, {"a": 1.0, "b": 0.0}):
        assert Kripke(graph, initial).shortest_run("G !b") == ["a", "b"]


@pytest.mark.parametrize(
    ("rules", "passes", "status"),
    [
        (["F(muddy & inside)"], [False], 1),
        (["F washed", "G F(muddy & inside)"], [True, False], 1),
        (["F G inside", "F G muddy"], [True, True], 1),
        (["F G inside"], [True], 0),
        (["G(muddy & inside -> X washed)"], [True], 0),
    ],
)
def test_check_fails_rules_that_no_run_can_satisfy(rules, passes, status, cli):
    output = cli("check muddy-yard --json", *(f"--rule={rule}" for rule in rules))
    assert (output.status, output.json["passes"], output.err) == (status, not status, "")
    assert [rule["passes"] for rule in output.json["rules"].values()] == passes


@settings(max_examples=150)
@given(RULES | WITH_TRIGGERS | TIMED_RULES, st.integers(0, 500))
def test_shortest_runs_equal_those_found_by_listing(rule, seed):
    graph = nx.DiGraph(random_graph(seed, 3))
    kripke, listed, paths = Kripke(graph, initial=[0, 2]), {}, [[0], [2]]
    for length in range(1, 5):
        for path in paths:
            listed.setdefault(Oracle(graph.nodes[s]["labels"] for s in path).outcome(rule), length)
        paths = [[*path, after] for path in paths for after in graph[path[-1]]]
    # `G a -> b`, and a rule with no temporal operator, must say that they are meant.
    meant = rule if rule.temporal else f"G[0,0]({rule})"
    if rule.op is Op.IMPLIES and rule.temporal:
        meant = "({}) -> ({})".format(*rule.children)
    for outcome in set(Outcome) - {Outcome.UNSURE}:
        run = kripke.shortest_run(meant, outcome)
        assert listed.get(outcome) == (len(run) if run and len(run) < 5 else None)
        assert run is None or Oracle(kripke.trace(run)).outcome(rule) == outcome
