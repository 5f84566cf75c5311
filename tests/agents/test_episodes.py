"""Each episode of a simulation stands alone, and one that fails costs none of those before it."""

import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.classic_control import CartPoleEnv

from rsa_sim import RsaWarning, read_traces
from rsa_sim.envs import replay

SEEDS = [int(np.random.SeedSequence([0, n]).generate_state(1)[0]) for n in range(48)]
RULE = "--rule 'G(reward < 500)'"
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")


def logged(path="log"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def pole():
    return gymnasium.make("CartPole-v1")


class Failing(gymnasium.Wrapper):
    """Runs the statement in the variable FAILURE in episode 47."""

    def __init__(self):
        super().__init__(pole())

    def reset(self, *, seed=None, options=None):
        if seed == SEEDS[47]:
            exec(compile(os.environ["FAILURE"], "FAILURE", "exec"))
        return super().reset(seed=seed)


def hang():
    Path("hanging").touch()
    threading.Event().wait(60)


def wait_for_the_earlier_episodes(log):
    """The other worker may still be running one, and results may be on their way."""
    deadline = time.monotonic() + 60
    while log.read_text().count("\n") < 47 and time.monotonic() < deadline:
        time.sleep(0.02)


def die():
    wait_for_the_earlier_episodes(Path("log"))
    os.kill(os.getpid(), signal.SIGKILL)


FAILING = f"simulate {__name__}:Failing {RULE} --log log --episodes 90 --jobs"


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    ("failure", "message"),
    [("1 / 0", "raised ZeroDivisionError"), ("sys.exit()", "called sys.exit()")],
)
def test_a_failure_names_its_episode_and_those_before_are_logged(
    cli, monkeypatch, jobs, failure, message
):
    monkeypatch.setenv("FAILURE", failure)
    output = cli(FAILING, jobs)
    assert (output.status, output.out) == (2, "")
    assert f"episode 47: the agent or the env {message}" in output.err
    assert output.err.endswith(" of test_episodes.py)\n")
    assert [line["episode"] for line in logged()] == list(range(47))


@posix
def test_a_killed_worker_costs_no_earlier_episode(cli, monkeypatch):
    monkeypatch.setenv("FAILURE", "die()")
    assert "a worker process died" in cli(FAILING, 2).err
    assert [line["episode"] for line in logged()] == list(range(47))


@posix
@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_signal_costs_no_episode_that_ended(tmp_path, jobs, name, status):
    log, arguments = tmp_path / "log", FAILING.replace(RULE, "--rule F(terminated)").split()
    with subprocess.Popen(
        [sys.executable, "-m", "rsa_sim", *arguments, jobs],
        cwd=tmp_path,
        env=os.environ | {"FAILURE": "hang()", "PYTHONPATH": str(Path(__file__).parents[2])},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (tmp_path / "hanging").exists():
            time.sleep(0.02)
        if jobs == "2":
            wait_for_the_earlier_episodes(log)
        os.killpg(process.pid, getattr(signal, name))
    assert process.returncode == status
    assert [line["episode"] for line in logged(log)] == list(range(47))


def leave(*_):
    sys.exit(0)


class Leaving:
    __init__ = leave


class LeavingLake(gymnasium.Wrapper):
    def __init__(self):
        super().__init__(gymnasium.make("FrozenLake-v1"))

    step = leave


@pytest.mark.parametrize(
    ("command", "place"),
    [
        (f"simulate key-door --agent {__name__}:leave", "episode 0: the agent or the env"),
        (f"simulate key-door --agent {__name__}:Leaving", "Leaving'"),
        ("simulate key-door --agent script:act", "importing 'script:act'"),
        (f"simulate {__name__}:leave {RULE}", f"making the env {__name__}:leave"),
        (f"simulate {__name__}:LeavingLake {RULE} --agent q-learning", "trained, the env"),
        (f"replay log --env {__name__}:LeavingLake", "step 1: the env"),
    ],
)
def test_sys_exit_is_an_error_wherever_it_is_called(cli, monkeypatch, command, place):
    Path("script.py").write_text("import sys; sys.exit(0)")
    monkeypatch.syspath_prepend(".")
    cli(f"simulate FrozenLake-v1 {RULE} --episodes 1 --log log")
    output = cli(command)
    assert (output.status, output.out) == (2, "")
    assert f"{place} called sys.exit(0)" in output.err


def test_the_headline_counts_the_episodes_that_a_horizon_cut_short(cli):
    simulate = "simulate CartPole-v1 --rule 'G !terminated' --require 0.9 --horizon"
    cut = "--horizon 5 cut 100 episodes short of the env's own limit of 500"
    assert cut in cli(simulate, 5, "--html", "r.html").out.splitlines()[0]
    assert "--horizon 5 cut 100 episodes short" in Path("r.html").read_text(encoding="utf-8")
    assert "cut 1 episode short" in cli(simulate, 5, "--episodes", 1).out.splitlines()[0]
    assert "cut 100 episodes short" in cli("simulate muddy-yard-grid --horizon 2").out
    count = cli(simulate, 20, "--json", "--log", "log").json["cut_short"]
    assert 0 < count == [line["ended"] for line in logged()].count("truncated") < 100
    for horizon in (200, 250):
        output = cli(f"simulate Pendulum-v1 {RULE} --episodes 2 --horizon {horizon}")
        assert "horizon" not in output.out


def test_each_episode_of_a_walker_replays(cli, need):
    need("Box2D")
    output = cli(f"simulate BipedalWalker-v3 {RULE} --episodes 8 --horizon 100 --log log")
    assert (output.status, output.err) == (0, "")
    for trace in read_traces("log"):
        assert len(list(replay(trace))) == len(trace)


class Gusty(gymnasium.Wrapper):
    """Draws from the global generators."""

    def __init__(self):
        super().__init__(pole())

    def step(self, action):
        obs, _, *rest = super().step(action)
        return obs, random.random() + np.random.random(), *rest


def test_an_env_with_global_draws_replays(cli):
    assert cli(f"simulate {__name__}:Gusty {RULE} --episodes 3 --log log").err == ""
    before = random.getstate()
    for trace in read_traces("log"):
        assert len(list(replay(trace, Gusty()))) == len(trace)
    assert random.getstate() == before


class Learner:
    """Remembers earlier episodes, and has generators that its `reset` does not seed."""

    def __init__(self):
        self.steps, self.own, self.numpy = 0, random.Random(0), np.random.default_rng(0)

    def act(self, observation, info):
        self.steps += 1
        return (self.steps // 7 + self.own.randrange(2) + 2 * int(self.numpy.integers(2))) % 4


class Locked(Learner):
    """It cannot be copied."""

    def __init__(self):
        super().__init__()
        self.lock, self.own = threading.Lock(), random


learner = Learner()


@pytest.mark.parametrize("agent", ["Learner", "Locked", "learner"])
def test_an_episode_does_not_depend_on_those_before_it(cli, agent):
    """With a log, two workers take the episodes one at a time, in no fixed order."""
    simulate = f"simulate key-door --agent {__name__}:{agent} --episodes 30 --log"
    assert cli(simulate, "log") == cli(simulate, "shared", "--jobs", 2)
    assert logged() == logged("shared")
    assert [line["replay"]["seed"] for line in logged()] == SEEDS[:30]
    assert len({tuple(line["actions"][:8]) for line in logged()}) > 20


class Levels(gymnasium.Wrapper):
    def __init__(self):
        super().__init__(pole())
        self.level = 0

    def reset(self, *, seed=None, options=None):
        self.level += 1
        return super().reset(seed=seed, options={"low": 0, "high": self.level / 100})


def test_an_env_that_takes_its_levels_in_turn_is_run_in_order(cli):
    assert "carries state over its resets" in cli(f"simulate {__name__}:Levels {RULE}").out


def stay(observation):
    return 0


def test_a_world_that_is_drawn_when_the_env_is_made_gets_a_warning(cli):
    Path("lake.py").write_text(
        "import gymnasium\n"
        "gymnasium.register('RandomLake-v0', 'gymnasium.envs.toy_text:FrozenLakeEnv',"
        " kwargs={'map_name': None, 'is_slippery': False}, max_episode_steps=3)"
    )
    simulated = cli(f"simulate lake:RandomLake-v0 {RULE} --agent {__name__}:stay --log log")
    replayed = cli("replay log --trace 0")
    assert replayed.status == 0
    for output in (simulated, replayed):
        assert "twice gives two worlds, which differ in 'desc'" in output.err
    for env in (None, gymnasium.make("RandomLake-v0")):
        with pytest.warns(RsaWarning, match="may replay in another world"):
            list(replay(next(read_traces("log")), env))
    del gymnasium.registry["RandomLake-v0"], sys.modules["lake"]


class Stamped(CartPoleEnv):
    def __init__(self):
        super().__init__()
        self.start_time, self.name = time.time(), str(time.time())
        self.reset()


@pytest.mark.parametrize(
    ("package", "env"),
    [
        ("gymnasium", f"{__name__}:Stamped"),
        ("gymnasium", "Taxi"),
        ("gymnasium", "Blackjack-v1"),
        ("Box2D", "LunarLander-v3"),
        ("minigrid", "MiniGrid-DoorKey-5x5-v0"),
    ],
)
def test_an_env_that_is_the_same_each_time_gets_no_warning(cli, need, package, env):
    need(package)
    assert cli(f"simulate {env} {RULE} --horizon 3 --episodes 2").err == ""


class Labelled(gymnasium.Wrapper):
    """Declares no labels, and has one only in episode 0."""

    def __init__(self):
        super().__init__(pole())

    def reset(self, *, seed=None, options=None):
        return super().reset(seed=seed)[0], {"labels": ["first"] * (seed == SEEDS[0])}

    def step(self, action):
        return *super().step(action)[:4], {"labels": []}


def test_only_episode_0_must_show_that_a_compared_name_is_a_label(cli):
    simulate = f"simulate {__name__}:Labelled --episodes 25 --json --rule"
    assert cli(simulate, "G(first < 1)").json["summary"]["1"]["kept"] == 24
    assert "did you mean 'first'" in cli(simulate, "G(frist < 1)").err


def with_state(obs):
    return 0, None


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (f"{RULE} --agent {__name__}:with_state", "an action and a state; return just the action"),
        (f"{RULE} --agent zoo/tqc/run/model.zip", "as in tqc:zoo/tqc/run/model.zip"),
        (f"{RULE} --vary delay=0,1", "did you mean 'obs.delay' or 'action.delay'?"),
        ("--rule 'G !terminted'", "did you mean 'terminated'?"),
    ],
)
def test_a_first_slip_is_told_its_remedy(cli, slip, advice):
    output = cli(f"simulate CartPole-v1 --episodes 1 {slip}")
    assert output.status == 2
    assert advice in output.err
