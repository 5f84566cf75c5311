"""The env that runs is the one that was meant: its arguments, its step limit and its actions."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from rsa_sim import RsaError, assess, read_traces, simulate
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, MonitorRules, replay, vector

FROZEN = Path(__file__).parents[1] / "files/format_1"
SMALL = "G[1,](abs(action[0]) <= 1)"


class Road(gymnasium.Env):
    """It observes its traffic plus the goal of its reset, and clips actions in place."""

    observation_space = spaces.Box(-99, 99, (1,), np.float64)
    action_space = spaces.Box(-5, 5, (1,), np.float64)

    def __init__(self, traffic=0):
        self.traffic = traffic

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.goal = options["goal"].sum() if options else 0
        return np.array([self.traffic + self.goal], float), {}

    def step(self, action):
        np.clip(action, -1, 1, out=action)
        return np.array([self.traffic + self.goal], float), 0.0, False, False, {}


gymnasium.register("MeantRoad-v0", Road, max_episode_steps=3)


def road():
    return gymnasium.make("MeantRoad-v0")


def road_with(traffic=0):
    return wrappers.TimeLimit(Road(traffic), 3)


def too_much(obs):
    return np.array([3.0])


@pytest.fixture
def busy(cli):
    Path("busy.toml").write_text(
        'format = 1\nenv = { id = "MeantRoad-v0", kwargs = { traffic = 9 } }\n'
        '[rules]\ncalm = "G(obs[0] < 5)"\n'
    )


@pytest.mark.parametrize("env", ["MeantRoad-v0", "MeantRoad", "road_with"])
def test_a_scenarios_arguments_reach_the_env_that_stands_in(env, busy, cli):
    option = f"--env {__name__}:{env}"
    assert cli(f"simulate busy.toml {option} --episodes 2 --log log").status == 1
    again = cli(f"replay log --trace 0 {option}")
    assert (again.status, again.err) == (0, "")


@pytest.mark.parametrize("env", [f"{__name__}:road", "CartPole-v1"])
def test_an_env_that_does_not_take_them_is_refused(env, busy, cli):
    output = cli(f"simulate busy.toml --env {env}")
    assert output.status == 2
    assert "busy.toml gives its env the argument 'traffic'" in output.err


def test_the_runner_reads_the_action_before_the_step(tmp_path):
    summary = simulate(road, too_much, rules=SMALL, episodes=2, log=tmp_path / "log")
    assert summary.episodes()[0]["holds"] is False
    trace = next(read_traces(tmp_path / "log"))
    assert list(trace.signals["action[0]"][1:]) == [3, 3, 3]
    assert [step.action[0] for step in list(replay(trace))[1:]] == [3, 3, 3]
    (trace,) = rollout(road(), too_much, define={"sent": "action[0]"})
    assert not assess(SMALL, trace).holds


def test_each_wrapper_reads_the_action_before_the_step():
    env = AuditRules(MonitorRules(road(), SMALL), {"small": SMALL})
    env.reset()
    infos = [env.step(too_much(None))[-1] for _ in range(3)]
    assert (infos[0]["cost"], infos[-1]["rules"]["small"]["outcome"]) == (1, "broken")
    envs = vector.AuditRules(gymnasium.make_vec("MeantRoad-v0", 2), {"small": SMALL})
    envs.reset()
    infos = [envs.step(np.array([[3.0], [1.0]]))[-1] for _ in range(3)]
    assert infos[-1]["rules"]["small"]["holds"].tolist() == [False, True]


def test_the_pettingzoo_wrapper_reads_the_action_before_the_step(need):
    class Pair(need("pettingzoo").ParallelEnv):
        possible_agents = ("a",)

        def reset(self, seed=None, options=None):
            self.agents = ["a"]
            return {"a": 0}, {"a": {}}

        def step(self, actions):
            actions["a"] /= 3
            self.agents = []
            return {"a": 0}, {"a": 0.0}, {"a": True}, {"a": False}, {"a": {}}

    env = need("rsa_sim.envs.pettingzoo").AuditRules(Pair(), {"small": SMALL})
    env.reset()
    assert env.step({"a": too_much(None)})[-1]["a"]["rules"]["small"]["outcome"] == "broken"


def test_a_log_with_the_action_as_the_env_left_it_still_replays():
    trace = next(read_traces(FROZEN / "action_changed_in_place.jsonl"))
    assert list(trace.signals["action[0]"][1:]) == [1, 1, 1]
    assert len(list(replay(trace, road()))) == 4


class Endless(Road):
    """It learns its limit at a reset, as BabyAI does, and then ignores it."""

    max_steps = 0

    def __init__(self, limit=7):
        super().__init__()
        self.limit = limit

    def reset(self, **arguments):
        self.max_steps = self.limit
        self.steps = 0
        return super().reset(**arguments)

    def step(self, action):
        self.steps += 1
        assert self.steps < 100, "the episode has no end"
        return super().step(action)


def test_an_envs_own_limit_is_read_after_a_reset_and_enforced(tmp_path):
    simulate(Endless, too_much, rules="G(obs[0] < 5)", episodes=2, log=tmp_path / "log")
    traces = list(read_traces(tmp_path / "log"))
    assert [(len(trace), trace.ended) for trace in traces] == [(8, "truncated")] * 2
    assert len(list(replay(traces[0], Endless()))) == 8


@pytest.mark.parametrize("limit", [0, None, float("inf"), "many"])
def test_an_attribute_that_is_no_limit_is_refused(limit):
    with pytest.raises(RsaError, match="not known that its episodes end"):
        simulate(lambda: Endless(limit), too_much, rules="G(obs[0] < 5)")


def test_babyai_has_its_limit_in_the_headline(need, cli):
    need("minigrid")
    world = "minigrid:BabyAI-GoToRedBallGrey-v0"
    output = cli(f"simulate {world} --rule 'G(reward < 2)' --horizon 3 --episodes 2")
    assert "own limit of 64" in " ".join(output.out.split())
    assert (output.status, output.err) == (0, "")


def test_a_horizon_past_the_limit_is_refused(cli):
    output = cli("simulate cart-pole --horizon 1000001 --episodes 1")
    assert (output.status, "the limit is 1,000,000" in output.err) == (2, True)


def test_a_reset_option_that_is_an_array_replays(tmp_path):
    env = AuditRules(road(), "G(obs[0] < 5)", log=tmp_path / "log")
    env.reset(options={"goal": np.array([0.1, 2], np.float32), "name": ["a", 1]})
    for _ in range(3):
        env.step(np.zeros(1))
    env.close()
    for log in (tmp_path / "log", FROZEN / "array_option.jsonl"):
        assert json.loads(log.read_text())["replay"]["option_types"] == {"goal": "float32[]"}
        assert list(replay(next(read_traces(log))))[-1].obs[0] == np.float32(2.1)


def test_a_logged_wrapper_is_made_again_only_if_it_is_known(tmp_path):
    log = FROZEN / "known_wrappers.jsonl"
    assert [step.obs.shape for step in replay(next(read_traces(log)))] == [(8,)] * 4
    (tmp_path / "log").write_text(log.read_text().replace('["FlattenObservation",{', '["Path",{'))
    with pytest.raises(RsaError, match="'Path' is never imported from a file"):
        list(replay(next(read_traces(tmp_path / "log"))))


def test_rules_outside_a_clipping_wrapper_are_refused_with_the_order_that_works():
    def clipped():
        return wrappers.ClipReward(gymnasium.make("CliffWalking-v1", 5), -1, 1)

    rules = {"rules": "G !fell", "define": {"fell": "reward <= -100"}}
    for make in (AuditRules, MonitorRules):
        with pytest.raises(RsaError, match=rf"ClipReward\({make.__name__}\(env"):
            make(clipped(), **rules)
    with pytest.raises(RsaError, match=r"ClipReward\(AuditRules\(env"):
        simulate(clipped, lambda obs: 1, **rules)
