"""Windows, the past and definitions in questions about a model."""

from pathlib import Path

import gymnasium
import pytest

from rsa_sim import RsaError, assess, load_scenario, parse
from rsa_sim.agents import RuleKeepingAgent, rollout
from rsa_sim.models.model import structure_of
from rsa_sim.models.product import Exploration
from tests.models.worlds import LAKE_LABELS, lake

CORRIDOR = """
[define]
bad = "mud & !mat"
same = "bad"
guarded = "mud -> mat"
fast = "speed > 2"
hurried = "fast & mud"
over = "terminated"
[rules]
leaves = "G(same -> F[0,1] !same)"
guards = "G guarded"
[states]
grass = []
mud = ["mud"]
mat = ["mat"]
[grid]
legend = { "." = "grass", m = "mud", w = "mat" }
start = [[0, 0]]
map = ".mmw"
"""


@pytest.fixture
def corridor(tmp_path):
    (tmp_path / "corridor.toml").write_text(CORRIDOR)
    return load_scenario(tmp_path / "corridor.toml")


def test_a_deadline_is_as_good_as_a_horizon():
    in_time = lake().probability("F[0,60] goal", 100, "best")
    assert in_time == pytest.approx(lake().probability("F goal", 60, "best"), abs=1e-12)
    assert in_time < lake().probability("F goal", 100, "best") - 0.1


def test_a_window_that_outlasts_the_horizon_costs_no_states():
    wide = lake().probability("F[0,1000000000] goal", 100, "best", max_states=20)
    assert wide == lake().probability("F goal", 100, "best")


def test_the_agent_and_the_outlook_keep_to_a_deadline_and_the_past():
    rule = "F[0,30](goal & H !hole)"
    agent = RuleKeepingAgent(lake(), rule, horizon=100)
    assert agent.probability == pytest.approx(lake().probability("F goal", 30, "best"))
    traces = list(rollout(gymnasium.make("FrozenLake-v1"), agent, 300, labels=LAKE_LABELS, seed=0))
    held = [assess(rule, trace).holds for trace in traces]
    assert sum(held) / 300 == pytest.approx(agent.probability, abs=0.08)
    for holds in (True, False):
        outlook = lake().outlook(rule, traces[held.index(holds)], horizon=100, policy=agent)
        assert outlook[0].agent == pytest.approx(agent.probability)
        assert outlook[-1].best == outlook[-1].agent == holds


@pytest.mark.parametrize("rule", ["F[0,1000000000] goal", "G[2000,] O[500,900] !hole"])
def test_a_product_past_its_limit_is_refused(rule):
    with pytest.raises(RsaError, match="past the limit of 2,000 states"):
        lake().kripke().shortest_run(rule, max_states=2000)


@pytest.mark.parametrize(
    "rule",
    [
        "F[0,1000000000] false",
        "G(muddy -> G[30,40] true)",
        "G(muddy -> " + "WX " * 30 + "true)",
        "G[2000,] (O[500,900] muddy | true)",
    ],
)
def test_a_product_far_past_its_limit_is_refused_long_before_it(rule):
    model, visited = structure_of(load_scenario("muddy-yard").model).dynamics, []
    search = Exploration(model, parse(rule), 200_000)
    with pytest.raises(RsaError, match="past the limit of 200,000 states"):
        visited.extend(search)
    assert search.automaton.size < 35_000


def test_a_product_that_stops_growing_within_its_limit_is_not_refused():
    yard = load_scenario("muddy-yard").model
    assert yard.shortest_run("G(muddy -> G[13,14] true)", "broken", max_states=100_000) is None
    assert yard.shortest_run("F[0,2000] false", "kept", max_states=20_000) is None


def test_a_scenarios_definitions_reach_its_model(corridor, cli):
    model, rule = corridor.model, corridor.rules["leaves"]
    chance = model.probability(rule, 5, "uniform")
    assert 0 < chance == model.probability("G(mud -> F[0,1] !mud)", 5, "uniform") < 1
    assert len(model.kripke().shortest_run(rule)) == 3
    assert RuleKeepingAgent(model, corridor.rules).probability == 1
    # A definition is one leaf, so the arrow in it is no trigger.
    assert model.kripke().shortest_run(corridor.rules["guards"], "untriggered") is None
    checked = cli("check corridor.toml")
    assert (checked.status, checked.err) == (1, "")
    assert "same at step 1 set it off" in checked.out


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("G mud < 1", "uses `mud < 1`, but a model has labels and no numbers"),
        ("G !hurried", "uses `speed > 2`, through the definition of 'fast'"),
        ("F over", "terminated"),
    ],
)
def test_what_a_model_cannot_supply_is_refused_by_name(corridor, cli, rule, message):
    with pytest.raises(RsaError, match=message):
        corridor.model.probability(rule, 5, "best")
    with pytest.raises(RsaError, match=message):
        RuleKeepingAgent(corridor.model, rule)
    Path("changed.toml").write_text(CORRIDOR.replace("G guarded", rule))
    refused = cli("check changed.toml")
    assert refused.status == 2
    assert message in " ".join(refused.err.split())


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("G hole -> goal", "does not reach past the arrow"),
        ("G[50,] !hole", "after 50 steps"),
        ("!hole", "has no temporal operator"),
    ],
)
def test_a_rule_that_says_less_than_it_seems_to_is_refused(rule, message):
    with pytest.raises(RsaError, match=message):
        lake().probability(rule, 20, "best")
