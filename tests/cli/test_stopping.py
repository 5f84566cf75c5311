"""However a command is stopped or breaks, its files and its exit status can be trusted."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from rsa_sim import read_traces

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals and pipes")

AGENTS = """
import os, pathlib, signal, time, weakref

def hang():
    pathlib.Path(f"waiting-{os.getpid()}").touch()
    time.sleep(1000)

calls = []

class Hanging:
    def act(self, obs, info):
        if os.path.exists("log") and os.path.getsize("log"):
            hang()
        return 0

def slow_to_fail(obs):
    calls.append(0)
    if len(calls) > 300:
        hang()
    return 0

def catching(obs):
    if not calls:
        calls.append(0)
        try:
            hang()
        except BaseException:
            pass
    return 0

def in_a_finalizer(obs):
    if not calls:
        calls.append(0)
        weakref.finalize(Hanging(), hang)
    return 0

def chatty(obs):
    print("acting", flush=True)
    return 0

def dying(obs):
    if list(obs) == list(map(float, os.environ["FATAL"].split())):
        os.kill(os.getpid(), signal.SIGKILL)
    return 0
"""
CART = ["CartPole-v1", "--rule", "G(abs(obs[2]) < 0.2)"]


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(AGENTS)
    started = []

    def as_from_a_terminal():
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def run(*words, **more):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | more
        command = [sys.executable, "-m", "rsa_sim", *words]
        started.append(subprocess.Popen(command, preexec_fn=as_from_a_terminal, **streams))
        return started[-1]

    yield run
    for process in started:
        with suppress(ProcessLookupError, PermissionError), process:
            os.killpg(process.pid, signal.SIGKILL)


def waiting(process):
    """The ids of the processes in which the agent hangs, once there is one."""
    while not (found := list(Path().glob("waiting-*"))):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    return [int(path.name.partition("-")[2]) for path in found]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_sigterm_ends_a_simulation_and_its_workers(start, jobs):
    more = ["--episodes", "99999", "--jobs", jobs, "--log", "log", "--html", "page.html"]
    process = start("simulate", *CART, "--agent", "mine:Hanging", *more)
    hanging = waiting(process)
    process.terminate()
    assert (process.communicate(timeout=60), process.returncode) == ((b"", b""), 130)
    assert len(list(read_traces("log"))) >= 1
    assert not Path("page.html").exists()
    for process_id in hanging:
        with pytest.raises(ProcessLookupError):
            os.kill(process_id, 0)


@pytest.mark.parametrize("stop", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_a_search_has_written_a_failure_before_it_is_stopped(start, stop):
    more = ["--rule", "G(obs[0] < 99)", "--log", "log"]
    process = start("search", *CART, "--agent", "mine:slow_to_fail", *more)
    waiting(process)
    process.send_signal(stop)
    process.communicate(timeout=60)
    assert abs(next(read_traces("log")).signals["obs[2]"][-1]) >= 0.2


@pytest.mark.parametrize("agent", ["catching", "in_a_finalizer"])
def test_ctrl_c_is_heeded_where_python_would_drop_it(start, agent):
    process = start("simulate", *CART, "--agent", f"mine:{agent}", "--episodes", "99999999")
    waiting(process)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=20), process.returncode) == ((b"", b""), 130)


def test_a_dead_worker_is_reported_with_its_episode_and_seed(start, monkeypatch):
    import gymnasium

    from rsa_sim.envs.rerun.generators import derived_seed

    seed = derived_seed(0, 27)
    first = gymnasium.make("CartPole-v1").reset(seed=seed)[0]
    monkeypatch.setenv("FATAL", " ".join(map(str, first.tolist())))
    process = start("simulate", *CART, "--agent", "mine:dying", "--jobs", "2")
    errors = process.communicate(timeout=120)[1].decode()
    assert process.returncode == 2
    assert f"died in episode 27, whose seed is {seed}: it got signal 9" in errors


def test_a_closed_pipe_costs_no_file(start):
    reader, writer = os.pipe()
    os.close(reader)
    closed = {"stdout": writer, "stderr": writer}
    agent = ["--agent", "mine:chatty"]
    files = ["--log", "log", "--html", "a.html", "--export", "a.csv"]
    assert start("simulate", *CART, *agent, "--episodes", "2", *files, **closed).wait() == 1
    files = ["--log", "rescue", "--html", "b.html"]
    assert start("what-if", "log", *agent, "--samples", "2", *files, **closed).wait() == 0
    assert start("--help", **closed).wait() == 0
    os.close(writer)
    assert all(os.path.getsize(name) for name in ("log", "a.html", "a.csv", "b.html"))


@pytest.mark.parametrize("kind", [IndexError, EOFError, BrokenPipeError, GeneratorExit])
def test_a_crash_exits_2_with_its_cause(cli, monkeypatch, kind):
    def crash(*arguments, **more):
        raise kind(32, "a slip of ours")

    monkeypatch.setattr("rsa_sim.cli.outputs.show_audit", crash)
    done = cli("audit muddy-yard")
    assert (done.status, "a slip of ours" in done.err) == (2, True)


def test_a_command_that_logs_nothing_makes_no_log(cli):
    cli("simulate CartPole-v1 --rule 'G(obs[0] > 9)' --episodes 1 --log failed")
    assert "no rescued episode" in cli("what-if failed --agent random --samples 2 --log log").err
    Path("broken.py").write_text("act = lambda obs: 1 / 0")
    for command in ("simulate", "search"):
        assert cli(command, *CART, "--agent", "broken:act", "--log", "log").status == 2
    assert not Path("log").exists()
