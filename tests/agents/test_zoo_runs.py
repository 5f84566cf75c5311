"""`--agent ALGORITHM:FOLDER`, with published runs of RL Baselines3 Zoo and runs made here."""

import re
import sys
from pathlib import Path

import gymnasium
import pytest

from tests.agents.test_saved_models import RULE, logged_actions


# Each bound is far above what random actions get, and below the published mean.
@pytest.mark.parametrize(
    ("env", "folder", "least"),
    [
        ("CartPole-v1", "ars/CartPole-v1_1", 500),
        ("CartPole-v1", "ppo/CartPole-v1_1", 500),
        ("Pendulum-v1", "sac/Pendulum-v1_1", -400),
        ("LunarLander-v3", "ppo/LunarLander-v2_1", 150),
        ("LunarLander-v3", "trpo/LunarLander-v2_1", 50),
        ("BipedalWalker-v3", "ppo/BipedalWalker-v3_1", 100),
    ],
)
def test_runs_that_were_saved_under_gym_play_well(env, folder, least, sb3, need, shared, cli):
    need("Box2D")
    agent = f"{folder[:-2].partition('/')[0]}:{shared}/public/zoo/{folder}"
    output = cli(f"simulate {env} --rule 'G(reward < 999)' --episodes 2 --agent {agent}")
    assert (output.status, output.err) == (0, "")
    text, name = " ".join(output.out.split()), Path(folder).name.removesuffix("_1")
    assert float(re.search(r"mean return (-?[\d.]+)", text)[1]) >= least
    assert f"{name}.zip" in text
    assert ("vecnormalize.pkl" in text) == ("Walker" in env)
    assert "gym" not in sys.modules


def test_frames_are_normalised_and_stacked_as_in_training(sb3, run, cli):
    vec_env = sb3.common.vec_env
    statistics = vec_env.VecNormalize(sb3.common.env_util.make_vec_env("CartPole-v1", seed=0))
    envs = vec_env.VecFrameStack(statistics, 3)
    model = sb3.A2C("MlpPolicy", envs, seed=0, learning_rate=1e-6).learn(50)
    model.save("run/CartPole-v1")
    statistics.save("run/CartPole-v1/vecnormalize.pkl")
    statistics.training = False
    run(frame_stack=3, normalize="dict(norm_obs=True)")
    output = cli(f"simulate CartPole-v1 {RULE} --agent a2c:run --log log --json")
    files = ["CartPole-v1.zip", "CartPole-v1/vecnormalize.pkl", "CartPole-v1/config.yml"]
    assert (output.err, output.json["agent_files"]) == ("", files)
    for seed, logged in logged_actions().items():
        envs.seed(seed)
        obs, actions, done = envs.reset(), [], False
        while not done:
            actions += model.predict(obs, deterministic=True)[0].tolist()
            obs, _, (done,), _ = envs.step(actions[-1:])
        assert actions == logged


def test_a_config_is_never_run(run, cli):
    run(
        policy_kwargs="dict(a=open('ran', 'w'))",
        callback="!!python/object/apply:builtins.open [ran, w]",
        normalize="false",
        env_wrapper="null",
    )
    Path("run/CartPole-v1.zip").rename("run/best_model.zip")
    output = cli(f"simulate CartPole-v1 {RULE} --horizon 5 --agent ppo:run/")
    assert (output.status, "best_model.zip" in output.out) == (0, True)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"normalize": "true"}, "there is no .*vecnormalize.pkl.*--normalize"),
        ({"normalize": "'{''norm_obs'': True}'"}, "there is no .*vecnormalize.pkl"),
        ({"env_wrapper": "a.Blur"}, "env_wrapper 'a.Blur'.*--env module:function"),
        ({"env_wrapper": "[{a.Blur: {size: 2}}]"}, "env_wrapper 'a.Blur'"),
        ({"env_wrapper": "!!python/name:a.Blur ''"}, "env_wrapper.*--env"),
        ({"vec_env_wrapper": "a.Blur"}, "vec_env_wrapper.*--env"),
        ({"frame_stack": "many"}, "frame_stack .* must be a whole number"),
        ({"frame_stack": 1001}, "at most 1,000"),
        ({"frame_stack": 2}, r"observation space Box.*\(4,\).*\(8,\)"),
        ({"policy": "["}, "is not a run's config"),
        ({"policy": "[" * 600}, "is not a run's config"),
        ({"policy": "x" * 20_000}, "more than 20,000 bytes"),
    ],
)
def test_a_config_that_cannot_be_followed_is_refused(settings, message, run, cli):
    run(**settings)
    output = cli(f"simulate CartPole-v1 {RULE} --agent ppo:run")
    assert output.status == 2
    assert re.search(message, output.err)


def wrapped():
    return gymnasium.wrappers.ClipReward(gymnasium.make("CartPole-v1", 5), 0, 1)


def test_an_env_with_the_configs_wrapper_is_accepted(run, cli):
    run(env_wrapper="gym.wrappers.ClipReward")
    command = f"simulate {__name__}:wrapped --rule 'G !terminated' --episodes 1 --agent ppo:run"
    assert cli(command).status == 0


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("ppo:.", "name a run's folder such as .*run,"),
        ("./run", "as in ppo:./run"),
        ("pop:./run", "has no 'pop'"),
        ("dqn:run", "write ppo:run"),
        ("ppo:run --html run/CartPole-v1/config.yml", "will not write"),
    ],
)
def test_a_folder_that_is_misnamed_is_refused(agent, message, run, cli):
    assert re.search(message, cli(f"simulate CartPole-v1 {RULE} --agent {agent}").err)


def test_a_users_module_comes_before_a_folder(run, cli, monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("ppo.py").write_text("def run(observation):\n    return 1\n")
    cli(f"simulate CartPole-v1 {RULE} --agent ppo:run --log log")
    del sys.modules["ppo"]
    assert {action for actions in logged_actions().values() for action in actions} == {1}
