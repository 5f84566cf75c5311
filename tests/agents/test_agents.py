import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from rsa_sim import LabelledMDP, RsaError, assess, audit, load_scenario
from rsa_sim.agents import (
    QLearningAgent,
    RandomAgent,
    RuleKeepingAgent,
    ScriptedAgent,
    ValueIterationAgent,
    rollout,
)
from rsa_sim.envs import ModelEnv, MonitorRules
from tests.engine.truth.test_semantics import RULES
from tests.models.worlds import LAKE_LABELS, TAXI, lake, options, random_graph
from tests.oracle import Oracle

YARD = load_scenario("muddy-yard-grid")


def yard():
    return gymnasium.make("rsa_sim/MuddyYard-v0")


@pytest.mark.parametrize("seed", range(3))
def test_q_learning_reaches_the_best_return_and_breaks_the_rule(seed):
    (planned,) = rollout(yard(), ValueIterationAgent(YARD.model))
    (learned,) = rollout(yard(), QLearningAgent(yard(), seed=seed).train(500))
    assert learned.total_reward == planned.total_reward == 20 - 9
    assert assess(YARD.rules, learned)["wipe-first"].outcome == "broken"


@pytest.mark.parametrize("seed", range(3))
def test_with_observe_and_penalty_q_learning_keeps_the_rule(seed):
    env = MonitorRules(yard(), {"wipe-first": YARD.rules["wipe-first"]}, penalty=10, observe=True)
    (trace,) = rollout(env, QLearningAgent(env, seed=seed).train(1000))
    assert assess(YARD.rules, trace).holds
    assert (trace.states[-1], trace.total_reward) == ((1, 8), 20 - 11)


def test_the_rule_keeping_agent_reaches_its_probability():
    agent = RuleKeepingAgent(lake(), ["G !hole", "F goal"], horizon=100)
    assert agent.probability == pytest.approx(0.7441902878292697, abs=1e-9)
    assert lake().probability("!hole U goal", 100, agent) == pytest.approx(agent.probability)
    traces = rollout(gymnasium.make("FrozenLake-v1"), agent, 1500, labels=LAKE_LABELS)
    assert binomtest(audit("F goal", traces)["1"].kept, 1500, agent.probability).pvalue > 0.01


@pytest.mark.filterwarnings("ignore:.*does not reach past the arrow")
@settings(max_examples=150)
@given(RULES, st.integers(0, 500))
def test_the_plan_puts_rules_first_and_return_second(rule, seed):
    graph, horizon = random_graph(seed), 3
    mdp = LabelledMDP(graph, [0], [3])
    agent = RuleKeepingAgent(mdp, rule, horizon=horizon)

    def worth(path, is_agent):
        if path[-1] == 3 or len(path) > horizon:
            return Oracle(graph.nodes[s]["labels"] for s in path).holds(rule, 0), 0
        choices = options(graph, path[-1])
        if is_agent:
            agent.reset()
            action = mdp.actions[[agent.act(state, {}) for state in path][-1]]
            choices = {action: choices[action]}
        return max(
            tuple(sum(p * np.add(worth([*path, s], is_agent), (0, r)) for p, s, r in edges))
            for edges in choices.values()
        )

    assert worth([0], True) == worth([0], False)


def test_scripts_functions_and_masks():
    (trace,) = rollout(yard(), ScriptedAgent([3] * 8 + [0]))
    assert (trace.ended, trace.actions[-2:]) == ("terminated", ("right", "up"))
    (trace,) = rollout(
        gymnasium.make("CartPole-v1"), lambda obs: int(obs[3] > 0), labels={}, max_steps=5
    )
    assert (len(trace), trace.ended, trace.total_reward) == (6, "truncated", 5)
    with pytest.raises(RsaError, match="after the script's 1 action"):
        list(rollout(yard(), ScriptedAgent([0])))
    with pytest.raises(RsaError, match="discrete observations"):
        QLearningAgent(gymnasium.make("CartPole-v1"))
    agent = RandomAgent(ModelEnv("muddy-yard"))
    assert {agent.act(0, {"action_mask": [0, 1, 0, 1, 0]}) for _ in range(99)} == {1, 3}


def test_a_seed_fixes_a_rollout():
    first, second, third = (
        list(rollout(yard(), RandomAgent(yard()), 5, seed=s)) for s in (1, 1, 2)
    )
    assert first == second != third


def test_exact_probabilities_know_that_agents_keep_to_taxis_mask():
    env, labels = (
        gymnasium.make(TAXI, max_episode_steps=20),
        {"fined": lambda step: step.reward == -10},
    )
    mdp = LabelledMDP.from_gymnasium(env, labels)
    for agent in (RandomAgent(env, seed=np.int64(1)), QLearningAgent(env).train(50)):
        assert audit("G !fined", rollout(env, agent, 50, labels=labels)).holds
        assert mdp.probability("G !fined", 20, agent) == pytest.approx(1)
    assert mdp.probability("G !fined", 20, "uniform") < 0.001


def test_a_model_its_env_and_its_agents_share_taxis_mask():
    taxi = gymnasium.make(TAXI).unwrapped
    mdp = LabelledMDP.from_gymnasium(taxi, {"fined": lambda step: step.reward == -10})
    env = ModelEnv(mdp)
    steps = [env.reset(seed=0), *(env.step(n % 6) for n in range(50))]
    assert all((step[-1]["action_mask"] == taxi.action_mask(step[0])).all() for step in steps)
    # Only a masked action brings a fine.
    keeper = RuleKeepingAgent(mdp, "F fined", horizon=20)
    assert keeper.probability == 0
    for agent in (RandomAgent(env), keeper):
        assert mdp.probability("G !fined", 20, agent) == pytest.approx(1)
        assert audit("G !fined", rollout(env, agent, 30, max_steps=20)).holds


def test_value_iteration_does_not_count_on_a_masked_action():
    taxi = gymnasium.make(TAXI).unwrapped
    taxi.action_mask = lambda state: np.array([1, 1, 1, 1, 1, 0], np.int8)  # No drop-off.
    mdp = LabelledMDP.from_gymnasium(taxi, {})
    values = ValueIterationAgent(mdp, discount=0.5).q_table[mdp.kripke().states[1], :4]
    assert values == pytest.approx(-1 / (1 - 0.5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rollout(MonitorRules(yard(), "F washed"), bool, max_steps=3), "max_episode_steps"),
        (lambda: rollout(YARD.model, bool, max_steps=3), "ModelEnv makes one"),
        (lambda: rollout(yard(), RandomAgent), "make an instance"),
        (lambda: QLearningAgent(YARD.model), "ModelEnv makes one"),
        (lambda: RandomAgent(yard(), seed=-1), "seed must be at least 0"),
        (lambda: ScriptedAgent(3), "a list of actions"),
        (lambda: ValueIterationAgent(lake()).act(40, {}), "no observation 40"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(RsaError, match=message):
        call()
