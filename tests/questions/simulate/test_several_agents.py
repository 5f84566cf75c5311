"""Several agents play the same episodes, and form groups."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium
import pytest

from rsa_sim import RsaError, Trace, audit, read_traces, simulate
from rsa_sim.report.text import text_of

RULES = {"up": "G !terminated"}
pytestmark = pytest.mark.filterwarnings("ignore:.*horizon")


def balance(obs, weight=1.0):
    return int(obs[2] + weight * obs[3] > 0)


def run(agent, **more):
    return simulate("CartPole-v1", agent, rules=RULES, episodes=6, horizon=50, **more)


def test_each_group_is_that_agents_own_run(tmp_path):
    agents = {"ck_10": balance, "ck_9": partial(balance, weight=0), "ck_2": "random"}
    summary = run(agents, log=tmp_path / "log")
    assert list(summary.groups) == [("ck_2",), ("ck_9",), ("ck_10",)]
    for (name,), group in summary.groups.items():
        assert group == run(agents[name])
    assert audit(None, read_traces(tmp_path / "log"), by="agent") == summary
    assert [row["agent"] for row in summary.episodes()[::6]] == ["ck_2", "ck_9", "ck_10"]
    assert "up is kept best by ck_10 (100%), and worst by ck_2, ck_9 (0%)." in text_of(summary)
    assert "interval" not in text_of(summary)  # It would be that of no agent.


def test_one_agent_under_two_names_counts_twice_and_other_groups_stay():
    summary = run({"a": balance, "b": balance}, vary={"options.high": [0, 0.1]}, by="options.high")
    assert list(summary.groups) == [("a", 0), ("a", 0.1), ("b", 0), ("b", 0.1)]
    assert len({row["trace"] for row in summary.episodes()}) == 12
    assert "has the same rate for every agent" in text_of(summary)


@pytest.mark.parametrize(
    ("agent", "said"),
    [
        ([], "empty"),
        ({}, "maps each"),
        ({0: 1}, "maps each"),
        (1001 * [balance], "at most 1,000 agents, not 1,001"),
        ([balance, balance], "two agents are named"),
        ([balance, "randm"], "did you mean 'random'"),
        ([balance, "ppo:nowhere/*.zip"], "no file or folder matches"),
    ],
)
def test_refusals_come_before_any_episode(agent, said, tmp_path):
    with pytest.raises(RsaError, match=said):
        run(agent, log=tmp_path / "log")
    assert not (tmp_path / "log").exists()


def test_an_env_that_carries_state_is_refused_where_episodes_would_differ():
    def make():
        return gymnasium.wrappers.NormalizeObservation(gymnasium.make("CartPole-v1"))

    keywords = {"rules": {"short": "F terminated"}, "horizon": 10}
    with pytest.raises(RsaError, match="several agents would not meet the same episodes"):
        simulate(make(), [balance, "random"], episodes=3, **keywords)
    with pytest.raises(RsaError, match="carries state"):
        simulate(make, require=0.5, until_decided=True, **keywords)


def test_a_pattern_of_checkpoints(cli, need):
    ppo = need("stable_baselines3").PPO
    for number in (10, 9):
        ppo("MlpPolicy", "CartPole-v1", seed=number).save(f"ck_{number}.zip")
    command = "simulate cart-pole --episodes 3 --agent 'ppo:ck_*.zip' --agent ppo:ck_9.zip"
    groups = cli(f"{command} --agent random --json --html page.html").json["groups"]
    names = [group["key"]["agent"] for group in groups]
    assert names == ["ppo:ck_9.zip", "ppo:ck_10.zip", "random"]
    alone = cli("simulate cart-pole --episodes 3 --agent ppo:ck_10.zip --json").json
    assert groups[1]["summary"] == alone["summary"]
    assert "agent" in Path("page.html").read_text()
    assert cli(f"{command} --log ck_10.zip").status == 2


def test_each_checkpoint_plays_under_its_own_statistics(cli, need):
    sb3 = need("stable_baselines3")
    vec_env = need("stable_baselines3.common.vec_env")
    saving = need("stable_baselines3.common.callbacks").CheckpointCallback
    env = vec_env.VecNormalize(vec_env.DummyVecEnv([partial(gymnasium.make, "CartPole-v1")]))
    model = sb3.A2C("MlpPolicy", env, seed=0)
    model.learn(20, saving(10, "ck", save_vecnormalize=True))
    command = "simulate cart-pole --episodes 2 --horizon 30 --json --agent"
    groups = cli(f"{command} 'a2c:ck/*.zip'").json["groups"]
    for steps, group in zip((10, 20), groups, strict=True):
        agent = f"a2c:ck/rl_model_{steps}_steps.zip"
        statistics = f"rl_model_vecnormalize_{steps}_steps.pkl"
        told = cli(f"{command} {agent} --normalize ck/{statistics}").json
        assert group["summary"] == told["summary"]
    assert cli(f"{command} {agent}").json["agent_files"][1] == statistics
    assert cli(f"{command} {agent} --normalize none").json["summary"] != told["summary"]


def test_the_frozen_log_tells_two_models_of_one_name_apart():
    log = Path(__file__).parents[2] / "files" / "format_1" / "agent_files.jsonl"
    tally = audit(None, read_traces(log), require=0.05)["up"]
    assert (tally.interval[0] > 0.05, tally.passes) == (True, False)


def test_a_function_that_is_edited_under_its_name_is_another_agent(tmp_path):
    def rsa_sim(*words):
        program = [sys.executable, "-B", "-m", "rsa_sim", *words]
        return subprocess.run(program, cwd=tmp_path, capture_output=True, text=True)

    def log(weight, episodes):
        code = f"WEIGHT = {weight}\ndef act(obs): return int(WEIGHT * (obs[2] + obs[3]) > 0)"
        (tmp_path / "mine.py").write_text(code)
        words = f"simulate CartPole-v1 --agent mine:act --horizon 15 --episodes {episodes}"
        rsa_sim(*words.split(), "--rule", "G !terminated", "--log", "run.jsonl")
        return rsa_sim("audit", "run.jsonl", "--require", "0.72")

    log(weight=1, episodes=30)
    twice = log(weight=1, episodes=30)
    assert (twice.returncode, "30 traces" in twice.stdout) == (0, True)
    edited = log(weight=0, episodes=3)  # Together, 30 of 33 would pass.
    assert edited.returncode == 1
    assert "falls short for the agent mine:act in version #" in edited.stdout


def test_episodes_that_name_no_agent_do_not_make_up_for_one_that_fails(tmp_path):
    run(partial(balance, weight=0), log=tmp_path / "log")
    unnamed = [Trace([set()], labels=["terminated"])] * 200
    tally = audit(RULES, [*unnamed, *read_traces(tmp_path / "log")], require=0.9)["up"]
    assert (tally.interval[0] > 0.9, tally.passes) == (True, False)
