"""A wrapper that changes what the rules read withholds the pass, unless that is meant."""

from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from rsa_sim import RsaWarning, audit, read_traces, simulate
from rsa_sim.envs import AuditRules


class Halved(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, reward / 2, *rest


class Unchanged(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, np.float32(reward), *rest


class Squashed(gymnasium.ObservationWrapper):
    def observation(self, obs):
        return np.tanh(obs)


class Doubled(gymnasium.ActionWrapper):
    def action(self, action):
        return 2 * action


def pendulum():
    return gymnasium.make("Pendulum-v1", max_episode_steps=5)


def audited(env, rule, log):
    with AuditRules(env, rule, log=log) as outer:
        outer.reset(seed=0)
        while not outer.step(np.ones(1, np.float32))[3]:
            pass
    return audit(None, read_traces(log))


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (Halved, "reward"),
        (lambda env: wrappers.TransformReward(env, np.sign), "reward"),
        (Squashed, "obs[2]"),
        (Doubled, "action[0]"),
    ],
)
def test_a_change_withholds_the_pass_unless_it_is_meant(wrap, name, tmp_path):
    def meant():
        env = wrap(pendulum())
        env.part_of_task = True
        return env

    rule = f"G[1,]({name} < 99)"
    with pytest.warns(RsaWarning, match="part_of_task"):
        assert audited(wrap(pendulum()), rule, tmp_path / "a")["1"].undecided
    simulated = simulate(lambda: wrap(pendulum()), rules=rule, episodes=2, log=tmp_path / "b")
    assert len(simulated["1"].undecided) == 1
    assert audit(None, read_traces(tmp_path / "b"))["1"].undecided
    assert audited(meant(), rule, tmp_path / "c").passes
    assert simulate(meant, rules=rule, episodes=2).passes


@pytest.mark.parametrize(
    "wrap", [Unchanged, wrappers.FlattenObservation, wrappers.TimeAwareObservation]
)
def test_a_wrapper_that_keeps_the_values_passes_in_silence(wrap, tmp_path):
    env = wrap(pendulum())
    assert audited(env, "G(reward < 99 & obs[2] < 99)", tmp_path / "a").passes
    assert audited(deepcopy(env), "G(reward < 99)", tmp_path / "b").passes
