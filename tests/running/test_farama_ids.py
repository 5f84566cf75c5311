"""The ids of the Farama packages, in processes that have not imported those packages."""

import subprocess
import sys

import gymnasium
import pytest

from rsa_sim import RsaError, simulate
from rsa_sim.envs.rerun import known_packages
from rsa_sim.envs.rerun.making import EnvRecipe

PACKAGES = ["minigrid", "highway_env", "ale_py", "gymnasium_robotics"]


def python(*arguments, cwd=None):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("package", PACKAGES)
def test_every_id_of_a_package_leads_to_it(need, package):
    need(package)
    ids = [
        name
        for name, spec in gymnasium.registry.items()
        if str(spec.entry_point).startswith(package) and ".envs.mujoco." not in spec.entry_point
    ]
    assert len(ids) > 20
    assert {known_packages.module_of(name) for name in ids} == {package}


def test_an_id_works_in_a_scenario_on_workers_and_in_a_replay(need, tmp_path):
    need("minigrid")
    text = 'env = "MiniGrid-Empty-5x5-v0"\n[rules]\nturns = "G(obs.direction < 4)"'
    (tmp_path / "grid.toml").write_text(text)
    command = "simulate grid.toml --episodes 2 --jobs 2 --log run.jsonl --strict"
    assert "2 traces" in python("-m", "rsa_sim", *command.split(), cwd=tmp_path)
    python("-m", "rsa_sim", "replay", "run.jsonl", "--trace", "0", "--strict", cwd=tmp_path)


def test_other_names_import_none_of_them(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import gymnasium\ndef parking(): return gymnasium.make('CartPole-v1')"
    )
    program = f"""
import sys
from rsa_sim.envs.rerun.making import EnvRecipe, registered_id
assert EnvRecipe("mine:parking", may_import=True).make().spec.id == "CartPole-v1"
assert [registered_id(n) for n in ("Pendulum", "this", "mine-v0")] == ["Pendulum-v1", None, None]
print(sys.modules.keys() & {{"this", *{PACKAGES}}})
"""
    assert python("-c", program, cwd=tmp_path) == "set()\n"


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(known_packages, "find_spec", lambda module: None)
    with pytest.raises(RsaError, match="not installed: pip install highway-env"):
        EnvRecipe("highway-v99").make()


@pytest.mark.parametrize(
    ("package", "env", "steps"),
    [
        ("highway_env", '{id="highway-fast-v0", kwargs.config={duration=3, vehicles_count=0}}', 3),
        ("ale_py", '{id="ALE/Pong-v5", kwargs.max_num_frames_per_episode=40}', 10),
    ],
)
def test_an_env_that_limits_itself_needs_no_horizon(need, tmp_path, package, env, steps):
    need(package)
    path = tmp_path / "own.toml"
    path.write_text(f'env = {env}\n[rules]\nends = "F[{steps},{steps}] truncated"')
    assert simulate(path, "random", episodes=1)["ends"].kept == 1
