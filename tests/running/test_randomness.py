"""An episode's seed decides every generator, and a simulation agrees with a plain loop."""

import json
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, StickyAction, TimeLimit
from scipy.stats import fisher_exact

from rsa_sim import RsaError, RsaWarning, read_traces, search, simulate, what_if
from rsa_sim.envs import AuditRules, replay
from tests.running import awkward
from tests.running.awkward import SAFE, Crashing, Days, idle, limited

EPISODES = 200
IN_ORDER = "one env ran all episodes, in order"
FROZEN = Path(__file__).parents[1] / "files" / "format_1" / "generators.jsonl"
days = partial(limited, Days)
plain = partial(limited, Crashing)
OWN_GENERATORS = {
    "attribute": partial(limited, awkward.OwnGenerator),
    "deep": partial(limited, awkward.DeepGenerator),
    "module": partial(limited, awkward.FromTheModule),
    "ignored seed": partial(limited, awkward.IgnoresItsSeed),
    "rebuilt space": partial(limited, awkward.Slipping),
    "wrapper's closure": awkward.faulty,
}


def kept_in_a_plain_loop(env, agent, episodes, is_safe=lambda obs: obs < 1):
    """One env and one agent, seeded once. Nothing of rsa_sim takes part."""
    act = getattr(agent, "predict", agent)
    act = partial(agent.act, info={}) if hasattr(agent, "act") else act
    kept = 0
    for number in range(episodes):
        obs, _ = env.reset(seed=None if number else 1)
        holds = is_safe(obs)
        is_over = False
        while not is_over:
            obs, _, terminated, truncated, _ = env.step(act(obs))
            holds &= is_safe(obs)
            is_over = terminated or truncated
        kept += holds
    return kept


def assert_agrees(make, agent, rule=SAFE["safe"], episodes=EPISODES, **more):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*({IN_ORDER}|no seed reaches)")
        ours = simulate(make, agent, rules={"safe": rule}, episodes=episodes)["safe"].kept
    theirs = kept_in_a_plain_loop(make(), agent, episodes, **more)
    assert 0 < ours < episodes
    assert fisher_exact([[ours, episodes - ours], [theirs, episodes - theirs]]).pvalue > 1e-4


def logged(tmp_path, make, agent=idle, episodes=12, rules=SAFE, **more):
    log = tmp_path / f"{len(list(tmp_path.iterdir()))}.jsonl"
    simulate(make, agent, rules=rules, episodes=episodes, log=log, **more)
    return log


@pytest.mark.parametrize(
    "make",
    [
        *OWN_GENERATORS.values(),
        days,
        partial(days, days=(False, False, False, True)),
        partial(days, resets=10),
        partial(limited, awkward.Promoting),
        partial(limited, awkward.NoisyDays),
    ],
    ids=[*OWN_GENERATORS, "days", "one bad day", "ten resets a day", "promotion", "noisy days"],
)
def test_an_env_agrees_with_a_plain_loop(make):
    assert_agrees(make, idle)


@pytest.mark.parametrize(
    "agent", [awkward.from_the_module, awkward.from_a_default, awkward.ClassGenerator()]
)
def test_an_agent_agrees_with_a_plain_loop_and_its_seed_decides_it(agent, tmp_path):
    assert_agrees(plain, agent)
    before = awkward.MODULE_GENERATOR.bit_generator.state
    alone = logged(tmp_path, plain, agent, 30)
    assert awkward.MODULE_GENERATOR.bit_generator.state == before
    with ProcessPoolExecutor(2) as executor:
        shared = logged(tmp_path, plain, agent, 30, executor=executor)
    assert alone.read_text() == shared.read_text()


def test_an_agent_with_a_torch_generator_agrees_with_a_plain_loop(need):
    need("torch")
    assert_agrees(plain, awkward.TorchCoin())


def test_gymnasiums_sticky_actions_agree_with_a_plain_loop():
    def make():
        return StickyAction(gymnasium.make("CartPole-v1", max_episode_steps=20), 0.5)

    def balance(obs):
        return int(obs[2] + obs[3] > 0)

    assert_agrees(make, balance, "G(abs(obs[2]) < 0.06)", 100, is_safe=lambda o: abs(o[2]) < 0.06)


def test_gymnasiums_running_statistics_agree_with_a_plain_loop():
    """The agent sees observations that are scaled by all earlier episodes."""

    def make():
        return NormalizeObservation(gymnasium.make("CartPole-v1", max_episode_steps=60))

    def balance(obs):
        return int(obs[2] > 0)

    env = make()
    falls = 0
    with pytest.warns(RsaWarning, match=IN_ORDER):
        summary = simulate(make, balance, rules={"safe": "G !terminated"}, episodes=30)
    for number in range(30):
        obs, _ = env.reset(seed=int(np.random.SeedSequence([0, number]).generate_state(1)[0]))
        terminated = truncated = False
        while not (terminated or truncated):
            obs, _, terminated, truncated, _ = env.step(balance(obs))
        falls += terminated
    assert 0 < summary["safe"].broken == falls < 30


def test_minigrids_reseeding_wrapper_agrees_with_a_plain_loop(need):
    """It steps through its own list of seeds, and takes none from the reset."""
    need("minigrid")
    from minigrid.wrappers import ReseedWrapper

    class Listed(ReseedWrapper):
        def reset(self, *, seed=None, options=None):
            return super().reset(options=options)

    def make():
        grid = gymnasium.make("MiniGrid-Empty-Random-5x5-v0", max_episode_steps=1)
        return Listed(grid, seeds=range(8))

    def is_safe(obs):
        return obs["direction"] < 2

    assert_agrees(make, lambda obs: 2, "G(obs.direction < 2)", 40, is_safe=is_safe)


@pytest.mark.parametrize("make", OWN_GENERATORS.values(), ids=list(OWN_GENERATORS))
def test_one_seed_gives_one_run_which_replays(make, tmp_path):
    log = logged(tmp_path, make)
    assert log.read_text() == logged(tmp_path, make).read_text()
    traces = list(read_traces(log))
    assert len(set(map(len, traces))) > 1
    for trace in reversed(traces):
        assert len(list(replay(trace, make()))) == len(trace)


def test_an_env_that_is_already_made_replays_in_a_new_one(tmp_path):
    make = OWN_GENERATORS["attribute"]
    traces = list(read_traces(logged(tmp_path, make())))
    assert len(set(map(len, traces))) > 1
    for trace in traces:
        assert len(list(replay(trace, make()))) == len(trace)


def test_a_world_that_was_drawn_when_the_env_was_made_stays():
    class Drawn(awkward.OwnGenerator):
        def __init__(self):
            super().__init__()
            self.is_bad = self.rng.random() < 0.5  # It is 0.77.

        def crashes(self, action):
            return self.is_bad

    assert simulate(partial(limited, Drawn), idle, rules=SAFE, episodes=20)["safe"].kept == 20


def test_a_world_that_a_function_draws_from_its_module_is_decided_by_the_seed(cli):
    command = f"simulate {__name__}:drawn_day --rule 'G(obs < 1)' --episodes 20 --agent"
    cli(command, f"{awkward.__name__}:idle", "--log", "log")
    assert {len(trace) for trace in read_traces("log")} == {2, awkward.STEPS + 1}
    for number in range(6):
        assert cli(f"replay log --env {__name__}:drawn_day --trace {number}").status == 0


def drawn_day():
    return days(days=[awkward.MODULE_GENERATOR.random() < 0.5])


def test_the_generator_of_each_of_many_parts_is_found():
    class Crowd(Crashing):
        def __init__(self):
            super().__init__()
            self.rows = [{"x": [number]} for number in range(5000)]
            self.people = [{"rng": np.random.default_rng(0)} for _ in range(1001)]

    from rsa_sim.envs.rerun.generator_search import generators_of_env

    assert sum(".people[" in path for path in generators_of_env(Crowd())) == 1001


def test_the_log_of_a_wrapper_replays_with_no_generator_seeded(tmp_path):
    make = OWN_GENERATORS["attribute"]
    with AuditRules(TimeLimit(awkward.OwnGenerator(), 100), SAFE, log=tmp_path / "log") as env:
        env.reset(seed=3)
        while not env.step(0)[2]:
            pass
    (trace,) = read_traces(tmp_path / "log")
    assert "seeds_generators" not in (tmp_path / "log").read_text()
    assert len(list(replay(trace, make().env))) == len(trace)


def test_the_frozen_log_replays():
    *seeded, first, second = read_traces(FROZEN)
    for trace, make in zip(seeded, OWN_GENERATORS.values(), strict=True):
        assert len(list(replay(trace, make()))) == len(trace)
    assert len(list(replay(first, days()))) == len(first)
    with pytest.raises(RsaError, match="had run 1 episode before"):
        replay(second, days())


def test_highway_env_gives_one_run_which_replays(need, tmp_path):
    need("highway_env")

    def make():
        return gymnasium.make("highway-fast-v0", config={"vehicles_count": 2}, max_episode_steps=2)

    rules = {"any": "G(info.action < 5)"}
    logs = [logged(tmp_path, make, "random", 2, rules) for _ in range(2)]
    first, second = ([json.loads(line) for line in log.read_text().splitlines()] for log in logs)
    assert [line["replay"] for line in first] == [line["replay"] for line in second]
    for trace in [*read_traces(logs[0]), *read_traces(logs[1])]:
        assert len(list(replay(trace, make()))) == len(trace)


def test_recorded_days_are_run_in_order_and_the_report_says_so(cli):
    command = f"simulate {__name__}:days --agent {awkward.__name__}:idle --rule 'G(obs < 1)'"
    assert IN_ORDER in " ".join(cli(command).out.split())
    output = cli(
        command, "--episodes", 200, "--jobs", 2, "--json", "--log", "log", "--require", 0.95
    )
    assert (output.status, output.json["in_order"]) == (1, True)
    assert output.json["summary"]["1"]["kept"] == 50
    assert [len(trace) > 2 for trace in read_traces("log")] == [True, False, False, False] * 50
    assert cli(f"replay log --env {__name__}:days --trace 0").status == 0
    refused = cli(f"replay log --env {__name__}:days --trace 4")
    assert refused.status == 2
    assert "had run 4 episodes before this one" in " ".join(refused.err.split())


def test_the_trial_leaves_an_env_that_is_already_made_as_it_is(tmp_path):
    env = AuditRules(days(), SAFE, log=tmp_path / "own.jsonl")
    with pytest.warns(RsaWarning, match=IN_ORDER):
        summary = simulate(env, idle, rules=SAFE, episodes=5)
    env.close()
    assert [row["holds"] for row in summary.episodes()] == [True, False, False, False, True]
    assert len(list(read_traces(tmp_path / "own.jsonl"))) == 5


def test_what_needs_episodes_that_stand_alone_refuses_recorded_days(tmp_path):
    bad_first = partial(days, days=(True, False))
    with pytest.raises(RsaError, match=r"carries state.*anew for each 'resets'"):
        simulate(days, idle, rules=SAFE, vary={"resets": [1, 2]})
    with pytest.raises(RsaError, match="carries state"):
        search(days, idle, rules=SAFE)
    with pytest.warns(RsaWarning, match=IN_ORDER):
        trace = next(read_traces(logged(tmp_path, bad_first)))
    with pytest.raises(RsaError, match="carries state"):
        what_if(trace, idle, env=bad_first)
    with AuditRules(bad_first(), SAFE, log=tmp_path / "own.jsonl") as env:
        env.reset(seed=0)
        env.step(0)
    with pytest.raises(RsaError, match="carries state"):
        what_if(next(read_traces(tmp_path / "own.jsonl")), idle, env=bad_first)


def test_a_count_of_episodes_that_no_rule_reads_is_no_state(recwarn):
    class Counted(gymnasium.Wrapper):
        episodes = 0

        def reset(self, **arguments):
            self.episodes += 1
            return super().reset(**arguments)[0], {"episode_number": self.episodes}

    simulate(lambda: Counted(plain()), idle, rules=SAFE, episodes=5)
    assert not recwarn
    simulate(lambda: Counted(plain()), idle, rules="info.episode_number < 3", episodes=5)
    assert any(IN_ORDER in str(warning.message) for warning in recwarn)


def test_a_wrapped_walker_still_gets_a_new_env_for_each_episode(need, tmp_path):
    need("Box2D")

    def make():
        return gymnasium.Wrapper(gymnasium.make("BipedalWalker-v3", max_episode_steps=10))

    for trace in read_traces(logged(tmp_path, make, "random", 3, "G(reward < 500)")):
        assert len(list(replay(trace, make()))) == len(trace)


class Careless:
    """It crashes on its first call."""

    def __init__(self, part=None):
        self.memory = {"calls": 0, "part": part}

    def predict(self, observation):
        self.memory["calls"] += 1
        return int(self.memory["calls"] == 1)


@pytest.mark.parametrize("part", [None, threading.Lock(), np])
def test_an_object_with_predict_is_copied_but_for_what_cannot_be(part):
    agent = Careless(part)
    agent.itself = agent
    assert simulate(plain, agent, rules=SAFE, episodes=10)["safe"].broken == 10
    assert agent.memory["calls"] == 0


def test_an_agent_with_an_onnx_session_runs(need, cli):
    onnx = need("onnx")
    runtime = need("onnxruntime")
    signature = '<ir_version: 8, opset_import: ["": 17]> policy (float[1] x) => (float[1] y)'
    model = onnx.parser.parse_model(signature + "{ y = Neg(x) }").SerializeToString()

    class Exported(Careless):
        def act(self, observation, info):
            (negative,) = self.memory["part"].run(None, {"x": np.float32([-1])})
            return self.predict(observation) * int(negative[0])

    globals()["exported"] = Exported(runtime.InferenceSession(model))
    output = cli(
        f"simulate {__name__}:plain --agent {__name__}:exported --rule 'G(obs < 1)' --json"
    )
    del globals()["exported"]
    assert (output.err, output.json["summary"]["1"]["broken"]) == ("", 100)


def test_models_and_weights_are_shared_and_a_networks_memory_is_not(need):
    torch = need("torch")
    model = need("stable_baselines3").A2C("MlpPolicy", "CartPole-v1", device="cpu")

    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = torch.nn.Linear(1, 1)
            self.register_buffer("calls", torch.zeros(1))
            self.model = model

        def predict(self, observation):
            assert self.model is model
            assert self.layer.weight is network.layer.weight
            self.calls += 1
            return int(self.calls == 1)

    network = Network()
    assert simulate(plain, network, rules=SAFE, episodes=4)["safe"].broken == 4
