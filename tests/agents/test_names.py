"""Different agents have different names, and one agent has the same name in every run."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from rsa_sim import audit, read_traces, simulate

RULE = "G(abs(obs[2]) < 0.2)"


def lean(obs, bias=0):
    return int(obs[2] + obs[3] > bias)


def leaning(bias):
    return lambda obs: lean(obs, bias)


class Leaner:
    def __init__(self, bias):
        self.weights = {"bias": np.array([bias])}
        self.itself = self

    def act(self, obs, info=None):
        return lean(obs, self.weights["bias"][0])


def with_global(bias):
    return eval("lambda obs: int(obs[2] > BIAS)", {"BIAS": bias})


def names(tmp_path, *agents):
    """The agent's name and the run's, for each agent."""
    log = tmp_path / "log"
    for agent in agents:
        simulate("CartPole-v1", agent, rules=RULE, episodes=1, log=log)
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    return [line["agent"] for line in lines], [line["writer"] for line in lines]


@pytest.mark.parametrize(
    "make",
    [leaning, with_global, Leaner, lambda b: partial(lean, bias=b), lambda b: Leaner(b).act],
)
def test_a_name_follows_what_the_agent_holds(make, tmp_path):
    for first, other, same in names(tmp_path, make(1), make(2), make(1)):
        assert first == same != other


def test_a_bad_lambda_cannot_hide_behind_a_good_one(tmp_path):
    log = tmp_path / "log"
    simulate("CartPole-v1", lambda obs: lean(obs), rules=RULE, episodes=40, log=log)
    simulate("CartPole-v1", lambda obs: 0, rules=RULE, episodes=10, log=log)
    summary = audit(RULE, read_traces(log), by="agent", require=0.5)
    assert (len(summary.groups), bool(summary)) == (2, False)
    assert len({trace.name for trace in read_traces(log)}) == 50


def test_a_function_that_can_be_imported_keeps_its_plain_name(tmp_path):
    assert names(tmp_path, lean)[0] == [f"{__name__}:lean"]


def test_models_differ_by_their_weights_and_not_by_having_acted(need, tmp_path):
    sb3 = need("stable_baselines3")
    first, other = (sb3.A2C("MlpPolicy", "CartPole-v1", seed=seed) for seed in (0, 1))
    first.save(tmp_path / "model")
    agents, _ = names(tmp_path, first, other, first, sb3.A2C.load(tmp_path / "model"))
    assert agents[0] == agents[2] == agents[3] != agents[1]


SCRIPT = """
import gymnasium, threading
from rsa_sim.running.naming import distinct_name
WORDS, LOCK, ENV = {"a", "b", "c", "d"}, threading.Lock(), gymnasium.make("CartPole-v1")
ENV.reset()
class Agent:
    def act(self, obs, info):
        return ENV.action_space.sample() if LOCK and obs in {"x", "y", "z"} else len(WORDS)
def policy(obs):
    return 0
print(distinct_name(Agent()), distinct_name(Agent), distinct_name(policy))
def policy(obs):
    return 1
print(distinct_name(policy))
"""


def test_names_are_the_same_in_another_process():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(set(first)) == 4


@pytest.mark.parametrize("command", ["stress cart-pole", "search cart-pole", "what-if log"])
def test_a_second_agent_is_an_error(command, cli):
    cli("simulate cart-pole --episodes 1 --log log")
    output = cli(f"{command} --agent q-learning --agent random")
    assert (output.status, "names one agent" in output.err) == (2, True)
