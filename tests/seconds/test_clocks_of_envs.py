"""An env's own `dt` is held against the time that its physics really advances."""

import copy
import json

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.classic_control import CartPoleEnv

from rsa_sim import RsaError, audit, compare, read_traces, search, simulate, what_if
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace, vector
from rsa_sim.envs.recording.clock import Clock

# Pushed one way, the pole falls after about 9 steps of 0.02 s.
FALLS = {"falls": "F[0,0.1s] abs(obs[2]) > 0.2"}


def push(obs):
    return 0


def cart_pole():
    return gymnasium.make("CartPole-v1")


class Twice(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class SlowCartPole(CartPoleEnv):
    def step(self, action):
        super().step(action)
        return super().step(action)


def one_step(env):
    env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Hopper-v5", {}),
        ("Hopper-v5", {"frame_skip": 7}),
        ("Pusher-v5", {}),
        ("gymnasium_robotics:AdroitHandDoor-v1", {}),
    ],
)
def test_mujoco(need, name, arguments):
    need("mujoco")
    need("gymnasium_robotics")
    env = gymnasium.make(name, **arguments)
    env.reset(seed=0)
    before = env.unwrapped.data.time
    one_step(env)
    assert Clock(env).dt() == pytest.approx(env.unwrapped.data.time - before)


@pytest.mark.parametrize(
    ("name", "attribute", "position", "speed"),
    [("CartPole-v1", "tau", 0, 1), ("Pendulum-v1", "dt", 0, 1), ("Acrobot-v1", "dt", 0, 2)],
)
@pytest.mark.parametrize("changed", [None, 0.001])
def test_classic_control(name, attribute, position, speed, changed):
    env = RecordTrace(gymnasium.make(name))
    if changed:
        setattr(env.unwrapped, attribute, changed)
    env.reset(seed=0)
    state = np.zeros(len(env.unwrapped.state))
    state[speed] = 0.01
    env.unwrapped.state = state
    env.step([0.0] if name == "Pendulum-v1" else 1)
    share = 0.2 if not changed and name != "CartPole-v1" else 0.001  # Gravity acts meanwhile.
    assert env.trace.dt == pytest.approx(env.unwrapped.state[position] / 0.01, rel=share)


@pytest.mark.parametrize("name", ["LunarLander-v3", "BipedalWalker-v3", "CarRacing-v3"])
def test_box2d(need, name):
    need("Box2D")
    env = gymnasium.make(name)
    env.reset(seed=0)
    body = env.unwrapped.world.CreateDynamicBody(position=(0, 500), linearVelocity=(10, 0))
    one_step(env)
    assert Clock(env).dt() == pytest.approx(body.position.x / 10, rel=1e-4)


@pytest.mark.parametrize(("frequency", "is_sure"), [(1, True), (5, True), (2, False)])
def test_highway(need, frequency, is_sure):
    need("highway_env")
    env = RecordTrace(gymnasium.make("highway-v0", config={"vehicles_count": 0}))
    env.reset(seed=0, options={"config": {"policy_frequency": frequency}})
    car = env.unwrapped.vehicle
    before = car.position[0]
    env.step(1)
    seconds = (car.position[0] - before) / car.speed
    assert (seconds == pytest.approx(1 / frequency)) == is_sure
    assert env.trace.dt == (pytest.approx(seconds) if is_sure else None)


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.Autoreset,
        wrappers.FlattenObservation,
        wrappers.NormalizeReward,
        wrappers.RecordEpisodeStatistics,
        wrappers.TimeAwareObservation,
        RecordTrace,
        lambda env: wrappers.DelayObservation(env, 2),
        lambda env: wrappers.FrameStackObservation(env, 3),
        lambda env: wrappers.StickyAction(env, 0.5, 3),
        lambda env: MonitorRules(env, FALLS),
    ],
)
def test_wrappers_that_make_one_step(wrap):
    inner = cart_pole()
    env = wrap(inner)
    env.reset(seed=0)
    for _ in range(3):
        one_step(env)
    assert (inner.get_wrapper_attr("_elapsed_steps"), Clock(env).dt()) == (3, 0.02)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Twice(cart_pole()), "the wrapper Twice may make several steps"),
        (lambda: wrappers.MaxAndSkipObservation(cart_pole(), 2), "MaxAndSkipObservation may"),
        (lambda: wrappers.TimeLimit(SlowCartPole(), 9), "a step of SlowCartPole"),
        (lambda: gymnasium.make("MountainCar-v0"), "a step of MountainCarEnv"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is outside MaxAndSkipObservation")
def test_nothing_is_guessed(make, cause):
    rule = "F[0,1s] obs[0] > 0"
    for wrapper in (AuditRules, MonitorRules):
        with pytest.raises(RsaError, match=f"{cause}.*with dt="):
            wrapper(make(), rule)
        wrapper(make(), rule, dt=0.04)
    with pytest.raises(RsaError, match=cause):
        simulate(make, rules=rule)
    assert next(rollout(make(), push, max_steps=2)).dt is None
    assert next(rollout(make(), push, max_steps=2, dt=0.04)).dt == 0.04


@pytest.mark.parametrize(("dt", "deadline"), [(None, 5), (0.05, 2)])
def test_the_wrappers_count_the_same_steps(dt, deadline):
    monitored = MonitorRules(cart_pole(), {"a": "G F[0,0.1s] obs[2] > 9"}, repeat=True, dt=dt)
    env = copy.deepcopy(gymnasium.make(AuditRules(monitored, FALLS, dt=dt).spec))
    env.reset(seed=0)
    infos = []
    while not infos or "rules" not in infos[-1]:
        infos.append(env.step(0)[-1])
    assert infos[-1]["rules"]["falls"]["step"] == deadline
    costly = [step for step, info in enumerate(infos[:-1], 1) if info["cost"]]
    assert costly == list(range(deadline, len(infos), deadline + 1))


def test_a_dt_that_changes_after_wrapping():
    audited = AuditRules(cart_pole(), FALLS)
    audited.unwrapped.tau = 0.01
    next(rollout(audited, push))
    assert audited.assessments[0]["falls"].step == 10
    monitored = MonitorRules(cart_pole(), FALLS)
    monitored.unwrapped.tau = 0.01
    with pytest.raises(RsaError, match="that has changed"):
        monitored.reset()


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_vector_envs(mode):
    envs = vector.AuditRules(gymnasium.make_vec("CartPole-v1", 2, mode), FALLS)
    if mode == "sync":
        envs.unwrapped.envs[1].unwrapped.tau = 0.01
    envs.reset(seed=0)
    for _ in range(30):
        envs.step(np.zeros(2, int))
    deadlines = {result["falls"].step for result in envs.assessments}
    assert deadlines == ({5, 10} if mode == "sync" else {5})


def test_a_vector_env_that_may_repeat_steps():
    envs = gymnasium.vector.SyncVectorEnv([cart_pole, lambda: Twice(cart_pole())])
    with pytest.raises(RsaError, match="Twice"):
        vector.AuditRules(envs, FALLS)


def test_pettingzoo(need):
    need("pettingzoo")
    from rsa_sim.envs.pettingzoo import AuditRules

    spread = need("mpe2.simple_spread.simple_spread").parallel_env(max_cycles=6)
    with pytest.raises(RsaError, match="with dt="):
        AuditRules(spread, "F[0,0.3s] reward > 9")
    env = AuditRules(spread, "F[0,0.3s] reward > 9", dt=0.1)
    env.reset(seed=0)
    while env.agents:
        *_, infos = env.step(dict.fromkeys(env.agents, 0))
    assert infos["agent_0"]["rules"]["1"]["step"] == 3


@pytest.mark.filterwarnings("ignore:horizon=12")
def test_a_varied_argument_changes_the_dt(need, tmp_path):
    need("mujoco")
    log = tmp_path / "run.jsonl"
    late = "F[0,0.04s] obs[0] > 9"
    run = {"rules": late, "vary": {"frame_skip": [2, 4]}, "horizon": 12}
    summary = simulate("Hopper-v5", episodes=2, log=log, **run)
    lines = list(map(json.loads, log.read_text().splitlines()))
    assert [(line["dt"], line["rules"]["1"]["step"]) for line in lines] == [(0.004, 10), (0.008, 5)]
    assert summary["1"].broken == audit(None, read_traces(log))["1"].broken == 2
    assert search("Hopper-v5", "random", budget=6, **run)["1"].found
    with pytest.raises(RsaError, match="one dt cannot be right"):
        simulate("Hopper-v5", episodes=2, dt=0.004, **run)


@pytest.mark.parametrize(
    ("scenario", "dts"),
    [
        ('dt = 0.5\nenv = "MountainCar-v0"', {0.5}),
        ('env = "Hopper-v5"\n[vary]\nframe_skip = [2, 4]', {0.004, 0.008}),
    ],
)
def test_a_scenario_as_an_env(need, tmp_path, scenario, dts):
    need("mujoco")
    (tmp_path / "a.toml").write_text(scenario + '\n[rules]\na = "F[0,1s] obs[0] > 0"')
    env = RecordTrace(gymnasium.make("rsa_sim/Scenario-v0", scenario=str(tmp_path / "a.toml")))
    found = set()
    for seed in range(8):
        env.reset(seed=seed)
        found.add(env.trace.dt)
    assert found == dts


def test_a_dt_that_repeats_the_envs_own_does_not_pass_to_another_env(cli, tmp_path):
    (tmp_path / "skipping.py").write_text(
        "import gymnasium as g\n"
        "make = lambda: g.wrappers.MaxAndSkipObservation(g.make('CartPole-v1'))"
    )
    command = "simulate a.toml --env skipping:make --episodes 1 --rule 'F[0,9s] terminated'"
    (tmp_path / "a.toml").write_text('env = "CartPole-v1"\ndt = 0.02\n[rules]\na = "G true"')
    assert "may make several steps" in cli(command).err
    (tmp_path / "a.toml").write_text('env = "CartPole-v1"\ndt = 0.08\n[rules]\na = "G true"')
    assert cli(command).status == 0


def test_a_log_keeps_its_dt(cli, tmp_path):
    rule = "G[0,0.4s](abs(obs[2]) < 0.1)"
    simulate(cart_pole, push, rules=rule, episodes=1, log="run.jsonl")
    line = json.loads((tmp_path / "run.jsonl").read_text())
    assert (line.pop("dt"), line["rules"]["1"]["formula"]) == (0.02, rule)
    (tmp_path / "old.jsonl").write_text(json.dumps(line) + "\n")
    for command in ("audit", "explain", "diagnose", "replay", "compare --dt 0.02 old.jsonl"):
        assert cli(f"{command} run.jsonl --dt 0.02").status in (0, 1)
        assert "recorded with steps of 0.02 s" in cli(f"{command} run.jsonl --dt 0.1").err
    assert cli("audit run.jsonl").status == 1
    assert cli("audit old.jsonl --dt 0.2").status == 0
    for command in ("audit", "what-if --agent random"):
        assert "its log does not say how long" in cli(f"{command} old.jsonl").err
    found = [
        what_if(next(read_traces(name)), push, samples=2, steps=[0], **given)
        for name, given in [("run.jsonl", {}), ("old.jsonl", {"dt": 0.02})]
    ]
    assert found[0].step == found[1].step == line["rules"]["1"]["step"]


SOON = "F[0,0.3s] terminated"  # Pushing one way topples the pole within 0.3 s, or 15 usual steps.


def test_a_dt_that_repeats_the_envs_own_follows_its_arguments(need, tmp_path):
    need("mujoco")
    path = tmp_path / "a.toml"
    env = 'env = {id = "Hopper-v5", kwargs = {frame_skip = 16}}'
    path.write_text(f'dt = 0.008\n{env}\n[rules]\na = "{SOON}"')
    simulate(path, episodes=1, log=tmp_path / "log")
    recorded = RecordTrace(gymnasium.make("rsa_sim/Scenario-v0", scenario=str(path)))
    recorded.reset(seed=0)
    assert next(read_traces(tmp_path / "log")).dt == recorded.trace.dt == 0.032


def cart(tau=0.02):
    env = gymnasium.make("CartPole-v1")
    env.unwrapped.tau = tau
    return env


def test_a_dt_that_repeats_that_of_a_functions_env_follows_its_arguments(cli, tmp_path):
    (tmp_path / "a.toml").write_text(f'dt = 0.02\n[rules]\n1 = "{SOON}"')
    world = f"a.toml --env {__name__}:cart --agent {__name__}:push"
    assert cli(f"simulate {world} --episodes 2 --vary tau=0.2 --log log").status == 1
    assert [trace.dt for trace in read_traces("log")] == [0.2, 0.2]


def test_an_attribute_changes_the_dt(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(f'dt = 0.02\nenv = "CartPole-v1"\n[rules]\n1 = "{SOON}"')
    log = tmp_path / "log"
    slowed = {"episodes": 3, "vary": {"attr.tau": [0.02, 0.2, 0.25]}}
    tally = simulate(path, push, log=log, **slowed)["1"]
    assert (tally.kept, tally.broken) == (1, 2)
    assert simulate(path, push, again=log)["1"].still_failing == 2
    with pytest.raises(RsaError, match="one dt cannot be right"):
        simulate(path, push, dt=0.02, **slowed)


def test_another_dt_fixes_nothing_and_is_no_improvement(tmp_path):
    run = {"rules": SOON, "episodes": 2}
    slow = simulate("CartPole-v1", push, dt=0.1, log=tmp_path / "log", **run)
    assert simulate("CartPole-v1", push, again=tmp_path / "log")["1"].still_failing == 2
    with pytest.raises(RsaError, match=r"a step lasted 0\.1 s in it, and lasts 0\.02 s"):
        simulate("CartPole-v1", push, again=tmp_path / "log", dt=0.02)
    with pytest.raises(RsaError, match=r"dt is 0\.1 in the baseline and 0\.02 in the candidate"):
        compare(slow, simulate("CartPole-v1", push, **run))
