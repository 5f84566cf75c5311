"""The wrappers among other libraries' wrappers, in the wrong order and in the right one."""

import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import RecordEpisodeStatistics, TimeLimit, TransformReward

from rsa_sim import RsaError, RsaWarning
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace
from tests.envs.corridor import Corridor, play

WRAPPERS = [RecordTrace, lambda env: AuditRules(env, "F a"), lambda env: MonitorRules(env, "F a")]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_a_time_limit_outside_is_named(wrap):
    def run(env):
        for _ in range(10):
            play(env, "aa")
        env.close()

    with pytest.warns(RsaWarning, match="5 of 5 episodes.*interrupted.*TimeLimit") as warned:
        run(TimeLimit(wrap(Corridor()), 2))
    assert len(warned) == 1
    run(wrap(TimeLimit(Corridor(), 2)))


@pytest.mark.parametrize("wrap", [RecordEpisodeStatistics, RecordTrace])
def test_terminate_warns_of_a_wrapper_inside_that_would_miss_the_end(wrap):
    with pytest.warns(RsaWarning, match=f"put {wrap.__name__} outside"):
        MonitorRules(wrap(Corridor()), "G !b", terminate=True)
    MonitorRules(wrap(Corridor()), "G !b")
    wrap(MonitorRules(Corridor(), "G !b", terminate=True))


@pytest.mark.parametrize("kind", [tuple, list, np.array])
def test_a_penalty_is_taken_off_each_of_several_rewards(kind):
    env = MonitorRules(TransformReward(Corridor(), lambda r: kind([r, 5])), "G !b", penalty=2)
    assert [list(step[1]) for step in play(env, "ab")] == [[1, 5], [-1, 3]]


class WithCost(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, reward, 0.0, *rest


def test_a_step_of_six_values_names_the_adapter():
    message = "returned 6 values.*SafetyGymnasium2Gymnasium"
    for wrap in WRAPPERS:
        with pytest.raises(RsaError, match=message):
            play(wrap(WithCost(Corridor())), "a")
    with pytest.raises(RsaError, match=message):
        list(rollout(WithCost(Corridor()), lambda obs: 0))


def test_auditing_outside_minaris_collector(need, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    collector = need("minari").DataCollector(gymnasium.make("FrozenLake-v1"), record_infos=True)
    env = AuditRules(collector, "G !hole", {"hole": lambda step: step.obs in (5, 7, 11, 12)})
    for seed in range(3):
        env.reset(seed=seed)
        while "rules" not in env.step(1)[4]:
            pass
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of absent metadata.
        dataset = collector.create_dataset("lake/down-v0")
    assert [len(one.infos["prob"]) for one in dataset] == [len(trace) for trace in env.traces]


@pytest.mark.parametrize(
    ("module", "package"), [("sb3", "stable_baselines3"), ("pettingzoo", "pettingzoo")]
)
def test_an_import_names_its_missing_extra(module, package):
    code = f"import sys; sys.modules[{package!r}] = None; import rsa_sim.envs.{module}"
    last = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert last.splitlines()[-1].startswith("ModuleNotFoundError")
    assert f"rsa-sim[{module}]" in last.splitlines()[-1]
