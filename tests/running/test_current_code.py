"""Workers run the code, the globals and the registered envs that the caller has now."""

import importlib
import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import gymnasium
import pytest

from rsa_sim import RsaError, simulate

AGENT = """
import threading
import pilot_settings

PUSH = 0
OPTIONS = {"push": 0}
GUARD = {"lock": threading.Lock(), "push": 0}
_NOTHING = object()

class Limits:
    push = 0

def act(obs, options=OPTIONS, extra=_NOTHING):
    assert extra is _NOTHING
    return PUSH & options["push"] & Limits.push & pilot_settings.PUSH | GUARD["push"]
"""
run = partial(simulate, rules={"left": "G[1,](action == 0)"}, episodes=3)
EXECUTORS = {
    "threads": partial(ThreadPoolExecutor, 1),
    "processes": partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn")),
}


@pytest.fixture
def pilot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("pilot.py").write_text(AGENT)
    Path("pilot_settings.py").write_text("PUSH = 0")
    yield importlib.import_module("pilot")
    del sys.modules["pilot"], sys.modules["pilot_settings"]


@pytest.mark.parametrize("kind", EXECUTORS)
def test_globals_and_registered_ids_reach_the_workers(pilot, kind, monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec(
        "Brief-v0", gymnasium.spec("CartPole-v1").entry_point, max_episode_steps=3
    )
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    pilot.PUSH = pilot.OPTIONS["push"] = pilot.Limits.push = pilot.pilot_settings.PUSH = 1
    with EXECUTORS[kind]() as executor:
        for world, agent in (("CartPole-v1", "pilot:act"), ("Brief-v0", pilot.act)):
            summary = run(world, agent, executor=executor)
            assert summary["left"].rate == 0
            assert summary == run(world, agent)


def test_a_global_that_cannot_be_sent_is_refused(pilot):
    pilot.GUARD = {"lock": threading.Lock(), "push": 1}
    with ThreadPoolExecutor(1) as executor, pytest.raises(RsaError, match=r"pilot\.GUARD differs"):
        run("CartPole-v1", pilot.act, executor=executor)


@pytest.mark.parametrize("kind", EXECUTORS)
def test_a_kept_executor_never_runs_a_module_as_it_was_before_an_edit(pilot, kind):
    stale = partial(pytest.raises, RsaError, match="another version of the module pilot")
    with EXECUTORS[kind]() as executor:
        assert run("CartPole-v1", "pilot:act", executor=executor)["left"].rate == 1
        Path("pilot.py").write_text(AGENT.replace("return PUSH", "return 1 | PUSH"))
        if kind == "threads":  # Their new process would run the edit, which this one does not.
            with stale():
                run("CartPole-v1", "pilot:act", executor=executor)
        importlib.reload(pilot)
        if kind == "threads":
            assert run("CartPole-v1", "pilot:act", executor=executor)["left"].rate == 0
        else:
            with stale():
                run("CartPole-v1", "pilot:act", executor=executor)


def pool(method, setting):
    context = multiprocessing.get_context(method)
    return ProcessPoolExecutor(1, context, exec, (setting, {}))


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_what_an_initializer_sets_reaches_the_episodes(pilot, method):
    with pool(method, "import pilot; pilot.GUARD['push'] = 1") as executor:
        assert run("CartPole-v1", pilot.act, executor=executor)["left"].rate == 0
    patch = "import gymnasium.envs.classic_control as c; c.CartPoleEnv.step = lambda *_: 1 / 0"
    with pool(method, patch) as executor, pytest.raises(RsaError, match="ZeroDivisionError"):
        run("CartPole-v1", pilot.act, executor=executor)


def test_a_global_that_an_initializer_may_have_missed_is_refused(pilot):
    pilot.PUSH = 1
    with pool("spawn", "") as executor, pytest.raises(RsaError, match=r"pilot\.PUSH was changed"):
        run("CartPole-v1", pilot.act, executor=executor)


def test_a_death_in_the_callers_pool_names_its_episode():
    with EXECUTORS["processes"]() as executor, pytest.raises(RsaError, match=r"episode 0.*s 7"):
        run("CartPole-v1", lambda obs: __import__("os")._exit(7), executor=executor)


def test_a_cluster_runs_an_edited_module_and_refuses_another_copy(pilot, need):
    def simulated(folder="."):
        command = "-m rsa_sim simulate CartPole-v1 --agent pilot:act --episodes 3 --dask"
        words = [*command.split(), cluster.scheduler_address, "--rule", "G[1,](action == 0)"]
        return subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)

    with need("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert simulated().returncode == 0
        Path("pilot.py").write_text(AGENT.replace("return PUSH", "return 1 | PUSH"))
        assert simulated().returncode == 1
        Path("other").mkdir()
        Path("other/pilot.py").write_text("act = lambda obs: 0")
        assert "another version of the module pilot" in simulated("other").stderr
