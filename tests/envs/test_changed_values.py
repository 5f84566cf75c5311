"""A wrapper that changes what the rules read withholds the pass, unless that is meant."""

from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from rsa_sim import RsaWarning, audit, read_traces, simulate
from rsa_sim.envs import AuditRules, vector


class Halved(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, reward / 2, *rest


class Unchanged(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, np.float32(reward), *rest


class Shifted(gymnasium.Wrapper):
    def step(self, action):
        obs, *rest = self.env.step(action)
        obs -= 1
        return obs, *rest


class Softened(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class NormalizeObs(Unchanged):
    """Only its name says that it changes something."""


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
        (Shifted, "obs[2]"),
        (lambda env: Shifted(Unchanged(env)), "obs[2]"),
        (Softened, "action[0]"),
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
    "wrap", [Unchanged, NormalizeObs, wrappers.FlattenObservation, wrappers.TimeAwareObservation]
)
def test_a_wrapper_that_keeps_the_values_passes_in_silence(wrap, tmp_path):
    env = wrap(pendulum())
    assert audited(env, "G(reward < 99 & obs[2] < 99)", tmp_path / "a").passes
    assert audited(deepcopy(env), "G(reward < 99)", tmp_path / "b").passes


@pytest.mark.filterwarnings("ignore:AuditRules is outside")
@pytest.mark.parametrize("is_list", [False, True])
@pytest.mark.parametrize(("wrap", "passes"), [(Shifted, False), (Unchanged, True)])
def test_a_tensor_that_is_changed_in_place_is_seen(wrap, passes, is_list, need, tmp_path):
    tensor = need("torch").tensor

    class Tensors(gymnasium.ObservationWrapper):
        part_of_task = True

        def observation(self, obs):
            return Parts(map(tensor, obs)) if is_list else tensor(obs)

    class Parts(list):
        def __isub__(self, shift):
            self[2] -= shift
            return self

    assert audited(wrap(Tensors(pendulum())), "G(obs[2] < 99)", tmp_path / "a").passes == passes


class AllHalved(VectorWrapper):
    step = Halved.step


class MeantHalved(Halved):
    part_of_task = True


@pytest.mark.filterwarnings("ignore:AuditRules is outside")
@pytest.mark.parametrize(
    ("make", "name", "passes"),
    [
        (lambda: AllHalved(SyncVectorEnv([pendulum])), "reward", False),
        (lambda: SyncVectorEnv([pendulum, lambda: Shifted(pendulum())]), "obs[2]", False),
        (lambda: SyncVectorEnv([lambda: Halved(pendulum())]), "obs[2]", True),
        (lambda: AsyncVectorEnv([lambda: Halved(pendulum())]), "reward", False),
        (lambda: AsyncVectorEnv([lambda: Squashed(pendulum())]), "obs[2]", False),
        (lambda: AsyncVectorEnv([lambda: Squashed(pendulum())]), "reward", True),
        (lambda: AsyncVectorEnv([lambda: MeantHalved(pendulum())]), "reward", True),
    ],
)
def test_the_wrappers_of_a_vector_env_and_of_its_sub_envs_count(make, name, passes):
    rule = f"G({name} < 99)"
    envs = vector.AuditRules(make(), rule)
    envs.reset(seed=0)
    for _ in range(5):
        envs.step(np.ones((envs.num_envs, 1), np.float32))
    envs.close()
    assert audit(rule, envs.traces).passes == passes
