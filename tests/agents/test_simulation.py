import random
import re
import sys
import time
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rsa_sim import read_traces
from rsa_sim.envs import replay


def dithering(observation):
    time.sleep(0)  # Let another thread in between two draws.
    return (random.randrange(4) + np.random.randint(4)) % 4


def chatty(observation):
    warnings.warn("I only guess", stacklevel=1)
    return random.randrange(2)


def test_threads_of_a_dask_worker_do_not_mix_an_agents_random_draws(cli, need, tmp_path):
    simulate = f"simulate key-door --agent {__name__}:dithering --episodes 100 --horizon 20 --log"
    alone = cli(simulate, "alone.jsonl")
    in_an_env = f"simulate cart-pole --agent {__name__}:chatty --episodes 50 --json"
    with need("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=4,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        shared = cli(simulate, "shared.jsonl", "--dask", cluster.scheduler_address)
        far = cli(in_an_env, "--dask", cluster.scheduler_address).json
    assert far["traces"] == cli(in_an_env).json["traces"]
    assert far["warnings"] == ["I only guess"]
    assert "100 traces" in alone.out
    assert shared.out == alone.out
    assert (tmp_path / "shared.jsonl").read_bytes() == (tmp_path / "alone.jsonl").read_bytes()


class Lake(gymnasium.Wrapper):
    """Labels its holes. It gusts by `random`, as many homemade envs do."""

    def __init__(self):
        super().__init__(gymnasium.make("FrozenLake-v1", is_slippery=False))

    def reset(self, **options):
        return self.env.reset(**options)[0], {"labels": []}

    def step(self, action):
        obs, reward, ended, cut, _ = self.env.step(0 if random.random() < 0.1 else action)
        return obs, reward - 0.1, ended, cut, {"labels": ["goal"] if reward else ["hole"] * ended}


def steps(output):
    return [trace["steps"] for trace in output.json["traces"]]


def test_an_env_gives_the_same_bytes_on_any_number_of_workers(cli):
    simulate = f"simulate {__name__}:Lake --rule 'F goal' --agent q-learning --training 300 --json"
    alone, shared = cli(simulate, "--log", "1"), cli(simulate, "--log", "2", "--jobs", 2)
    assert alone.out == shared.out
    assert Path("1").read_bytes() == Path("2").read_bytes()
    assert len(set(steps(alone))) > 1
    assert steps(cli(simulate, "--seed", 1)) != steps(alone)


def test_an_episode_runs_to_the_envs_limit_unless_a_horizon_is_given(cli):
    Path("s.toml").write_text(
        'env = { id = "rsa_sim/Scenario-v0", kwargs = { scenario = "muddy-yard", '
        'max_episode_steps = 7 } }\n[rules]\nout = "F outside"'
    )
    simulate = "simulate s.toml --episodes 2 --json --log run.jsonl"
    assert steps(cli(simulate)) == [8, 8]
    assert steps(cli(simulate, "--horizon", 3)) == [4, 4]
    assert steps(cli(simulate, "--horizon", 150)) == [151, 151]
    traces = list(read_traces("run.jsonl"))
    assert [len(list(replay(trace))) for trace in traces] == [8, 8, 4, 4, 151, 151]


def test_the_env_option_replaces_a_scenarios_world(cli):
    Path("s.toml").write_text('env = "CartPole-v1"\n[rules]\ndry = "G !hole"')
    output = cli(f"simulate s.toml --env {__name__}:Lake --json")
    assert output.json["summary"]["dry"]["broken"] > 90


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate CliffWalking --rule 'F a'", "no TimeLimit.*--horizon.*by itself"),
        ("simulate CartPole-v1", "has no rules.*--rule"),
        ("simulate CartPol-v1 --rule 'F a'", "did you mean 'CartPole-v1'"),
        ("simulate mudy-yard", "did you mean 'muddy-yard'"),
        ("simulate s.toml --horizon 0", "horizon must be at least 1"),
        ("simulate s.toml --agent value-iteration", "needs a model"),
        ("simulate s.toml --agent rule-keeping", "needs a model"),
        ("simulate s.toml --agent q-learning", "needs discrete observations"),
        ("simulate s.toml --env os:sep", "not a function that makes an env"),
        ("simulate s.toml --env os:getcwd", "must return a single Gymnasium env"),
        ("simulate s.toml --env absent:make", "No module named 'absent'"),
        ("simulate s.toml --agent absent:act", "No module named 'absent'.*on PYTHONPATH"),
        ("simulate s.toml --agent src/policy.py:act", "name the module, not its file"),
        ("simulate s.toml --rule 'G(angle < 1)'", r"or define it, as in 'angle = obs\[0\]'"),
        ("check s.toml", "needs a model.*CartPole-v1"),
        ("audit s.toml", "simulate with --log FILE and give that log$"),
    ],
)
def test_what_an_env_cannot_do_is_refused(command, message, cli):
    Path("s.toml").write_text('env = "CartPole-v1"\n[rules]\nr = "F a"')
    output = cli(command)
    assert (output.status, output.out) == (2, "")
    assert re.search(message, output.err)


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ('"named_by_a_scenario:CartPole-v1"', "a file cannot name code"),
        ('{ id = "named_by_a_scenario:make" }', "a file cannot name code"),
        ('"Mine-v0"', "no env is registered.*the env as MODULE:Mine-v0"),
        ('{ id = "CartPole-v1", kwargs = { mass = 2 } }', r"CartPole-v1\(mass=2\) raised Type"),
        ('{ id = "CartPole-v1", entry_point = "named_by_a_scenario:make" }', "unknown key"),
        ('"CartPole-v1"\n[transitions]', r"both env and \[transitions\]"),
    ],
)
def test_a_scenario_names_a_registered_env_and_imports_nothing(env, message, cli, monkeypatch):
    Path("named_by_a_scenario.py").write_text("")
    monkeypatch.syspath_prepend(".")
    Path("s.toml").write_text(f'env = {env}\n[rules]\nr = "F a"')
    output = cli("simulate s.toml")
    assert output.status == 2
    assert re.search(message, output.err)
    assert "named_by_a_scenario" not in sys.modules


def test_a_log_of_the_bundled_cart_pole_answers_under_other_definitions(cli):
    simulate, define = "simulate cart-pole --episodes 25 --json", "--define=leaning = angle > 0.05"
    assert cli(simulate, "--log", "run.jsonl").err == ""
    again = cli("audit run.jsonl --json", define).json["summary"]
    assert again == cli(simulate, define).json["summary"] != cli(simulate).json["summary"]
    assert cli("replay run.jsonl --trace 23").status == 0


def test_a_rule_may_ask_how_an_episode_in_a_model_ended(cli):
    output = cli("simulate key-door --agent value-iteration --rule 'F terminated' --episodes 3")
    assert (output.status, output.err) == (0, "")


def test_a_horizon_that_cannot_lengthen_episodes_withholds_the_pass(need, cli):
    need("minigrid")
    command = "simulate minigrid:MiniGrid-Empty-5x5-v0 --rule 'G(reward < 2)' --episodes 1"
    longer = cli(command, "--horizon", 101)
    assert longer.status == 1
    assert "limit of its own of 100 steps; set max_steps" in longer.out
    assert cli(command, "--horizon", 100).status == 0
    search = command.replace("simulate", "search").replace("--episodes", "--budget")
    assert cli(search, "--agent", "random", "--horizon", 101).status == 1


def test_a_missing_extra_gets_the_command_that_installs_it(cli, monkeypatch, shared):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    model = shared / "public/zoo/ppo/CartPole-v1_1/CartPole-v1.zip"
    assert "pip install 'rsa-sim[sb3]'" in cli(f"simulate cart-pole --agent ppo:{model}").err
