"""A scenario that names an env, as an env to train in."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from rsa_sim import RsaError, RsaWarning, audit, read_traces, simulate, what_if
from rsa_sim.engine.trace import data_of
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace, replay, vector
from tests.disturbances.plain import Noting, episode, replayed

pytestmark = pytest.mark.filterwarnings("ignore:.*(horizon|WARN)")
ID = "rsa_sim/Scenario-v0"
SWING = """env = { id = "Pendulum-v1", kwargs = { max_episode_steps = 12 } }
[rules]
slow = "G(abs(obs[2]) < 0.5)"
[vary]
g = { from = 8, to = 12 }
obs.noise = { from = 0.1, to = 0.3 }
action.delay = { from = 1, to = 2 }
action.noise = [0, 0.25]
attr.m = [1, 2]
options.y_init = 0.25
"""
READ = {"x": "obs[0]", "torque": "action[0]"}


@pytest.fixture
def swing(tmp_path):
    (tmp_path / "swing.toml").write_text(SWING)
    return str(tmp_path / "swing.toml")


def named(tmp_path, env_id, more=""):
    path = tmp_path / "named.toml"
    path.write_text(f'env = "{env_id}"\n{more}\n[rules]\nany = "G(reward < 1e9)"')
    return str(path)


def damp(obs):
    return np.clip(-obs[2:], -2, 2)


def play(env, seed=None, agent=damp):
    obs, info = env.reset(seed=seed)
    seen = [obs]
    while True:
        obs, _, terminated, truncated, _ = env.step(agent(obs))
        seen.append(obs)
        if terminated or truncated:
            return seen, info["conditions"]


def test_it_passes_the_checker_and_comes_back_from_its_spec_and_from_copies(swing):
    env = gymnasium.make(ID, scenario=swing, vary={"obs.bias[2]": (-1, 1)})
    check_env(env, skip_render_check=True)
    seen, conditions = play(env, 3)
    from_json = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    for other in (from_json, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        again = play(other, 3)
        assert np.array_equal(again[0], seen)
        assert again[1] == conditions


def test_each_reset_draws_its_conditions_from_the_last_seed(swing):
    env = gymnasium.make(ID, scenario=swing)
    drawn = [env.reset(seed=seed)[1]["conditions"] for seed in [5, *[None] * 20] * 2]
    assert drawn[:21] == drawn[21:]
    assert len({conditions["g"] for conditions in drawn}) == 21
    assert {(c["attr.m"], c["action.delay"]) for c in drawn} == {(1, 1), (1, 2), (2, 1), (2, 2)}
    assert (env.unwrapped.g, env.unwrapped.m) == (drawn[-1]["g"], drawn[-1]["attr.m"])


def test_an_episode_is_the_one_that_a_simulation_runs(tmp_path, swing):
    agent = Noting(lambda step, obs: damp(obs))
    trace = episode(tmp_path, swing, agent, {}, steps=12)
    env = gymnasium.make(ID, scenario=swing, vary=dict(trace.conditions))
    assert np.array_equal(play(env, data_of(trace).seed)[0][:-1], agent.seen)


@pytest.mark.parametrize(
    ("env_id", "given", "limit"),
    [("Pendulum-v1", None, 200), ("Pendulum-v1", 100, 100), ("Pendulum-v1", 300, 300)],
)
def test_it_has_the_envs_step_limit_unless_one_is_given(env_id, given, limit, tmp_path):
    env = gymnasium.make(ID, scenario=named(tmp_path, env_id), max_episode_steps=given)
    assert len(play(env)[0]) - 1 == limit == env.spec.max_episode_steps
    model = gymnasium.make(ID, scenario="key-door", max_episode_steps=given)
    assert model.spec.max_episode_steps == (given or 100)


def test_wrappers_read_what_really_happened_and_their_log_replays(swing, tmp_path):
    log = tmp_path / "training.jsonl"
    define = READ | {"g": lambda step: step.env.g}
    env = gymnasium.make(ID, scenario=swing)
    env = AuditRules(env, "G(x < 2)", define=define, log=log, conditions={"run": 1})
    played = [play(env, seed) for seed in (0, None, None)]
    for trace, (seen, conditions) in zip(read_traces(log), played, strict=True):
        observations, actions = replayed(trace)
        assert trace.conditions == conditions | {"run": 1}
        assert set(trace.signals["g"]) == {conditions["g"]}
        assert list(trace.signals["obs[0]"]) == [obs[0] for obs in observations]
        assert np.allclose(np.linalg.norm(np.array(observations)[:, :2], axis=1), 1)
        assert not np.allclose(seen, observations, atol=0.01)
        assert list(trace.signals["action[0]"][1:]) == [action[0] for action in actions]
        assert not np.allclose(actions, list(map(damp, seen[:-1])))


def test_its_logged_failures_run_again_under_the_same_draws(swing, tmp_path):
    logs = tmp_path / "training.jsonl", tmp_path / "again.jsonl"
    rules = {"fast": "G(obs[2] > 9)"}
    env = AuditRules(gymnasium.make(ID, scenario=swing), rules, log=logs[0])
    for seed in (0, None, None):
        play(env, seed)
    simulate(swing, damp, rules=rules, again=logs[0], log=logs[1])
    for first, second in zip(*map(read_traces, logs), strict=True):
        assert np.array_equal(replayed(first)[0], replayed(second)[0])
        assert first.conditions == second.conditions
    assert not what_if(first, damp, steps=[0], samples=2).takeover


def test_a_monitor_charges_for_the_truth_and_not_for_the_noise(tmp_path):
    env = gymnasium.make(ID, scenario=named(tmp_path, "Pendulum-v1"), vary={"obs.bias": 5})
    env = MonitorRules(env, "G(obs[0] <= 1)", terminate=True, observe=True)
    env = AuditRules(env, "G(obs[0] <= 1)")
    seen, _ = play(env, 0, lambda obs: np.zeros(1, np.float32))
    assert len(seen) == 201
    assert min(obs["observation"][0] for obs in seen) >= 4
    assert env.assessments[0].holds


def test_a_wrapper_between_them_that_changes_the_observation_withholds_the_pass(swing):
    env = gymnasium.wrappers.FrameStackObservation(gymnasium.make(ID, scenario=swing), 2)
    env = RecordTrace(env, define={"x": "obs[1][0]"})
    with pytest.warns(RsaWarning, match="cannot read what really happened"):
        play(env, 0, lambda obs: damp(obs[1]))
    (cause,) = audit({"far": "G(x < 9)"}, env.traces)["far"].undecided
    assert "cannot read what really happened" in cause


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_wrapper_reads_the_same_as_a_single_one(mode, swing):
    envs = gymnasium.make_vec(ID, 2, mode, scenario=swing)
    envs = vector.AuditRules(envs, "G(x < 2)", define=READ)
    obs, _ = envs.reset(seed=0)
    for _ in range(12):
        obs = envs.step(np.array(list(map(damp, obs))))[0]
    envs.close()
    single = RecordTrace(gymnasium.make(ID, scenario=swing), define=READ)
    for seed, trace in enumerate(envs.traces):
        play(single, seed)
        assert trace.conditions == single.trace.conditions
        for name in ("obs[0]", "action[0]"):
            assert np.array_equal(trace.signals[name], single.trace.signals[name], equal_nan=True)
    assert len(envs.traces) == 2


def test_pushes_and_masses_replay_and_keep_the_clock(need, tmp_path):
    need("mujoco")
    vary = {"physics.push": (1, 2), "physics.mass": (0.5, 2)}
    scenario = named(tmp_path, "Swimmer-v5")
    env = gymnasium.make(ID, scenario=scenario, vary=vary, max_episode_steps=60)
    env = AuditRules(env, "G[0,1s](reward < 99)", log=tmp_path / "swim.jsonl")
    for seed in (0, None):
        play(env, seed, lambda obs: np.zeros(2))
    traces = list(read_traces(tmp_path / "swim.jsonl"))
    assert [(len(list(replay(trace))), trace.dt) for trace in traces] == [(61, 0.04)] * 2


def test_wrappers_get_the_scenarios_dt_or_that_of_the_env_that_was_made_anew(tmp_path):
    env = RecordTrace(gymnasium.make(ID, scenario=named(tmp_path, "Pendulum-v1", "dt = 0.5")))
    play(env)
    assert env.trace.dt == 0.5
    vary = {"g": (8, 9), "attr.dt": 0.01}
    env = RecordTrace(gymnasium.make(ID, scenario=named(tmp_path, "Pendulum-v1"), vary=vary))
    play(env)
    assert env.trace.dt == 0.01


def test_what_does_not_fit_is_refused_when_it_is_made(swing):
    with pytest.raises(RsaError, match="no MuJoCo env; the disturbances that fit are"):
        gymnasium.make(ID, scenario=swing, vary={"physics.mass": (1, 2)})
    with pytest.raises(RsaError, match="names a Gymnasium env"):
        gymnasium.make(ID, scenario="key-door", vary={"action.random": 0.1})


def test_stable_baselines3_trains_in_it(need, swing, tmp_path):
    sb3 = need("stable_baselines3")
    env = AuditRules(gymnasium.make(ID, scenario=swing), "G(obs[0] <= 1)", log=tmp_path / "a.jsonl")
    model = sb3.PPO("MlpPolicy", env, n_steps=48, batch_size=48, n_epochs=1, seed=0).learn(48)
    assert [len(list(replay(trace))) for trace in read_traces(tmp_path / "a.jsonl")] == [13] * 4
    assert len(simulate(swing, model, episodes=4).episodes()) == 4
