"""A saved model plays as it was trained to: with its env's settings, statistics and sampling."""

import json
import re
from pathlib import Path

import gymnasium
import pytest

from rsa_sim import RsaError, read_traces, search, simulate, what_if
from rsa_sim.envs import replay
from tests.agents.test_saved_models import logged_actions

PLAY = "--rule 'G(reward >= 0)' --episodes 1 --agent ppo:run"
BARTO = "{sutton_barto_reward: true}"  # Each step then gives 0 in place of 1.


def plain():
    return gymnasium.make("CartPole-v1", 20)


def with_keywords(**arguments):
    return gymnasium.make("CartPole-v1", 20, **arguments)


def with_its_own():
    return gymnasium.make("CartPole-v1", 20, sutton_barto_reward=True)


def played(cli, words):
    output = cli(f"simulate {words} {PLAY} --log log")
    assert (output.status, output.err) == (0, "")
    return list(read_traces("log"))[-1]


@pytest.mark.parametrize("text", [BARTO, "dict(sutton_barto_reward=True, render_mode='human')"])
@pytest.mark.parametrize("env", ["CartPole-v1", f"{__name__}:with_keywords"])
def test_env_kwargs_are_applied(text, env, run, cli):
    run(env_kwargs=text)
    trace = played(cli, env)
    assert trace.total_reward == 0
    assert len(list(replay(trace))) == len(trace)


def test_the_user_comes_first_and_then_args_yml(run, cli):
    run(env_kwargs="{sutton_barto_reward: false, max_episode_steps: 9}")
    assert played(cli, "CartPole-v1").total_reward == 9
    Path("run/CartPole-v1/args.yml").write_text(f"env_kwargs: {BARTO}")
    assert played(cli, "CartPole-v1").total_reward == 0
    assert (
        played(cli, "CartPole-v1 --vary sutton_barto_reward=false --horizon 12").total_reward == 12
    )


def test_env_kwargs_that_a_function_neither_takes_nor_sets_are_refused(run, cli):
    run(env_kwargs=BARTO)
    assert played(cli, f"{__name__}:with_its_own").total_reward == 0
    output = cli(f"simulate {__name__}:plain {PLAY}")
    assert (output.status, "with sutton_barto_reward=True, which" in output.err) == (2, True)
    with pytest.raises(RsaError, match="neither takes nor sets"):
        simulate(plain(), "ppo:run", rules="G(reward >= 0)")


@pytest.mark.parametrize("env", ["CartPole-v1", f"{__name__}:plain"])
def test_a_time_limit_is_applied_unless_there_is_a_horizon(env, run, cli):
    run(env_wrapper="[{gym.wrappers.TimeLimit: {max_episode_steps: 10}}]")
    assert len(played(cli, env)) == 11
    assert len(played(cli, f"{env} --horizon 15")) == 16


BOMB = "{a0: &a0 [1, 1], " + ", ".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(50))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"env_wrapper": "!!python/name:a.Blur ''"}, "env_wrapper 'a.Blur'"),
        ({"env_wrapper": "mine.TimeLimit"}, "env_wrapper 'mine.TimeLimit'"),
        ({"env_wrapper": "[{gym.wrappers.TimeLimit: {a: 1}}]"}, "in TimeLimit raised"),
        ({"env_kwargs": "{wind: 3}"}, "with wind=3, which CartPole-v1 neither"),
        ({"env_kwargs": "dict(a=open('ran', 'w'))"}, "env_kwargs .* cannot be applied"),
        ({"env_kwargs": "{a: !!python/object/apply:builtins.open [ran, w]}"}, "cannot be applied"),
        ({"env_kwargs": BOMB + "}"}, "cannot be applied"),
    ],
)
def test_what_cannot_be_applied_is_refused_with_its_cause(settings, message, run, cli):
    run(**settings)
    output = cli(f"simulate CartPole-v1 {PLAY}")
    assert output.status == 2
    assert re.search(message, output.err)
    assert not Path("ran").exists()


def test_her_is_told_from_an_algorithm(run, cli):
    assert "HER is a replay buffer" in (error := cli("simulate cart-pole --agent her:run").err)
    assert "write ppo:run" in error


def test_statistics_of_another_env_are_named(sb3, need, shared, cli):
    agent = f"ppo:{shared}/public/zoo/ppo/BipedalWalker-v3_1"
    error = cli(f"simulate Pendulum-v1 --rule 'G(reward < 9)' --agent {agent}").err
    assert "trained in BipedalWalker-v3, and this env is Pendulum-v1" in error
    assert "--normalize" not in error


def test_a_model_without_its_statistics_is_refused_unless_it_needs_none(sb3, cli):
    envs = sb3.common.vec_env.VecNormalize(sb3.common.env_util.make_vec_env("CartPole-v1", seed=0))
    sb3.A2C("MlpPolicy", envs, seed=0).learn(50).save("model")
    command = "simulate CartPole-v1 --rule 'G(reward < 9)' --episodes 1 --agent a2c:model.zip"
    output = cli(command)
    assert (output.status, "or --normalize none" in output.err) == (2, True)
    assert cli(command + " --normalize none")[::2] == (0, "")
    for agent in ("a2c:model.zip", sb3.A2C.load("model")):
        with pytest.raises(RsaError, match="or normalize='none'"):
            simulate("cart-pole", agent)
        assert simulate("CartPole-v1", agent, rules="G(reward < 9)", episodes=1, normalize="none")


def test_a_minigrid_run_has_its_wrapper_and_samples_as_in_the_zoo(sb3, need, cli):
    name = "MiniGrid-Empty-5x5-v0"
    env = need("minigrid.wrappers").FlatObsWrapper(gymnasium.make(name))
    Path(f"run/{name}").mkdir(parents=True)
    sb3.PPO("MlpPolicy", env, seed=0).save(f"run/{name}")
    Path(f"run/{name}/config.yml").write_text("env_wrapper: gym_minigrid.wrappers.FlatObsWrapper")

    def actions(option):
        Path("log").unlink(missing_ok=True)
        output = cli(f"simulate {name} {PLAY} --horizon 40 --log log {option}")
        assert (output.status, "sampling" in output.out) == (0, option != "--no-sample")
        assert len(list(replay(next(read_traces("log"))))) > 1
        return next(iter(logged_actions().values()))

    assert actions("") == actions("--sample")
    assert len(set(actions(""))) == 7 > len(set(actions("--no-sample")))


class Model:
    def predict(self, obs, deterministic):
        return int(deterministic), None


def test_each_function_takes_sample(tmp_path):
    log, rule = tmp_path / "log", "G[1,](action > 0.5)"
    assert simulate("CartPole-v1", Model(), rules=rule, episodes=1)
    assert not simulate("CartPole-v1", Model(), rules=rule, episodes=1, sample=True, log=log)
    assert json.loads(log.read_text())["agent"].endswith("(sampling)")
    vary = {"options.high": (0.05, 0.1)}
    assert search("CartPole-v1", Model(), rules=rule, vary=vary, budget=2, sample=True)
    trace = next(read_traces(log))
    assert what_if(trace, Model(), samples=1).takeover
    assert not what_if(trace, Model(), samples=1, sample=True).takeover
    for agent in ("random", lambda obs: 0):
        with pytest.raises(RsaError, match=r"^sample=True .* saved model"):
            simulate("cart-pole", agent, sample=True)
