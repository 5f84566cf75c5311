"""`simulate --agent ppo:model.zip`, with real models of Stable-Baselines3."""

import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from rsa_sim import RsaError, RsaWarning, simulate
from rsa_sim.agents import rollout
from rsa_sim.agents.saved_models import SavedModel
from rsa_sim.envs import ModelEnv

RULE = "--rule 'G(reward < 2)' --episodes 3"
ENVS = dict.fromkeys(("a2c", "dqn", "ppo", "ars", "qrdqn", "trpo"), "CartPole-v1") | dict.fromkeys(
    ("ddpg", "sac", "td3", "crossq", "tqc"), "Pendulum-v1"
)


@pytest.fixture(scope="module")
def sb3(need):
    need("torch").set_num_threads(1)
    return need("stable_baselines3")


@pytest.fixture(scope="module")
def contrib(sb3, need):
    return need("sb3_contrib")


@pytest.fixture(scope="module")
def algorithms(sb3, contrib):
    return {
        name.lower(): getattr(package, name)
        for package in (sb3, contrib)
        for name in package.__all__
    }


@pytest.fixture(scope="module")
def models(sb3, algorithms, tmp_path_factory):
    """An untrained model of each algorithm, and a PPO that trained under VecNormalize."""
    folder = tmp_path_factory.mktemp("models")
    for name, env in ENVS.items():
        sizes = {"n_steps": 128} if name in ("a2c", "ppo", "trpo") else {"buffer_size": 100}
        sizes = {"zero_policy": False} if name == "ars" else sizes
        model = algorithms[name]("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **sizes)
        model.save(folder / name)
    envs = sb3.common.vec_env.VecNormalize(sb3.common.env_util.make_vec_env("CartPole-v1", 4))
    sb3.PPO("MlpPolicy", envs, n_steps=128, n_epochs=4, seed=0).learn(512).save(
        folder / "normalized"
    )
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
def test_each_algorithm_plays_as_in_a_hand_written_loop(name, algorithms, models, cli):
    agent = f"--agent {name}:{models / name}.zip"
    output = cli(f"simulate {ENVS[name]} {RULE} --log log --horizon 40 {agent}")
    assert (output.status, output.err) == (0, "")
    played, model = logged_actions(), algorithms[name].load(models / name)
    assert len(played) == 3
    assert played == by_hand(model, gymnasium.make(ENVS[name], 40), played)


def test_a_model_plays_under_its_statistics(sb3, models, cli):
    command = f"simulate CartPole-v1 {RULE} --horizon 60 --episodes 22"
    command += f" --agent PPO:{models}/normalized.zip"
    assert re.search("trained under VecNormalize.*--normalize", cli(command).err)
    command += f" --normalize {models}/stats.pkl --log"
    assert "warning" not in cli(command, "log").err + cli(command, "shared", "--jobs", 2).err
    assert Path("log").read_bytes() == Path("shared").read_bytes()
    model, env = sb3.PPO.load(models / "normalized"), gymnasium.make("CartPole-v1", 60)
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


def test_statistics_may_be_those_of_transposed_images(sb3, cli):
    vec_env = sb3.common.vec_env
    envs = vec_env.VecNormalize(vec_env.VecTransposeImage(vec_env.DummyVecEnv([Picture])))
    envs.reset()
    model = sb3.A2C("MlpPolicy", envs, policy_kwargs={"net_arch": [4]}, seed=0)
    model.save("model")
    envs.save("stats.pkl")
    agent = "--agent a2c:model.zip --normalize stats.pkl"
    assert cli(f"simulate {__name__}:Picture {RULE} --horizon 9 --log log {agent}").status == 0
    played, env = logged_actions(), gymnasium.wrappers.TimeLimit(Picture(), 9)
    assert played == by_hand(model, env, played, lambda o: envs.normalize_obs(o.transpose(2, 0, 1)))


class Picture(gymnasium.ObservationWrapper):
    def __init__(self):
        super().__init__(Camera())
        self.observation_space = Camera.observation_space["view"]

    def observation(self, observation):
        return observation["view"]


@pytest.mark.parametrize("env", ["CartPole-v1", "MountainCar-v0", "FrozenLake-v1"])
def test_normalised_rewards_alone_need_no_statistics(env, sb3, cli):
    envs = sb3.common.env_util.make_vec_env(env, 4, seed=0)
    envs = sb3.common.vec_env.VecNormalize(envs, norm_obs=False)
    sb3.A2C("MlpPolicy", envs, seed=0).learn(20).save("model")
    envs.save("stats.pkl")
    command = f"simulate {env} {RULE} --horizon 9 --agent a2c:model.zip --log"
    assert cli(command, "log").err == ""
    played = logged_actions()
    Path("log").unlink()
    assert cli(command, "log", "--normalize", "stats.pkl").err == ""
    assert logged_actions() == played


def test_every_kind_of_agent_takes_statistics(sb3, models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = gymnasium.make("CartPole-v1", 60)
    vector = sb3.common.vec_env.DummyVecEnv([lambda: env])
    statistics = sb3.common.vec_env.VecNormalize.load(models / "stats.pkl", vector)
    model = sb3.PPO.load(models / "normalized")
    attached = sb3.PPO.load(models / "normalized", statistics)

    class Acting:
        def act(self, observation, info):
            return int(model.predict(observation, deterministic=True)[0])

        def reset(self, seed=None):
            pass

    def played(agent, **more):
        Path("log").unlink(missing_ok=True)
        simulate("CartPole-v1", agent, rules="F reward > 0", episodes=3, log="log", **more)
        return {seed: actions[:60] for seed, actions in logged_actions().items()}

    plain = played(model, normalize="none")
    expected = by_hand(model, env, plain, statistics.normalize_obs)
    assert played(attached) == expected != plain
    for agent in (model, Acting(), Acting, lambda obs: Acting().act(obs, {})):
        assert played(agent, normalize=models / "stats.pkl") == expected
    assert played("random", normalize=models / "stats.pkl") == played("random")
    assert len(next(rollout(env, attached, seed=min(expected)))) == len(expected[min(expected)]) + 1


def test_the_callers_torch_is_left_as_it_was(sb3, need, tmp_path):
    torch = need("torch")
    sb3.A2C("MlpPolicy", "CartPole-v1").save(tmp_path / "m.zip")
    threads, state = torch.get_num_threads(), torch.get_rng_state()
    torch.set_num_threads(2)
    simulate("cart-pole", f"a2c:{tmp_path / 'm.zip'}", episodes=1)
    assert torch.get_num_threads() == 2
    assert torch.equal(torch.get_rng_state(), state)
    torch.set_num_threads(threads)


def test_the_settings_of_a_replay_buffer_do_not_matter(sb3, cli):
    buffer = {"replay_buffer_kwargs": {"handle_timeout_termination": False}, "buffer_size": 10}
    sb3.DQN("MlpPolicy", "CartPole-v1", optimize_memory_usage=True, **buffer).save("lean")
    sb3.DQN("MlpPolicy", "CartPole-v1", n_steps=3, buffer_size=10).save("steps")
    sb3.DQN("MlpPolicy", "CartPole-v1", buffer_size=10).save("plain")
    for name in ("steps", "plain", "lean", "plain"):
        assert cli(f"simulate CartPole-v1 {RULE} --agent dqn:{name}.zip").status == 0


def other_bounds():
    env = gymnasium.wrappers.RescaleAction(gymnasium.make("Pendulum-v1", 3), -3, 3)
    env.observation_space = spaces.Box(-np.inf, np.inf, (3,), np.float64)
    return env


def rescaled_to_the_model():
    return gymnasium.wrappers.RescaleAction(other_bounds(), -2, 2)


def clipped():
    return gymnasium.wrappers.ClipAction(gymnasium.make("Pendulum-v1", 3))


def bounded(bound=2.0):
    env = gymnasium.make("Pendulum-v1", 3, g=5 * bound)
    env.unwrapped.action_space = spaces.Box(-bound, bound, (1,))
    return env


@pytest.mark.parametrize("more", ["", "--sample", "--jobs 2"])
def test_other_bounds_of_actions_withhold_the_pass(more, models, cli):
    agent = f"--agent sac:{models}/sac.zip"
    run = cli(f"simulate {__name__}:other_bounds {RULE} {agent} --log log {more}")
    for output in (run, cli("audit log")):
        assert output.status == 1
        text = " ".join(output.out.split())
        assert "actions from [-2.] to [2.], but the env's are from [-3.] to [3.]" in text


def test_a_model_object_and_a_varied_env_have_their_bounds_compared(sb3, models):
    def undecided(agent, **more):
        return simulate(bounded, agent, rules="G(reward < 2)", episodes=4, **more)["1"].undecided

    model = sb3.SAC.load(models / "sac")
    for agent in (model, model.policy, f"sac:{models}/sac.zip"):
        assert not undecided(agent)
        assert "env's are from [-3.] to [3.]" in undecided(agent, vary={"bound": [2.0, 3.0]})[0]
    with pytest.warns(RsaWarning, match="env's are from"):
        next(rollout(bounded(3.0), model))


@pytest.mark.parametrize("env", ["rescaled_to_the_model", "clipped"])
def test_an_env_that_takes_the_models_bounds_passes_in_silence(env, models, cli):
    output = cli(f"simulate {__name__}:{env} {RULE} --agent sac:{models}/sac.zip")
    assert (output.status, output.err) == (0, "")


def test_a_function_passes_a_models_actions_on_as_they_are(sb3, models):
    model = sb3.SAC.load(models / "sac")

    def act(observation):
        return model.predict(observation, deterministic=True)[0]

    assert simulate(bounded(3.0), act, rules="G(reward < 2)", episodes=1).passes


@pytest.mark.parametrize(
    ("name", "env", "settings"),
    [
        ("ppo", "CartPole-v1", {}),
        ("ppo", "Pendulum-v1", {}),
        ("ppo", "Pendulum-v1", {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        ("ppo", "Pendulum-v1", {"policy_kwargs": {"net_arch": []}}),
        ("dqn", "Acrobot-v1", {"buffer_size": 1}),
        ("sac", "Pendulum-v1", {"buffer_size": 1, "use_sde": True}),
        ("tqc", "Pendulum-v1", {"buffer_size": 1}),
        ("td3", "Pendulum-v1", {"buffer_size": 1}),
        ("ars", "Pendulum-v1", {"zero_policy": False}),
    ],
)
def test_an_mlp_acts_as_predict_does_to_the_bit(name, env, settings, algorithms):
    from rsa_sim.agents.mlp_policies import fast_action

    model = algorithms[name]("MlpPolicy", env, seed=0, **settings)
    action, random = fast_action(model), np.random.default_rng(0)
    for _ in range(150):
        observation = random.normal(size=model.observation_space.shape) * 10 ** random.uniform(
            -9, 3
        )
        observation = observation.astype(random.choice([np.float32, np.float64]))
        ours, theirs = action(observation), model.predict(observation, deterministic=True)[0]
        assert np.asarray(ours).tobytes() == theirs.tobytes()


class Corridor(gymnasium.Env):
    """Observations are noise, and two of five actions are allowed at each step."""

    observation_space = spaces.Box(-9, 9, (3,))
    action_space = spaces.Discrete(5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(0)[0], {}

    def step(self, action):
        self._mask = self.np_random.permutation(5) < 2
        return self.np_random.normal(size=3).astype(np.float32), float(action), False, False, {}

    def action_masks(self):
        return self._mask


def corridor():
    return gymnasium.wrappers.TimeLimit(Corridor(), 30)


def documented_loop(model, name, seed):
    from sb3_contrib.common.maskable.utils import get_action_masks

    env, actions, state = corridor(), [], None
    obs, _ = env.reset(seed=seed)
    for step in range(30):
        if name == "maskable-ppo":
            action, _ = model.predict(obs, action_masks=get_action_masks(env), deterministic=True)
        else:
            start = np.array([step == 0])
            action, state = model.predict(obs, state=state, episode_start=start, deterministic=True)
        obs, *_ = env.step(action)
        actions.append(int(action))
    return actions


@pytest.mark.parametrize("name", ["recurrent-ppo", "maskable-ppo"])
def test_memory_and_masks_reach_the_model(name, contrib, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0, "learning_rate": 1e-5}
    if name == "maskable-ppo":
        model = contrib.MaskablePPO("MlpPolicy", corridor(), **sizes)
    else:
        small = {"lstm_hidden_size": 8}
        model = contrib.RecurrentPPO("MlpLstmPolicy", corridor(), policy_kwargs=small, **sizes)
    model.learn(64).save("model")
    for agent in (f"{name}:model.zip", model):
        Path("log").unlink(missing_ok=True)
        simulate(corridor, agent, rules="F reward > 0", episodes=3, log="log")
        played = logged_actions()
        assert played == {seed: documented_loop(model, name, seed) for seed in played}
    assert played != by_hand(model, corridor(), played)  # That has no memory and no mask.
    # In one run of episodes, the second starts with no memory of the first.
    env = gymnasium.Wrapper(corridor())
    env.reset = lambda **_: env.env.reset(seed=7)
    traces = rollout(env, model, 2, define={"taken": lambda step: step.reward})
    assert [trace.signals["taken"][1:].tolist() for trace in traces] == [
        documented_loop(model, name, 7)
    ] * 2
    with pytest.raises(RsaError, match=f"not PPO; write {name}:model.zip"):
        SavedModel.named("ppo:model.zip", None)


def all_allowed():
    from sb3_contrib.common.wrappers import ActionMasker

    return ActionMasker(gymnasium.make("CartPole-v1"), lambda env: [True, True])


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_missing_mask_withholds_the_pass(jobs, contrib, cli):
    contrib.MaskablePPO("MlpPolicy", "CartPole-v1").save("model")
    rest = f"{RULE} --agent maskable-ppo:model.zip --jobs {jobs}"
    for output in (cli(f"simulate CartPole-v1 {rest} --log log"), cli("audit log")):
        assert output.status == 1
        assert re.search("no action_masks.*ActionMasker", " ".join(output.out.split()))
    output = cli(f"simulate cart-pole --env {__name__}:all_allowed {rest}")
    assert (output.status, output.err) == (0, "")


def test_a_missing_mask_is_one_warning_in_a_rollout(contrib):
    model = contrib.MaskablePPO("MlpPolicy", "CartPole-v1")
    with pytest.warns(RsaWarning, match="no action_masks.*ActionMasker") as given:
        list(rollout(gymnasium.make("CartPole-v1"), model, 2))
    assert len(given) == 1


def test_a_model_check_refuses_a_policy_with_memory(contrib):
    env = ModelEnv("muddy-yard-grid")
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 2})
    with pytest.raises(RsaError, match="has a memory"):
        env.model.probability("F true", 3, model)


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
        ("Pendulum-v1 --agent sac:sac.zip --normalize stats.pkl", "stats.pkl has the obs"),
        ("Acrobot-v1 --normalize stats.pkl", "the VecNormalize has the obs"),
        ("CartPole-v1 --agent ppo_lstm:ppo.zip", "saved by PPO, not RecurrentPPO"),
        ("MountainCar-v0 --agent ppo:.", "not one run of RL Baselines3 Zoo"),
        ("CartPole-v1 --agent ppo:ppo.zip --html ppo.zip", "will not write ppo.zip"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(arguments, message, models, cli, monkeypatch):
    monkeypatch.chdir(models)
    output = cli(f"simulate {arguments} {RULE}")
    assert (output.status, output.out) == (2, "")
    assert re.search(message, output.err)
