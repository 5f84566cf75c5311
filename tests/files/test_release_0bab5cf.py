"""What users stored with release 0bab5cf opens whole, and its episodes replay."""

import json
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from rsa_sim import RsaError, assess, audit, load_scenario, parse, read_traces
from rsa_sim.envs import replay
from tests.files import test_stored_objects

RELEASE = Path(__file__).with_name("release_0bab5cf")
LOGS = ["cart", "lake", "lander", "searched", "simulated", "yard"]

loaded = partial(test_stored_objects.loaded, release=RELEASE)


def test_a_formula_with_functions():
    assert loaded("formula") == parse(
        "G[1,](rise(a) & all(obs[0:2] < 3)"
        " -> F[0,4](total(diff(x), 3) <= norm(obs) | count(b) > 2))"
    )


def test_a_trace_with_conditions():
    trace = loaded("steps")
    assert (list(trace), trace.start) == ([{"a"}, set(), {"a"}], 2)
    assert (trace.name, trace.ended, trace.total_reward) == ("steps", "truncated", 2.5)
    assert trace.conditions == {"wind": 3.5, "map": "small", "rain": True}
    assert str(trace.signals["x"].tolist()) == "[1.5, nan, 3.0]"


@pytest.mark.parametrize("name", ["columns", "parquet"])
def test_a_column_of_vectors(name):
    rule = assess("a U max(obs) == 1.5", loaded(name))["1"]
    assert (rule.outcome, rule.step) == ("kept", 1)


def test_a_tables_trace_keeps_its_vector_and_its_faults():
    trace = loaded("table")
    assert assess("G(sum(lidar) < 10)", trace)["1"].step == 2
    with pytest.raises(RsaError, match="row 3, column 'load'"):
        assess("G(load < 3)", trace)


def test_a_table_with_an_end_flag():
    assert list(loaded("joined")) == [{"request"}, {"done"}, set(), {"done", "grant"}]


@pytest.mark.parametrize("name", ["numeric_rollout", "recorded", "logged"])
def test_episodes_keep_their_definitions(name):
    rule = assess("G !tilted", loaded(name))["1"]
    assert (rule.step, rule.margin) == (5, 0.1 - 0.22820539772510529)


def test_episodes_keep_their_conditions_and_rules():
    assert loaded("logged").conditions == {"training_seed": 3}
    assert loaded("searched").conditions == {"g": 11.253080956801089}
    assert loaded("simulated").conditions == {"g": 8.25218898732076}
    assert audit(None, [loaded("simulated")])["slow"].margin == -0.054862260818481445
    assert audit(None, [loaded("scenario_run")]) == load_scenario("muddy-yard").audit()
    assert len(list(replay(loaded("logged")))) == 9


def test_a_scenario():
    scenario = load_scenario(RELEASE / "swing.toml")
    assert scenario.title == "A pendulum under changing gravity"
    assert list(scenario.rules) == ["slow", "smooth"]


@pytest.mark.parametrize("form", ["json", "pickle"])
def test_a_wrapped_envs_spec(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = (RELEASE / "spec.json").read_text()
    env = gymnasium.make(EnvSpec.from_json(stored) if form == "json" else loaded("spec"))
    env.reset(seed=0)
    steps = [env.step(1) for _ in range(8)]
    assert [info["harm"] for *_, info in steps] == [0, 0, 0, 0, 0, 0, 1, 1]
    assert steps[-1][4]["audit"]["recovers"]["step"] == 7
    assert next(read_traces("run.jsonl")).conditions == {"training_seed": 3}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_the_results_that_it_holds(name, cli):
    path = RELEASE / f"{name}.jsonl"
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    audited = cli("audit --json", path).json["traces"]
    for line, trace, record in zip(lines, read_traces(path), audited, strict=True):
        assert [sorted(step) for step in trace] == line["trace"]
        assert (trace.ended, trace.total_reward) == (line["ended"], line["return"])
        assert trace.conditions == line.get("conditions", {})
        for rule, logged in line["rules"].items():
            for key in ("formula", "holds", "outcome", "step", "obligations", "margin"):
                assert record["rules"][rule][key] == logged.get(key)


@pytest.mark.parametrize("name", [name for name in LOGS if name != "yard"])
def test_a_logged_episode_of_an_env_replays(name, need):
    if name == "lander":
        need("Box2D")
    rounds_otherwise = np.lib.NumpyVersion(np.__version__) < "2.0.0"
    if rounds_otherwise and name in ("lander", "searched", "simulated"):
        pytest.skip("the log is from NumPy 2, under which this env rounds differently")
    for trace in read_traces(RELEASE / f"{name}.jsonl"):
        assert len(list(replay(trace))) == len(trace)


def test_a_logged_episode_of_a_model_finds_its_model(cli):
    last = list(read_traces(RELEASE / "yard.jsonl"))[-1]
    assert len(last.states) == 9
    assert "with the best play" in cli("explain --trace", last.name, RELEASE / "yard.jsonl").out
