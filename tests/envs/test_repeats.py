"""An episode that is run again and again is one draw, however it was recorded."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rsa_sim import audit, read_traces
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, RecordTrace, vector

RULE = "G(x < 9)"
DEFINE = {"x": "0 * obs[0]"}
FROZEN = Path(__file__).parents[1] / "files" / "format_1" / "seeding.jsonl"


def cart():
    return gymnasium.make("CartPole-v1", max_episode_steps=2)


def carts(mode):
    return gymnasium.make_vec("CartPole-v1", 2, vectorization_mode=mode, max_episode_steps=2)


def play(env, seeds):
    for seed in seeds:
        env.reset(seed=seed)
        env.step(0)
        env.step(0)
    return env.traces


def by_rollout(seeds, log, need):
    env = cart()
    return [
        trace
        for seed, following in zip(seeds, [*seeds[1:], 0], strict=True)
        if seed is not None
        for trace in rollout(env, lambda obs: 0, 1 + (following is None), define=DEFINE, seed=seed)
    ]


def by_recording(seeds, log, need):
    return play(RecordTrace(cart(), define=DEFINE), seeds)


def with_no_replay(seeds, log, need):
    play(AuditRules(cart(), RULE, define=DEFINE, log=log, replay=False), seeds)
    return read_traces(log)


def with_a_lost_replay(seeds, log, need):
    env = AuditRules(cart(), RULE, define=DEFINE, log=log)
    for seed in seeds:
        env.reset(seed=seed, options={"no_json": object()})
        env.step(0)
        env.step(0)
    return read_traces(log)


def in_a_vector_env(mode, as_given=lambda seed: seed):
    def record(seeds, log, need):
        envs = vector.AuditRules(carts(mode), RULE, define=DEFINE, log=log)
        for seed in seeds:
            if seed is None:
                envs.step(np.zeros(2, int))  # It resets.
            else:
                envs.reset(seed=as_given(seed))
            envs.step(np.zeros(2, int))
            envs.step(np.zeros(2, int))
        return read_traces(log)

    return record


def in_sb3(seeds, log, need):
    envs = need("stable_baselines3.common.vec_env").DummyVecEnv(
        [lambda: AuditRules(cart(), RULE, define=DEFINE, log=log, replay=False)] * 2
    )
    for seed in seeds:
        if seed is not None:
            envs.seed(seed)
            envs.reset()
        envs.step(np.zeros(2, int))
        envs.step(np.zeros(2, int))
    return read_traces(log)


def in_pettingzoo(seeds, log, need):
    need("pettingzoo")
    zoo = need("tests.envs.zoo")
    env = zoo.AuditRules(zoo.Generations(), RULE, define={"x": "0 * reward"}, log=log)
    for seed in seeds:
        env.reset(seed=seed)
        while env.agents:
            env.step(dict.fromkeys(env.agents, 1))
    return read_traces(log)


@pytest.mark.parametrize(
    "record",
    [
        by_rollout,
        by_recording,
        with_no_replay,
        with_a_lost_replay,
        in_a_vector_env("sync"),
        in_a_vector_env("sync", lambda seed: [seed, seed + 1]),
        in_a_vector_env("vector_entry_point"),
        in_sb3,
        in_pettingzoo,
    ],
)
@pytest.mark.parametrize(
    ("seeds", "passes"),
    [
        ([0] * 20, False),
        ([0, None] * 10, False),
        (list(range(0, 40, 2)), True),
        ([0, None, 2, None, 4, None, 6, None], True),
    ],
)
def test_repeated_seeds_reach_no_required_rate(record, seeds, passes, tmp_path, need):
    tally = audit(RULE, record(seeds, tmp_path / "log", need), require=0.5)["1"]
    assert (tally.rate, tally.passes) == (1, passes)
    assert passes or "reset seed and steps come again" in tally.undecided[0]


def test_unseeded_episodes_repeat_where_they_follow_the_same_seed():
    traces = play(RecordTrace(cart(), define=DEFINE), [0, *[None] * 19] * 2)
    assert "in 20 of 40" in audit(RULE, traces, require=0.5)["1"].undecided[0]
    assert audit(RULE, list(traces)[:20], require=0.5).passes


@pytest.mark.parametrize(("mode", "passes"), [("sync", False), ("vector_entry_point", True)])
def test_neighbouring_seeds_overlap_only_in_sub_envs(mode, passes, tmp_path):
    envs = vector.AuditRules(carts(mode), "G !never", {"never": lambda step: False})
    for seed in range(10):
        envs.reset(seed=seed)
        envs.step(np.zeros(2, int))
        envs.step(np.zeros(2, int))
    summary = audit("G !never", envs.traces, require=0.5)
    assert (summary["1"].kept, summary.passes) == (20, passes)


def test_agents_that_do_the_same_are_no_copies(need):
    zoo = need("tests.envs.zoo")
    spread = need("mpe2.simple_spread.simple_spread").parallel_env(max_cycles=1)
    env = zoo.AuditRules(spread, "G !never", {"never": lambda step: False})
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))
    assert audit("G !never", env.traces)["1"].kept == 3


def test_a_stored_log_keeps_its_seeding():
    summary = audit(None, read_traces(FROZEN), require=0.1, episodes=True)
    assert "in 2 of 4" in summary["1"].undecided[0]
    assert [row["seed"] for row in summary.episodes()] == [7, None, 7, None]


@pytest.mark.parametrize("value", ["abc", 3, [1, 2], [1, 2, "3"], {"seed": 1}])
def test_a_seeding_of_another_shape_is_ignored(value, tmp_path):
    lines = [json.loads(line) | {"seeding": value} for line in FROZEN.read_text().splitlines()]
    (tmp_path / "log").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert audit(None, read_traces(tmp_path / "log"), require=0.1).passes
