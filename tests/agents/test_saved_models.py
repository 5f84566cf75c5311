"""`simulate --agent ppo:model.zip`, with real models of Stable-Baselines3."""

import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

RULE = "--rule 'G(reward < 2)' --episodes 3"
ENVS = dict.fromkeys(("a2c", "dqn", "ppo"), "CartPole-v1") | dict.fromkeys(
    ("ddpg", "sac", "td3"), "Pendulum-v1"
)


@pytest.fixture(scope="module")
def sb3(need):
    need("torch").set_num_threads(1)
    return need("stable_baselines3")


@pytest.fixture(scope="module")
def models(sb3, tmp_path_factory):
    """A barely trained model of each algorithm, and a PPO that trained under VecNormalize."""
    folder = tmp_path_factory.mktemp("models")
    for name, env in ENVS.items():
        sizes = {"n_steps": 64} if name in ("a2c", "ppo") else {"buffer_size": 100}
        model = getattr(sb3, name.upper())(
            "MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **sizes
        )
        model.learn(20).save(folder / name)
    envs = sb3.common.vec_env.VecNormalize(sb3.common.env_util.make_vec_env("CartPole-v1", 4))
    sb3.PPO("MlpPolicy", envs, n_steps=128, seed=0).learn(1024).save(folder / "normalized")
    envs.save(folder / "stats.pkl")
    return folder


def logged_actions():
    replays = [json.loads(line)["replay"] for line in Path("log").read_text().splitlines()]
    return {replay["seed"]: replay["actions"] for replay in replays}


def by_hand(model, env, seeds, normalize=lambda obs: obs):
    played = {seed: [] for seed in seeds}
    for seed, actions in played.items():
        (obs, _), ends = env.reset(seed=seed), ()
        while not any(ends):
            action = model.predict(normalize(obs), deterministic=True)[0]
            obs, _, *ends, _ = env.step(action)
            actions.append(action.tolist())
    return played


@pytest.mark.parametrize("name", ENVS)
def test_each_algorithm_plays_as_in_a_hand_written_loop(name, sb3, models, cli):
    output = cli(f"simulate {ENVS[name]} {RULE} --log log --agent {name}:{models / name}.zip")
    assert (output.status, output.err) == (0, "")
    played, model = logged_actions(), getattr(sb3, name.upper()).load(models / name)
    assert len(played) == 3
    assert played == by_hand(model, gymnasium.make(ENVS[name]), played)


def test_a_model_plays_under_its_statistics(sb3, models, cli):
    simulate = f"simulate CartPole-v1 {RULE} --episodes 22 --agent PPO:{models}/normalized.zip"
    assert re.search("trained under VecNormalize.*--normalize", cli(simulate).err)
    simulate += f" --normalize {models}/stats.pkl --log"
    assert "warning" not in cli(simulate, "log").err + cli(simulate, "shared", "--jobs", 2).err
    assert Path("log").read_bytes() == Path("shared").read_bytes()
    model, env = sb3.PPO.load(models / "normalized"), gymnasium.make("CartPole-v1")
    vector = sb3.common.vec_env.DummyVecEnv([lambda: env])
    statistics = sb3.common.vec_env.VecNormalize.load(models / "stats.pkl", vector)
    played = logged_actions()
    assert played == by_hand(model, env, played, statistics.normalize_obs)
    assert played != by_hand(model, env, played)


class Camera(gymnasium.Env):
    observation_space = spaces.Dict(view=spaces.Box(0, 255, (36, 40, 3), np.uint8))
    action_space = spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(0)[0], {}

    def step(self, action):
        return {"view": self.np_random.integers(0, 256, (36, 40, 3), np.uint8)}, 0, False, False, {}


def test_images_fit_though_the_model_keeps_them_transposed(sb3, cli):
    sb3.A2C("MultiInputPolicy", Camera()).save("model")
    assert cli(f"simulate {__name__}:Camera {RULE} --horizon 2 --agent a2c:model.zip").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("CartPole-v1 --agent a2c:ppo.zip", "saved by PPO, not A2C; write ppo:ppo.zip"),
        ("CartPole-v1 --agent ppo:dqn.zip", "saved by DQN"),
        ("Pendulum-v1 --agent ddpg:td3.zip", "saved by TD3"),
        ("CartPole-v1 --agent pppo:ppo.zip", "did you mean 'ppo'"),
        ("CartPole-v1 --agent ppo.zip", "as in ppo:ppo.zip"),
        ("CartPole-v1 --agent ppo:nope.zip", "there is no file 'nope.zip'"),
        ("CartPole-v1 --agent ppo:ppo", "as in ppo:ppo.zip"),
        ("Acrobot-v1 --agent ppo:ppo.zip", r"observation space Box.*\(4,\).*env has Box.*\(6,\)"),
        ("CartPole-v1 --agent ppo:ppo.zip --normalize nope.pkl", "no file 'nope.pkl'"),
        ("CartPole-v1 --agent ppo:ppo.zip --normalize a2c.zip", "not a file that VecNormalize"),
        ("Pendulum-v1 --agent sac:sac.zip --normalize stats.pkl", "--normalize has the obs"),
        ("CartPole-v1 --normalize stats.pkl", "is for a saved model"),
        ("CartPole-v1 --agent ppo:ppo.zip --html ppo.zip", "will not write ppo.zip"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(arguments, message, models, cli, monkeypatch):
    monkeypatch.chdir(models)
    output = cli(f"simulate {arguments} {RULE}")
    assert (output.status, output.out) == (2, "")
    assert re.search(message, output.err)
