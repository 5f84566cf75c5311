"""A wrapper that sees that it records wrongly warns, and no audit of its episodes passes."""

from pathlib import Path

import gymnasium
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from rsa_sim import RsaWarning, audit, read_traces
from rsa_sim.envs import vector
from tests.envs.corridor import Copying, Corridor


class Costly(gymnasium.Wrapper):
    def step(self, action):
        *rest, info = super().step(action)
        return *rest, {**info, "cost": (0, 0.9)[action]}


def costs_that_are_cut_to_whole_numbers(log):
    envs = SyncVectorEnv([lambda: Costly(Copying(Corridor()))] * 2)
    labels = {"bad": lambda step: step.info.get("cost", 0) > 1}
    return vector.AuditRules(envs, "G !bad", labels, log=log)


def last_steps_that_are_overwritten(log):
    envs = SyncVectorEnv([Corridor] * 2, autoreset_mode=AutoresetMode.SAME_STEP)
    return vector.AuditRules(envs, "G !bad", {"bad": lambda step: step.obs[0] == 3}, log=log)


def a_function_that_mixes_two_episodes(log):
    calls = []
    envs = SyncVectorEnv([lambda: Copying(Corridor())] * 2)
    define = {"bad": lambda step: calls.append(step.action) or len(calls) > 99}
    return vector.AuditRules(envs, "G !bad", define=define, log=log)


@pytest.mark.parametrize(
    "make",
    [
        costs_that_are_cut_to_whole_numbers,
        last_steps_that_are_overwritten,
        a_function_that_mixes_two_episodes,
    ],
)
def test_neither_its_traces_nor_its_log_pass(make, tmp_path):
    envs = make(tmp_path / "run.jsonl")

    def play():
        envs.reset()
        for actions in ([0, 1], [1, 0], [0, 1]):
            envs.step(actions)
        envs.close()

    with pytest.warns(RsaWarning) as warned:
        play()
    for traces in (envs.traces, read_traces(tmp_path / "run.jsonl")):
        tally = audit("G !bad", traces)["1"]
        assert (tally.rate, tally.passes) == (1, False)
        assert tally.undecided == [str(warned[0].message)]


def test_a_stored_log_keeps_its_causes():
    path = Path(__file__).parents[1] / "files" / "format_1" / "undecided.jsonl"
    tally = audit(None, read_traces(path))["arrive"]
    assert (tally.kept, tally.undecided) == (1, ["env 0 reuses its observation or its labels"])
