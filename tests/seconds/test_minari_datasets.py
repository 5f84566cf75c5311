"""A Minari dataset gives the traces that a wrapper recorded while it was collected."""

import json

import gymnasium
import numpy as np
import pytest

from rsa_sim import RsaError, assess, audit, limits, read_traces
from rsa_sim.envs import AuditRules

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:minari")
RULES = {
    "up": "G(abs(obs[2]) < 0.1)",
    "pushes": "G[1,](action == 0 -> F[0,40ms] action == 1)",
    "paid": "F(total(reward) >= 15)",
    "left": "G(info.cart.left -> obs[0] < 0) & F(info.cart.x > 0.03)",
    "stays": "G !terminated",
    "lasts": "F truncated",
}


def with_info(env):
    class Informed(gymnasium.Wrapper):
        def reset(self, **given):
            obs, _ = self.env.reset(**given)
            return obs, {"cart": {"x": obs[0], "left": obs[0] < 0}}

        def step(self, action):
            obs, *rest, _ = self.env.step(action)
            return obs, *rest, {"cart": {"x": obs[0], "left": obs[0] < 0}}

    return Informed(env)


@pytest.fixture
def collect(need, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))

    def collected(inner, rules, episodes=8, **options):
        collector = need("minari").DataCollector(inner, **options)
        env = AuditRules(collector, rules, dt=0.02)
        env.action_space.seed(0)
        for seed in range(episodes):
            env.reset(seed=seed)
            while not any(env.step(env.action_space.sample())[2:4]):
                pass
        collector.create_dataset("test/random-v0")
        env.close()
        return env.assessments

    return collected


def verdicts(results):
    return [[(r.outcome, r.step, r.margin) for r in result.rules] for result in results]


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_verdicts_are_the_wrappers(collect, tmp_path, data_format):
    env = with_info(gymnasium.make("CartPole-v1", max_episode_steps=18))
    live = collect(env, RULES, record_infos=True, data_format=data_format)
    folder = tmp_path / "sets/test/random-v0"
    for source in ("minari:test/random-v0", folder, folder / "data"):
        traces = list(read_traces(source, dt=0.02))
        assert verdicts(assess(RULES, trace) for trace in traces) == verdicts(live)
    assert {trace.ended for trace in traces} == {"terminated", "truncated"}
    assert [trace.total_reward for trace in traces] == [r.trace.total_reward for r in live]


def test_tuples_and_dicts(collect):
    def nested(obs):
        return {"hand": obs, "sum": np.array([obs[0]], float)}

    env = gymnasium.make("Blackjack-v1")
    space = gymnasium.spaces.Dict(
        hand=env.observation_space, sum=gymnasium.spaces.Box(0, 40, dtype=float)
    )
    rules = ["G(obs.hand[0] <= 21)", "F(obs.sum[0] > 18 & obs.hand[1] > 4)"]
    live = collect(gymnasium.wrappers.TransformObservation(env, nested, space), rules)
    traces = read_traces("minari:test/random-v0")
    assert verdicts(assess(rules, trace) for trace in traces) == verdicts(live)


def test_commands_and_refusals(collect, cli, tmp_path, monkeypatch):
    live = collect(gymnasium.make("CartPole-v1"), "F(total(reward) > 20)")
    command = "audit minari:test/random-v0 --rule"
    report = cli(command, "F(total(reward) > 20)", "--json").json
    assert report["summary"]["1"]["kept"] == sum(map(bool, live))
    assert "with --dt" in cli(command, "F[0,1s] terminated").err
    assert cli(command, "G !(info.crashed > 0)").status == 2
    assert cli(command, "G !crashed").status == 2
    assert "did you mean 'test/random-v0'" in cli("audit minari:test/random-v1").err
    assert "a source of its own" in cli("audit sets --rule 'F terminated'").err
    data = tmp_path / "sets/test/random-v0/data"
    assert cli(command, "F terminated", "--html", data / "main_data.hdf5").status == 2
    monkeypatch.setattr(limits, "VECTOR_NUMBERS", 20)
    assert "20 an episode" in cli(command, "G(obs[0] < 9)").err
    assert cli(command, "F terminated").status == 0
    with monkeypatch.context() as patch:
        patch.setattr(limits, "DATASET_EPISODES", 7)
        assert "8 episodes, and the limit is 7" in cli(command, "F terminated").err
    (data / "main_data.hdf5").write_bytes(b"cut off")
    with pytest.raises(RsaError, match="Minari cannot read it"):
        audit("F terminated", read_traces(data))
    metadata = json.loads((data / "metadata.json").read_text())
    del metadata["action_space"]  # Minari would then make the env that the file names.
    (data / "metadata.json").write_text(json.dumps(metadata))
    with pytest.raises(RsaError, match="lacks its spaces"):
        list(read_traces(data))
