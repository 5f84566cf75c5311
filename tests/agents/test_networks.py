"""ONNX files, torch files and torch modules play as the policies that they were made from."""

import os

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from rsa_sim import RsaError, simulate
from rsa_sim.agents import rollout
from rsa_sim.running.naming import content_hash

# The exporters warn of their own deprecations, and of the checks that they leave out.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:Converting a tensor"
)


@pytest.fixture
def torch(need, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = need("torch")
    module.manual_seed(0)
    return module


@pytest.fixture
def to_onnx(torch, need):
    need("onnx")
    need("onnxruntime")

    def export(module, *inputs, **options):
        torch.onnx.export(module, inputs, "policy.onnx", dynamo=False, **options)
        return "onnx:policy.onnx"

    return export


FORMS = ["module", "script", "export", "onnx"]


@pytest.fixture
def in_form(torch, to_onnx):
    def agent(form, module, example, **onnx_options):
        if form == "module":
            return module
        if form == "onnx":
            return to_onnx(module, example, **onnx_options)
        if form == "export":
            with open("policy.pt", "wb") as file:
                torch.export.save(torch.export.export(module, (example,)), file)
        elif form == "script":
            torch.jit.script(module).save("policy.pt")
        else:
            torch.jit.trace(module, example).save("policy.pt")
        return "torch:policy.pt"

    return agent


def returns(env, agent, episodes=4, **options):
    summary = simulate(env, agent, rules="G(reward < 1000)", episodes=episodes, **options)
    return [row["return"] for row in summary.episodes()]


def actor(torch, inputs=4, outputs=2):
    """Built as CleanRL builds its actors, and with dropout, which must be off."""
    nn = torch.nn
    return nn.Sequential(nn.Linear(inputs, 16), nn.Tanh(), nn.Dropout(0.5), nn.Linear(16, outputs))


def test_a_zoo_agent_exported_to_onnx_gets_the_returns_of_its_source(torch, to_onnx, need, shared):
    need("Box2D")
    need("stable_baselines3")
    from rsa_sim.agents.sb3_loading import load_model

    run = shared / "public/zoo/ppo/LunarLander-v2_1"

    class Exportable(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = load_model("ppo", str(run / "LunarLander-v2.zip")).policy

        def forward(self, observation):
            return self.policy(observation, deterministic=True)

    agent = to_onnx(Exportable(), torch.zeros(1, 8), opset_version=17, input_names=["input"])
    assert returns("LunarLander-v3", agent) == returns("LunarLander-v3", f"ppo:{run}")


@pytest.mark.parametrize("form", ["module", "script", "export", "onnx", "onnx with no batch"])
@pytest.mark.parametrize(("env", "sizes"), [("CartPole-v1", (4, 2)), ("Pendulum-v1", (3, 1))])
def test_an_actor_in_each_form_gets_the_returns_of_its_source(torch, in_form, form, env, sizes):
    module = actor(torch, *sizes).eval()
    module[3].weight.data *= 30  # So that a box's action must be clipped.

    def by_hand(observation):
        with torch.no_grad():
            output = module(torch.tensor(observation)).numpy()
        return int(output.argmax()) if env == "CartPole-v1" else output.clip(-2, 2)

    expected = returns(env, by_hand, episodes=2)
    example = torch.zeros(1, sizes[0])
    if form == "onnx with no batch":
        agent = in_form("onnx", module, example[0])
    else:
        agent = in_form(form, module.train(form == "module"), example)
    assert returns(env, agent, episodes=2) == pytest.approx(expected, rel=1e-4)
    assert module.training == (form == "module")


@pytest.mark.parametrize("form", ["module", "onnx"])
def test_a_sac_policy_gets_its_returns_once_rescaled(torch, to_onnx, need, shared, form):
    need("stable_baselines3")
    from rsa_sim.agents.sb3_loading import load_model

    run = shared / "public/zoo/sac/Pendulum-v1_1"

    class Exportable(torch.nn.Module):
        def __init__(self, scale):
            super().__init__()
            self.actor = load_model("sac", str(run / "Pendulum-v1.zip")).policy.actor
            self.scale = scale

        def forward(self, observation):
            return self.scale * self.actor(observation, deterministic=True)

    def played(scale):
        module = Exportable(scale)
        agent = to_onnx(module, torch.zeros(1, 3)) if form == "onnx" else module
        return simulate("Pendulum-v1", agent, rules="G(reward < 1000)", episodes=1)

    assert "outputs stay within -1 to 1" in played(1)["1"].undecided[0]
    rescaled = played(2)
    assert rescaled.passes
    (row,) = rescaled.episodes()
    assert [row["return"]] == pytest.approx(returns("Pendulum-v1", f"sac:{run}", 1), rel=1e-3)


@pytest.mark.parametrize("jobs", [1, 2])
def test_outputs_that_seem_to_lack_their_rescaling_withhold_the_pass(torch, to_onnx, cli, jobs):
    layer = torch.nn.Linear(3, 1, bias=False)
    layer.weight.data = torch.tensor([[0.0, 0.0, 5.0]])
    agent = to_onnx(torch.nn.Sequential(layer, torch.nn.Tanh()), torch.ones(1, 3))
    rule = "--rule 'G !(action[0] > 1.5)'"  # With the rescaling to 2, it would break.
    run = f"simulate Pendulum-v1 --agent {agent} {rule} --episodes 2 --log run.jsonl --jobs {jobs}"
    for result in (cli(run), cli("audit run.jsonl")):
        assert result.status == 1
        assert "outputs stay within -1 to 1" in " ".join(result.out.split())


class Doors(gymnasium.Env):
    """It pays the number of the door that is chosen. Door 3 is locked."""

    action_space = spaces.Discrete(3, start=1)
    observation_space = spaces.Dict(keys=spaces.Box(0, 9, (3,), np.float64), day=spaces.Discrete(2))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation = {"keys": np.array([1.0, 2.0, 3.0]), "day": 1}
        return self.observation, {"action_mask": np.array([1, 1, 0], np.int8)}

    def step(self, action):
        return self.observation, float(action), True, False, {}


def test_a_dict_goes_by_names_and_the_best_allowed_score_is_taken(torch, to_onnx):
    class Scores(torch.nn.Module):
        def forward(self, day, keys):
            return {"value": -keys, "action": keys * day}

    assert returns(Doors, Scores(), episodes=1, horizon=5) == [2]
    inputs = torch.ones(1, dtype=torch.int64), torch.ones(1, 3)
    agent = to_onnx(Scores(), *inputs, input_names=["day", "keys"], output_names=["v", "action"])
    assert returns(Doors, agent, episodes=1, horizon=5) == [2]


@pytest.mark.parametrize("form", FORMS)
def test_a_mask_that_changes_the_choice_withholds_the_pass(torch, in_form, form):
    class Scores(torch.nn.Module):
        def __init__(self, scores, ends_with_argmax=False):
            super().__init__()
            self.register_buffer("scores", torch.tensor([scores]))
            self.ends_with_argmax = ends_with_argmax

        def forward(self, observation):
            scores = self.scores + 0 * observation.sum()
            return 1 + scores.argmax(1) if self.ends_with_argmax else scores

    class Masked:
        def act(self, observation, info):
            return 1 + int(np.where(info["action_mask"], [1, 2, 3], -np.inf).argmax())

    def tally(agent):
        if isinstance(agent, Scores):
            agent = in_form(form, agent, torch.ones(1, 5))
        return simulate(flat_doors, agent, rules="G !(reward == 3)", episodes=1, horizon=5)["1"]

    assert "mask ruled out" in tally(Scores([1.0, 2.0, 3.0])).undecided[0]
    assert tally(Scores([1.0, 3.0, 2.0])).passes
    assert tally(Scores([1.0, 2.0, 3.0], ends_with_argmax=True)).broken == 1
    assert tally(Masked()).passes


def flat_doors():
    return gymnasium.wrappers.FlattenObservation(Doors())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("env", "sizes"), [("Pendulum-v1", (3, 1)), ("Reacher-v5", (10, 2))])
def test_a_mean_with_its_spread_is_not_taken_for_the_action(torch, in_form, need, form, env, sizes):
    need("mujoco")

    class Gaussian(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.mean = torch.nn.Linear(*sizes)
            self.log_std = torch.nn.Linear(*sizes)

        def forward(self, observation):
            return self.mean(observation), self.log_std(observation)

    class WithValue(Gaussian):
        def forward(self, observation):
            mean = self.mean(observation)
            return mean, self.log_std.bias.exp(), mean.sum(-1, keepdim=True)

    class Named(Gaussian):
        def forward(self, observation):
            return {"log_std": self.log_std(observation), "action": self.mean(observation)}

    example = torch.ones(1, sizes[0])
    for module in (Gaussian(), WithValue()):
        with pytest.raises(RsaError, match="first output may not be the action"):
            returns(env, in_form(form, module, example), episodes=1)
    named = in_form(form, Named(), example, output_names=["log_std", "action"])
    assert simulate(env, named, rules="G(reward < 1000)", episodes=1).passes


@pytest.mark.parametrize("form", ["module", "onnx"])
def test_an_output_named_value_is_no_spread(torch, in_form, form):
    class ActorCritic(torch.nn.Linear):
        def forward(self, observation):
            return {"value": observation[:, :1] + 9, "mean": 0 * super().forward(observation) + 1}

    agent = in_form(form, ActorCritic(3, 1), torch.ones(1, 3), output_names=["value", "mean"])
    assert simulate("Pendulum-v1", agent, rules="X G(action[0] == 1)", episodes=1).passes


@pytest.mark.parametrize(
    ("form", "names"),
    [("module", None), ("trace", None), ("onnx", None), ("onnx", ["mean", "value", "log_prob"])],
)
@pytest.mark.parametrize("has_sde", [False, True])
def test_the_three_outputs_of_sb3_play_with_one_action(torch, in_form, need, form, names, has_sde):
    model = need("stable_baselines3").PPO("MlpPolicy", "Pendulum-v1", use_sde=has_sde, seed=0)

    class Exportable(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = model.policy

        def forward(self, observation):
            return self.policy(observation, deterministic=True)

    agent = in_form(form, Exportable(), torch.ones(1, 3), output_names=names)
    summary = simulate("Pendulum-v1", agent, rules="G(reward < 1000)", episodes=1)
    assert summary.passes
    (row,) = summary.episodes()
    assert [row["return"]] == pytest.approx(returns("Pendulum-v1", model, 1), rel=1e-3)


def test_a_memory_in_a_file_starts_afresh_in_each_episode(torch):
    class Tiring(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("calls", torch.zeros(1))

        def forward(self, observation):
            self.calls += 1
            return (self.calls <= 3).float()

    torch.jit.script(Tiring()).save("policy.pt")
    summary = simulate("CartPole-v1", "torch:policy.pt", rules="G[1,3](action == 1)", episodes=3)
    assert summary["1"].kept == 3


@pytest.mark.parametrize("converts", ["as_tensor", "from_numpy"])
def test_a_module_that_was_written_as_a_function_of_the_observation(torch, converts):
    class Balancing(torch.nn.Module):
        def forward(self, observation):
            observation = getattr(torch, converts)(observation)
            return int(observation[2] + observation[3] > 0)

    (trace,) = rollout(gymnasium.make("CartPole-v1"), Balancing(), seed=0)
    assert len(trace) > 200


def test_what_does_not_fit_is_refused_with_the_shapes(torch, to_onnx):
    class Recurrent(torch.nn.Module):
        def forward(self, observation, memory):
            return observation[:, :2] + memory

    class Squashed(torch.nn.Module):
        def forward(self, observation):
            return observation[:1], observation[1:]

        def get_action(self, observation):
            return self(observation)[0].tanh()

    with pytest.raises(RsaError, match="first output may not be the action"):
        returns("Pendulum-v1", Squashed())
    names = {"input_names": ["obs", "memory"]}
    with pytest.raises(RsaError, match=r"'memory': \(1, 2\).*shape \(4,\).*object with act"):
        returns("CartPole-v1", to_onnx(Recurrent(), torch.ones(1, 4), torch.ones(1, 2), **names))
    with pytest.raises(RsaError, match=r"\(1, 3\).*the observation has the shape \(4,\)"):
        returns("CartPole-v1", to_onnx(actor(torch, 3), torch.ones(1, 3)))
    with pytest.raises(RsaError, match=r"does not take an observation of the shape \(4,\)"):
        returns("CartPole-v1", actor(torch, 3))
    with pytest.raises(RsaError, match=r"output, of the shape \(5,\).*no action in Discrete\(2\)"):
        returns("CartPole-v1", actor(torch, 4, 5))


def test_a_file_that_is_no_policy_is_refused(torch, need, cli):
    need("onnxruntime")
    torch.save(actor(torch).state_dict(), "weights.pt")
    for agent, cause in {
        "torch:weights.pt": "lacks the network's code",
        "onnx:weights.pt": "cannot be loaded as a policy for onnx",
        "onnx:absent.onnx": "there is no file 'absent.onnx'",
        "weights.pt": "as in torch:weights.pt",
    }.items():
        refused = cli(f"simulate cart-pole --agent {agent}")
        assert refused.status == 2
        assert cause in refused.err


def test_workers_load_the_file_and_no_output_overwrites_it(torch, to_onnx, cli):
    run = f"simulate cart-pole --episodes 4 --agent {to_onnx(actor(torch), torch.ones(1, 4))}"
    assert cli(f"{run} --json").json == cli(f"{run} --json --jobs 2").json
    assert cli(f"{run} --html policy.onnx").status == 2


@pytest.mark.filterwarnings("ignore:.*horizon")
def test_a_model_that_is_saved_again_under_its_name_is_another_agent(torch, to_onnx, cli):
    layer = torch.nn.Linear(4, 2, bias=False)
    for weight, episodes in [(1.0, 30), (0.0, 3)]:
        layer.weight.data = torch.tensor([[0, 0, 0, 0], [0, 0, weight, weight]])
        agent = to_onnx(layer, torch.ones(1, 4))
        run = {"rules": "G !terminated", "horizon": 15, "log": "run.jsonl"}
        simulate("CartPole-v1", agent, episodes=episodes, **run)
    result = cli("audit run.jsonl --require 0.72")
    assert result.status == 1
    assert "falls short for the agent onnx:policy.onnx in version #" in result.out


@pytest.mark.filterwarnings("ignore:.*horizon")
@pytest.mark.parametrize(
    "weights", ["policy.onnx.data", "w" * 200, None], ids=["one", "long", "each"]
)
def test_new_external_weights_make_another_agent(torch, to_onnx, need, cli, weights):
    onnx = need("onnx")
    to_onnx(torch.nn.Linear(4, 2, bias=False), torch.ones(1, 4))
    model = onnx.load("policy.onnx")
    options = {"all_tensors_to_one_file": bool(weights), "location": weights, "size_threshold": 0}
    os.mkdir("run")
    onnx.save(model, "run/policy.onnx", save_as_external_data=True, **options)
    (file,) = set(os.listdir("run")) - {"policy.onnx"}
    wrapped = set()
    for weight, episodes in [(1.0, 30), (0.0, 3)]:
        np.float32([[0, 0], [0, 0], [0, weight], [0, weight]]).tofile(f"run/{file}")
        run = {"rules": "G !terminated", "horizon": 15, "log": "run.jsonl"}
        simulate("CartPole-v1", "onnx:run/policy.onnx", episodes=episodes, **run)
        wrapped.add(content_hash([need("onnxruntime").InferenceSession("run/policy.onnx")]))
    result = cli("audit run.jsonl --require 0.72")
    assert result.status == 1
    assert "falls short for the agent onnx:run/policy.onnx in version #" in result.out
    assert len(wrapped) == 2
    assert cli(f"simulate cart-pole --agent onnx:run/policy.onnx --html run/{file}").status == 2


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize("kind", [np.float32, np.int64])
def test_a_network_that_has_diverged_does_not_pass(torch, to_onnx, kind):
    def env():
        space = spaces.Box(-2, 2, (1,), kind)
        return gymnasium.wrappers.TransformAction(gymnasium.make("Pendulum-v1"), np.float32, space)

    layer = torch.nn.Linear(3, 1)
    layer.bias.data *= np.nan
    summary = simulate(env, to_onnx(layer, torch.ones(1, 3)), rules="G !terminated", episodes=1)
    assert "an action with NaN" in summary["1"].undecided[0]
