import json
from pathlib import Path

import numpy as np
import pytest

from rsa_sim import RsaError, Trace, diagnose, envs, read_traces
from tests.envs.corridor import Corridor


@pytest.fixture
def zoo(need):
    need("pettingzoo")
    return need("tests.envs.zoo")


def live(env):
    """Play an episode, and return the agents that got results at each step."""
    env.reset()
    ended = []
    while env.agents:
        infos = env.step(dict.fromkeys(env.agents, 1))[4]
        ended.append({agent: info["rules"] for agent, info in infos.items() if "rules" in info})
    return ended


def described(step):
    return [f"{step.agent[0]}{step.obs}", *(["new"] if step.action is None else [])]


def test_agents_that_are_born_and_die_and_share_one_info(zoo, tmp_path):
    env = zoo.AuditRules(zoo.Generations(), {"r": "F c3"}, described, tmp_path / "log")
    for _ in range(2):
        assert [
            {agent: results["r"]["outcome"] for agent, results in step.items()}
            for step in live(env)
        ] == [{}, {"adult": "unfinished"}, {"mayfly": "unfinished"}, {("c", 1): "kept"}]
    assert env.unwrapped.info == {}
    expected = [
        Trace([["a0", "new"], ["a1"], ["a2"]], ended="terminated"),
        Trace([["m3", "new"]], ended="terminated"),
        Trace([["c1", "new"], ["c2"], ["c3"], ["c4"]], ended="truncated"),
    ]
    logged = list(read_traces(tmp_path / "log"))
    assert logged == list(env.traces) == expected * 2
    assert [trace.total_reward for trace in logged] == [2, 1, 4] * 2
    line = json.loads((tmp_path / "log").read_text().splitlines()[3])
    assert (line["episode"], line["agent_id"]) == (1, "adult")
    assert [trace.name for trace in logged] == [
        f"{line['writer']}/{episode}/{agent}"
        for episode in (0, 1)
        for agent in ("adult", "mayfly", ("c", 1))
    ]


def test_a_frozen_log_names_its_agents():
    traces = read_traces(Path(__file__).parents[1] / "files/format_1/agents.jsonl")
    assert [trace.name.partition("/")[2] for trace in traces] == [
        "0/adult",
        "0/mayfly",
        "0/('c', 1)",
    ]


@pytest.mark.filterwarnings("ignore:No agents present")
def test_pettingzoos_checker_accepts_the_wrapper(zoo, need):
    labels = {"far": lambda step: abs(step.env.state()).max() > 1}
    env = zoo.AuditRules(need("mpe2.simple_spread.simple_spread").parallel_env(), "G !far", labels)
    need("pettingzoo.test").parallel_api_test(env, 100)
    assert [(len(trace), trace.ended) for trace in env.traces] == [(26, "truncated")] * 6


def test_other_kinds_of_env_are_refused(zoo, need):
    with pytest.raises(RsaError, match="aec_to_parallel"):
        zoo.AuditRules(need("mpe2.simple_spread.simple_spread").env(), "F a")
    with pytest.raises(RsaError, match="takes a Gymnasium env"):
        zoo.AuditRules(Corridor(), "F a")
    with pytest.raises(RsaError, match="takes a PettingZoo env"):
        envs.AuditRules(zoo.Generations(), "F a")
    with pytest.raises(RsaError, match="before step"):
        zoo.AuditRules(zoo.Generations(), "F a").step({})


def test_agents_that_fail_together_are_no_evidence_of_a_region(zoo, tmp_path):
    """An episode's three agents share its wind, and a crash that has nothing to do with it."""
    now, draw, found = {}, np.random.default_rng(0), []
    define = {"wind": lambda _: now["wind"]}
    for run in range(6):
        log = tmp_path / f"{run}.jsonl"
        env = zoo.AuditRules(
            zoo.Generations(), "G !crash", lambda _: now["labels"], log, define=define
        )
        for luck, *wind in draw.random((33, 31)):
            now.update(wind=wind, labels=["crash"] * int(luck < 0.4))
            live(env)
        found += [diagnose("G !crash", traces)["1"] for traces in (env.traces, read_traces(log))]
    assert [(each.traces, each.where) for each in found] == [(99, None)] * 12
