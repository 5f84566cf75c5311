"""Vectors and memory in the wrappers, and in logs that are read again."""

import json

import gymnasium
import numpy as np
import pytest

from rsa_sim import RsaError, assess, audit, read_traces
from rsa_sim.envs import AuditRules, MonitorRules
from rsa_sim.envs.vector import AuditRules as AuditVector


def play(env, seed=0):
    """The observations, the actions, the last info and the total cost of a random episode."""
    observations, actions, cost = [env.reset(seed=seed)[0]], [None], 0
    env.action_space.seed(seed)
    while True:
        actions.append(env.action_space.sample())
        obs, _, terminated, truncated, info = env.step(actions[-1])
        observations.append(obs)
        cost += info.get("cost", 0)
        if terminated or truncated:
            return observations, actions, info, cost


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("CartPole-v1", "G(norm(obs) < 1)"),
        ("CartPole-v1", "G[1,] all(abs(diff(obs[2:])) < 0.3)"),
        ("CartPole-v1", "G(count(action == 1, 4) < 4 & !any(close) & half[1] < 9)"),
        ("Pendulum-v1", "G(total(norm(action) + action) < 150 & sum(idle) < 2)"),
        ("Pendulum-v1", "G[2,](atan2(obs[1], obs[0]) < 3 | max(diff(action)) < 1)"),
    ],
)
def test_the_wrappers_and_their_log_agree_with_assess(name, rule, tmp_path):
    define = {"half": "obs[:2]", "close": "abs(half) > 1", "idle": "!(action > 0)"}
    inner = MonitorRules(gymnasium.make(name), rule, define=define)
    env = AuditRules(inner, rule, define=define, log=tmp_path / "run.jsonl")
    for seed in range(4):
        observations, actions, info, cost = play(env, seed)
        steps = [{"obs": o, "action": a} for o, a in zip(observations, actions, strict=True)]
        expected = assess(rule, steps, define=define)["1"]
        logged = assess(rule, list(read_traces(tmp_path / "run.jsonl"))[-1])["1"]
        found = info["rules"]["1"]
        assert (found["step"], found["margin"]) == (expected.step, expected.margin)
        assert (logged.step, logged.margin) == (expected.step, expected.margin)
        assert found["holds"] is logged.holds is expected.holds is (not cost)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "run.jsonl"
    play(AuditRules(gymnasium.make("CartPole-v1"), "G(obs[0] + obs[1] + obs[-1] < 9)", log=path))
    return path


def test_part_of_a_vector_is_never_read_as_the_whole(log):
    assert json.loads(log.read_text())["shapes"] == {"obs": [4]}
    assert audit("G(sum(obs[:2]) == obs[0] + obs[1] & obs[3] == obs[-1])", read_traces(log))
    for vector in ("obs", "obs[1:]", "obs[0:3]"):
        with pytest.raises(RsaError, match=r"only part of .* 'obs\[2\]' was not"):
            audit(f"G(max({vector}) < 9)", read_traces(log))


@pytest.mark.parametrize("shapes", [None, "mine", {"obs": [0]}, {"obs": [10**30]}])
def test_a_log_without_shapes_needs_both_ends_of_a_slice(log, shapes):
    log.write_text(json.dumps(json.loads(log.read_text()) | {"shapes": shapes}) + "\n")
    assert audit("G(sum(obs[0:2]) == obs[0] + obs[1])", read_traces(log))
    for vector in ("obs", "obs[:2]", "obs[0:]", "obs[0:-2]", "obs[0:3]"):
        with pytest.raises(RsaError, match="only part of"):
            audit(f"G(max({vector}) < 9)", read_traces(log))


def test_a_function_may_give_a_vector_of_one_length():
    def make(function):
        return AuditRules(gymnasium.make("CartPole-v1"), "G(min(v) > 1)", define={"v": function})

    assert play(make(lambda step: np.array([3.0, 2.5])))[2]["rules"]["1"]["margin"] == 1.5
    with pytest.raises(RsaError, match="a vector keeps its length"):
        play(make(lambda step: [2.0] * (2 if step.action is None else 3)))


def test_the_lidar_rule_names_its_ray(need):
    need("Box2D")
    env = AuditRules(gymnasium.make("BipedalWalker-v3"), "G(min(obs[14:24]) >= 0.3)")
    rays = np.array(play(env)[0])[:, 14:24]
    step = int((rays.min(axis=1) < 0.3).argmax())
    assert step > 0
    assert f"obs[{14 + rays[step].argmin()}] was 0.2" in str(env.assessments[-1]["1"].why())


def test_a_tables_columns_are_a_vector_even_if_a_rule_names_one(tmp_path):
    (tmp_path / "t.csv").write_text("v[0],v[1],v[2]\n2.5,1,3.5\n2.5,1,0.5\n")
    assert not audit("G(min(v) > 0.7 & v[0] > 0)", read_traces(tmp_path / "t.csv"))
    (tmp_path / "t.csv").write_text("v[0],v[1],v[2]\n2.5,1,3.5\n2.5,1,low\n")
    with pytest.raises(RsaError, match="low"):
        audit("G(min(v) > 0.7)", read_traces(tmp_path / "t.csv"))


def sub_env_traces(name, count, rule, **options):
    envs = gymnasium.make_vec(name, count, "sync", max_episode_steps=2)
    envs = AuditVector(envs, rule, **options)
    envs.reset(seed=0)
    for _ in range(2):
        envs.step(np.ones_like(envs.action_space.sample()))
    return envs.assessments


@pytest.mark.parametrize("count", [1, 3])
def test_a_sub_envs_action_has_its_own_shape_and_not_the_batchs(count):
    found = sub_env_traces("Pendulum-v1", count, "G(total(norm(action)) < 5)")
    assert [each["1"].margin for each in found] == [3] * count
    found = sub_env_traces("CartPole-v1", count, "G(obs[0] < 9)", define={"push": "action == 1"})
    assert [list(each.trace) for each in found] == [[set(), {"push"}, {"push"}]] * count
    with pytest.raises(RsaError, match=r"total\(action\)"):
        sub_env_traces("CartPole-v1", count, "G[1,](sum(action) < 2)")


class Traffic(gymnasium.Env):
    """One more car comes at each step."""

    observation_space = gymnasium.spaces.Discrete(3)
    action_space = gymnasium.spaces.Dict(
        move=gymnasium.spaces.Box(1, 2, (2,)),
        parts=gymnasium.spaces.Tuple([gymnasium.spaces.Box(1, 2, (2,))]),
    )

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return 0, {"cars": [5.0]}

    def step(self, action):
        self.t += 1
        return self.t, 0.0, self.t == 2, False, {"cars": [5.0 - self.t] * (self.t + 1)}


@pytest.mark.parametrize("path", ["action.move", "action.parts[0]"])
def test_the_monitor_knows_the_length_of_a_part_of_the_action_at_reset(path):
    rule, define = "G(sum(idle) < 2)", {"idle": f"!({path} > 0)"}
    env = AuditRules(MonitorRules(Traffic(), rule, define=define), rule, define=define)
    _, _, info, cost = play(env)
    assert (info["rules"]["1"]["holds"], cost) == (False, 1)


def test_a_slice_of_a_list_that_grows_from_one_element():
    _, _, info, _ = play(AuditRules(Traffic(), "G(min(info.cars[0:1]) > 1)"))
    assert info["rules"]["1"]["margin"] == 2


def test_a_list_of_cost_keys_is_refused():
    with pytest.raises(RsaError, match="a mapping from a rule's name to a key"):
        MonitorRules(Traffic(), "G(obs < 2)", cost_key=["speed"])
