"""A log on a disk that fills. The process's limit on a file's size stands in for the disk."""

import os
import pickle
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import gymnasium
import pytest

from rsa_sim import RsaError, RsaWarning, audit, read_traces, simulate
from rsa_sim.envs import AuditRules, vector
from rsa_sim.files.log import writer

resource = pytest.importorskip("resource")
RULE = "G(obs[0] < 99)"


@contextmanager
def room_for(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def play(env, episodes):
    for seed in range(episodes):
        env.reset(seed=seed)
        while not env.step(0)[2]:
            pass


def numbers(log):
    return [int(trace.name.rpartition("/")[2]) for trace in read_traces(log)]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.jsonl"


@pytest.fixture
def env(log):
    return AuditRules(gymnasium.make("CartPole-v1"), RULE, log=log)


@pytest.mark.parametrize("more", [0, 3])
def test_lines_wait_until_there_is_room(env, log, more):
    with pytest.warns(RsaWarning, match="cannot write"), room_for(2500):
        play(env, 20)
    assert log.read_bytes().endswith(b"}\n")
    play(env, more)
    env.close()
    assert numbers(log) == list(range(20 + more))


def test_close_says_how_many_are_lost(env, log):
    with room_for(2500):
        with pytest.warns(RsaWarning, match="cannot write"):
            play(env, 20)
        lost = 20 - log.read_bytes().count(b"}\n")
        with pytest.raises(RsaError, match=f"lacks {lost} episodes"):
            env.close()
    env.close()


def test_episodes_past_the_limit_keep_an_audit_from_passing(env, log, monkeypatch):
    monkeypatch.setattr(writer, "MOST_WAITING_BYTES", 3000)
    with pytest.warns(RsaWarning, match="cannot write"), room_for(2500):
        play(env, 20)
    with pytest.raises(RsaError, match="lacks"):
        env.close()
    assert log.read_bytes().count(b"\n") == 20
    assert 2500 < log.stat().st_size < 7000
    with pytest.warns(RsaWarning, match="cut off"):
        assert not audit(None, read_traces(log)).passes


def test_a_copy_does_not_write_the_waiting_lines_again(env, log):
    with pytest.warns(RsaWarning, match="cannot write"), room_for(0):
        play(env, 2)
    pickle.loads(pickle.dumps(env)).close()
    env.close()
    assert numbers(log) == [0, 1]


def test_a_vector_env_raises_at_close(log):
    envs = vector.AuditRules(gymnasium.make_vec("CartPole-v1", 2, "sync"), RULE, log=log)
    envs.reset(seed=0)
    envs.step([0, 0])
    with pytest.warns(RsaWarning), room_for(0), pytest.raises(RsaError, match="lacks 2"):
        envs.close()


def test_a_pettingzoo_env_raises_at_close(log, need):
    class Pair(need("pettingzoo").ParallelEnv):
        possible_agents = agents = ("a", "b")

        def reset(self, seed=None, options=None):
            return dict.fromkeys("ab", 0), {}

        def step(self, actions):
            zeros = dict.fromkeys("ab", 0)
            return zeros, zeros, zeros, zeros, {}

    env = need("rsa_sim.envs.pettingzoo").AuditRules(Pair(), "G(reward < 1)", log=log)
    env.reset()
    env.step({"a": 0, "b": 0})
    with pytest.warns(RsaWarning), room_for(0), pytest.raises(RsaError, match="lacks 2"):
        env.close()


def test_a_program_that_never_closes_its_env_writes_the_lines_at_its_exit(log):
    code = f"""
import gymnasium, resource, rsa_sim.envs
env = rsa_sim.envs.AuditRules(gymnasium.make("CartPole-v1"), {RULE!r}, log={str(log)!r})
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
env.reset()
while not env.step(0)[2]: pass
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert numbers(log) == [0]


def test_a_simulation_outlasts_a_disk_that_is_full_for_a_while(log):
    def agent(obs):
        calls.append(0)
        if len(calls) == 200:
            free()
        return 0

    calls = []
    with pytest.warns(RsaWarning, match="cannot write"), room_for(2500) as free:
        simulate("CartPole-v1", agent, rules=RULE, episodes=40, log=log)
    assert numbers(log) == list(range(40))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_command_whose_log_lacks_an_episode_exits_2(cli):
    cart = ["CartPole-v1", "--agent", "random", "--rule", "G(abs(obs[2]) < 0.2)"]
    cli("simulate --episodes 1 --log failed", *cart)
    assert Path("failed").exists()
    for command in ("simulate --episodes 3", "search --budget 4"):
        done = cli(command, *cart, "--log", "/dev/full")
        assert (done.status, "it lacks" in done.err) == (2, True)
