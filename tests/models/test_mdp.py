from itertools import cycle

import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from rsa_sim import LabelledMDP, RsaError, RsaWarning, audit, load_scenario
from rsa_sim.agents import RandomAgent, ScriptedAgent, ValueIterationAgent, rollout
from rsa_sim.envs import AuditRules
from tests.engine.truth.test_semantics import RULES
from tests.models.worlds import LAKE_LABELS, TAXI, TIMED_RULES, lake, options, random_graph
from tests.oracle import Oracle

TURNS = cycle([0, 1])


@pytest.mark.parametrize(
    ("name", "horizon", "rule", "policy", "from_storm"),
    [
        ("FrozenLake-v1", 100, "!hole U goal", "best", 0.7441902878292697),
        ("FrozenLake-v1", 100, "!hole U goal", "uniform", 0.013939795959171436),
        ("FrozenLake8x8-v1", 200, "!hole U goal", "best", 0.9132201502016295),
        ("FrozenLake-v1", 15, "G !hole", "worst", 0.004287783034623849),
    ],
)
def test_the_lakes(name, horizon, rule, policy, from_storm):
    assert lake(name).probability(rule, horizon=horizon, policy=policy) == pytest.approx(
        from_storm, abs=1e-9
    )


def test_graphmls_default_attributes_count(tmp_path):
    graph = nx.DiGraph(edge_default={"action": "go", "probability": 0.5, "reward": 2.0})
    graph.add_nodes_from([("a", {"labels": ""}), ("b", {"labels": "out"})])
    graph.add_edge("a", "a", action="go", probability=0.5, reward=0.0)
    graph.add_edge("a", "b")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    mdp = LabelledMDP(nx.read_graphml(tmp_path / "g.graphml"), terminal=["b"])
    assert mdp.probability("G !out", 2, "best") == 0.25
    assert mdp.to_networkx().edges["a", "b", 0]["reward"] == 2


def test_a_state_flagged_false_is_not_terminal():
    graph = nx.MultiDiGraph([(0, 1, {"action": 0}), (1, 2, {"action": 0})])
    graph.nodes[2]["labels"] = ["crash"]
    mdp = LabelledMDP(graph, initial=[0], terminal={1: False, 2: True})
    assert mdp.probability("G !crash", 5, "best") == 0


def test_every_fault_of_a_graph_is_named():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from("abcd", labels=[])
    graph.add_edge("a", "b", action="go", probability=0.5)
    graph.add_edge("b", "b", action="stay", probability=1.5)
    graph.add_edge("b", "a", action="back", reward=float("nan"))
    graph.add_edge("d", "a")
    with pytest.raises(RsaError) as error:
        LabelledMDP(graph)
    for fault in (
        "'a', action 'go': the probabilities sum to 0.5",
        "'b', action 'stay': 1.5 is not",
        "'back': the reward nan",
        "'c': it has no action",
        "'d': the edge to 'a' needs",
    ):
        assert fault in str(error.value)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("bets", "did you mean 'best'"),
        (np.ones((4, 16)), "16 observations by 4 actions"),
        (np.ones((16, 4)), "row 0.*sum to 1"),
        (np.full((16, 4), np.nan), "NaN"),
        (lambda obs: 1.7, "a whole number, not 1.7"),
        (lambda obs, info: 1, "raised TypeError"),
        (ScriptedAgent([0]), "not a tabular agent"),
        (lambda obs: next(TURNS), "always give the same"),
    ],
)
def test_bad_policies_are_refused(policy, message):
    with pytest.raises(RsaError, match=message):
        lake().probability("F goal", 10, policy)


def test_all_forms_of_one_policy_agree():
    mdp = lake()
    agent = ValueIterationAgent(mdp)
    actions = agent.q_table.argmax(axis=1)
    forms = agent, np.eye(4, dtype=np.float32)[actions], actions.__getitem__
    assert len({mdp.probability("F goal", 100, form) for form in forms}) == 1
    assert 0.7 < mdp.probability("F goal", 100, agent) < 0.7442
    assert mdp.probability(
        "F goal", 9, RandomAgent(gymnasium.spaces.Discrete(4))
    ) == mdp.probability("F goal", 9, "uniform")


@settings(max_examples=120)
@given(RULES | TIMED_RULES, st.integers(0, 500), st.integers(0, 3))
def test_probabilities_equal_those_found_by_listing(rule, seed, horizon):
    graph = random_graph(seed)
    mdp = LabelledMDP(graph, initial={0: 0.75, 1: 0.25}, terminal=[3])

    def value(path, combine):
        if path[-1] == 3 or len(path) > horizon:
            return Oracle(graph.nodes[s]["labels"] for s in path).holds(rule, 0)
        choices = options(graph, path[-1]).values()
        return combine(
            [sum(p * value([*path, s], combine) for p, s, _ in edges) for edges in choices]
        )

    for policy, combine in (("best", max), ("worst", min), ("uniform", np.mean)):
        expected = 0.75 * value([0], combine) + 0.25 * value([1], combine)
        # The same rule, in a form that is not refused for checking less than it seems to.
        found = mdp.probability(f"F[0,0]({rule})", horizon, policy)
        assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_probabilities_match_storm(need, seed, tmp_path):
    stormpy, graph, last = need("stormpy"), random_graph(seed, 9), 8
    # Storm's runs never end, so the terminal state leads to one with no label.
    lines = ["mdp", "module world", "s : [0..9] init 0;", f"[] s>={last} -> (s'=9);"]
    for state in range(last):
        for edges in options(graph, state).values():
            lines.append(
                f"[] s={state} -> " + " + ".join(f"{p}:(s'={s})" for p, s, _ in edges) + ";"
            )
    lines.append("endmodule")
    for label in "abc":
        where = " | ".join(f"s={s}" for s in graph if label in graph.nodes[s]["labels"])
        lines.append(f'label "{label}" = {where};')
    (tmp_path / "world.nm").write_text("\n".join(lines))
    program = stormpy.parse_prism_program(str(tmp_path / "world.nm"))
    model, mdp = stormpy.build_model(program), LabelledMDP(graph, [0], [last])
    for rule, path, is_negated in (
        ("F c", 'F<=7 "c"', False),
        ("!b U c", '!"b" U<=7 "c"', False),
        ("G !b", 'F<=7 "b"', True),
        ("!b U[0,4] c", '!"b" U<=4 "c"', False),
        ("!b U[2,5] c", '!"b" U[2,5] "c"', False),
        ("G[3,6] !b", 'F[3,6] "b"', True),
    ):
        for policy in ("best", "worst"):
            bound = "Pmax" if (policy == "best") != is_negated else "Pmin"
            query = stormpy.parse_properties(f"{bound}=? [{path}]", program)[0]
            value = stormpy.model_checking(model, query).get_value(model.initial_states[0])
            assert mdp.probability(rule, 7, policy) == pytest.approx(
                abs(is_negated - value), abs=1e-9
            )


@pytest.mark.parametrize(
    ("name", "labels", "rule"),
    [
        ("FrozenLake-v1", LAKE_LABELS, "G !hole"),
        (
            TAXI,
            {
                "aboard": lambda s: list(s.env.decode(s.env.s))[2] == 4,
                "fined": lambda s: s.reward == -10,
            },
            "F aboard | F G !fined & G(fined -> WX !fined)",
        ),
        ("CliffWalking-v1", {"fell": lambda s: s.reward == -100}, "G(fell -> WX !fell)"),
    ],
)
def test_measured_rates_agree_with_exact_probabilities(name, labels, rule):
    env = gymnasium.make(name, max_episode_steps=10)
    exact = LabelledMDP.from_gymnasium(env, labels).probability(rule, 10, "uniform")
    env, held = AuditRules(env, rule, labels), 0
    env.reset(seed=1)  # Not the stream that the actions come from.
    for actions in np.random.default_rng(0).integers(env.action_space.n, size=(3000, 10)).tolist():
        env.reset()
        infos = (env.step(action)[4] for action in actions)
        held += next(info for info in infos if "rules" in info)["rules"]["1"]["holds"]
    assert 0.1 < exact < 0.9
    assert binomtest(held, 3000, exact).pvalue > 0.001
    assert binomtest(held, 3000, exact + 0.05).pvalue < 0.001


def test_reading_a_table_leaves_the_env_as_it_was_and_splits_states():
    env = gymnasium.make("CliffWalking-v1")
    env.reset()
    env.step(0)
    mdp = LabelledMDP.from_gymnasium(env, {"fell": lambda step: step.reward == -100})
    assert env.unwrapped.s == 24
    assert mdp.kripke().shortest_run("G !fell") == [(36, (), False), (36, ("fell",), False)]
    taxi = gymnasium.make(TAXI)
    taxi.unwrapped.fickle_passenger = True  # Older releases of Gymnasium lack the argument.
    with pytest.raises(RsaError, match="fickle_passenger"):
        LabelledMDP.from_gymnasium(taxi, {})
    with pytest.raises(RsaError, match="no table P"):
        LabelledMDP.from_gymnasium(gymnasium.make("CartPole-v1"), {})


def test_the_outlook_adds_up_and_ends_in_the_verdict():
    mdp, env, rule = lake(), gymnasium.make("FrozenLake-v1"), "!hole U goal"
    planner = ValueIterationAgent(mdp)
    for agent in (RandomAgent(env), planner):
        for trace in rollout(env, agent, 15, labels=LAKE_LABELS):
            first, *_, last = outlook = mdp.outlook(rule, trace, horizon=100, policy=agent)
            assert first.best == pytest.approx(mdp.probability(rule, 100, "best"))
            assert first.agent == pytest.approx(mdp.probability(rule, 100, agent))
            assert last.best == last.agent == audit(rule, [trace]).holds
            changes = [prospect.choice + prospect.chance for prospect in outlook[1:]]
            assert changes == pytest.approx(np.diff([prospect.best for prospect in outlook]))
            assert all(p.choice <= 0 and p.agent <= p.best + 1e-12 for p in outlook)
    assert mdp.outlook(rule, trace, horizon=100, q_table=planner.q_table) == outlook


def test_the_outlook_tells_choice_from_luck():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(
        [("start", {"labels": []}), ("won", {"labels": ["won"]}), ("lost", {"labels": []})]
    )
    for action, chance in (("safe", 0.9), ("rash", 0.2)):
        graph.add_edge("start", "won", action=action, probability=chance)
        graph.add_edge("start", "lost", action=action, probability=1 - chance)
    mdp = LabelledMDP(graph, terminal=["won", "lost"])
    trace = mdp.trace(["start", "won"])
    trace.actions = ("rash",)
    assert mdp.outlook("F won", trace, horizon=1)[1][3:] == pytest.approx((1, 0.2 - 0.9, 1 - 0.2))
    trace.states = ("start", (99, 0))
    with pytest.raises(RsaError, match=r"step 1: the model cannot be in \(99, 0\)"):
        mdp.outlook("F won", trace, horizon=1)


def test_a_model_comes_back_from_its_graph():
    mdp = load_scenario("key-door").model
    ends = [cell for cell, degree in mdp.to_networkx().out_degree if not degree]
    again = LabelledMDP(mdp.to_networkx(), initial=(0, 0), terminal=ends)
    assert again.states == mdp.states
    for policy in ("best", "uniform"):
        assert again.probability("F goal", 30, policy) == pytest.approx(
            mdp.probability("F goal", 30, policy)
        )


def test_a_label_that_a_table_cannot_show_is_refused():
    labels = {
        "late": lambda step: step.truncated,
        "over": lambda step: step.terminated or step.truncated,
        "lost": lambda step: step.obs == 99,
    }
    mdp = LabelledMDP.from_gymnasium(gymnasium.make("FrozenLake-v1"), labels)
    assert mdp.states == list(range(16))
    with pytest.warns(RsaWarning, match="'lost' never occurs"):
        assert mdp.probability("G !lost", 5, "worst") == 1
    with pytest.raises(RsaError, match=r"'over' depends on step\.truncated"):
        mdp.kripke().shortest_run("G !over")
    with pytest.raises(RsaError, match=r"'late' depends on step\.truncated"):
        mdp.probability("G !late", 5, "worst")
