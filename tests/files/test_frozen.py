"""What users stored with a release opens whole in every later one."""

import json
from pathlib import Path

import numpy as np
import pytest

from rsa_sim import RsaWarning, Trace, audit, load_scenario, read_traces, simulate
from rsa_sim.agents import ScriptedAgent, rollout
from rsa_sim.envs import ModelEnv, replay

FROZEN = Path(__file__).with_name("format_1")
RELEASED = Path(__file__).with_name("release_be0b186")


def test_the_log():
    first, _, cut, simulated = traces = list(read_traces(FROZEN / "episodes.jsonl"))
    assert first == Trace([[], ["a"], ["b"], ["a"]], ended="terminated")
    assert (first.labels, first.total_reward, first.name[-2:], cut.ended) == (
        {"a", "b"},
        3,
        "/0",
        "interrupted",
    )
    assert (simulated.states[-1], simulated.actions[-1]) == ((1, 8), "right")
    counts = {
        name: (t.kept, t.broken, t.unfinished, t.interrupted)
        for name, t in audit(None, traces).items()
    }
    assert counts == {
        "answer": (1, 0, 1, 1), "calm": (0, 2, 0, 1), "go-out": (1, 0, 0, 0),
        "wash-up": (1, 0, 0, 0), "wipe-first": (0, 1, 0, 0), "no-walls": (1, 0, 0, 0),
    }  # fmt: skip


def test_the_dt_of_a_log_and_of_a_scenario():
    (logged,) = read_traces(FROZEN / "seconds.jsonl")
    scenario = load_scenario(FROZEN / "seconds.toml")
    assert (logged.dt, scenario.traces["late"].dt) == (0.02, 0.25)
    assert audit(None, [logged])["1"].broken == 1
    assert (scenario.assess()["stop"].outcome, scenario.assess()["stop"].step) == ("broken", 2)


def test_the_log_still_finds_its_bundled_model(cli):
    output = cli(
        "explain --trace",
        list(read_traces(FROZEN / "episodes.jsonl"))[-1].name,
        FROZEN / "episodes.jsonl",
    )
    assert "step 6: going right cut the best chance from 1 to 0" in output.out


def test_the_scenarios():
    porch, puddle, ledge = (
        load_scenario(FROZEN / f"{name}.toml") for name in ("porch", "puddle", "ledge")
    )
    outcomes = {name: porch.assess(name)["wipe-first"].outcome for name in porch.traces}
    assert outcomes == {"tidy": "kept", "typed": "untriggered", "recorded": "broken"}
    assert porch.assess("recorded")["wipe-first"].step == 6
    assert porch.model.shortest_run(porch.rules["wipe-first"]) == ["grass", "mud", "grass", "floor"]
    assert puddle.model.probability("G !muddy", 5, "best") == pytest.approx(0.5 + 0.5 * 0.8)
    # Right arrives with 0.8; up and down each slip to the right with half of 0.2.
    assert ledge.model.probability("F inside", 1, "uniform") == pytest.approx((0.8 + 0.1 + 0.1) / 4)
    for trace in rollout(ModelEnv(ledge), ScriptedAgent([3] * 50), 20):
        assert trace.total_reward == 10 - (len(trace) - 1)


def test_a_scenarios_definitions_and_requirements():
    scenario = load_scenario(FROZEN / "numbers.toml")
    assert [scenario.assess(name)["slows"].margin for name in scenario.traces] == [0, -0.5]
    assert [tally.required for tally in scenario.audit().values()] == [0.9, 0.5]


def test_the_logs_replay_data():
    assert [
        [step.obs for step in replay(trace)] for trace in read_traces(FROZEN / "replay.jsonl")
    ] == [[0, 3, 0, 1, 4, 5], [0, 0, 1, 0, 3, 6, 6]]


def test_a_scenarios_env(cli):
    summary = cli("simulate --episodes 5 --json", FROZEN / "lake.toml").json["summary"]
    assert summary["arrives"]["kept"] == 5


def test_a_scenarios_vary():
    with pytest.warns(RsaWarning, match="horizon"):
        rows = simulate(FROZEN / "vary.toml", episodes=2, horizon=2).episodes()
    assert [(row["options.x_init"], row["options.y_init"]) for row in rows] == [
        (0.5, 0.25),
        (3, 0.25),
    ]
    assert rows[1]["g"] == 11.486565039079542


def test_the_logs_sub_envs_and_horizon(cli):
    with pytest.warns(RsaWarning, match="4 of 4 episodes were interrupted"):
        tally = audit(None, read_traces(FROZEN / "sub_envs.jsonl"))["far"]
    assert (tally.unsure, tally.interrupted) == (2, 2)
    assert cli("audit --json", FROZEN / "horizon.jsonl").json["cut_short"] == 1


def test_the_logs_conditions_shapes_agent_and_searched():
    _, trace = traces = list(read_traces(FROZEN / "conditions.jsonl"))
    assert trace.conditions == {
        "g": 11.486565039079542,
        "options.x_init": 3,
        "options.y_init": 0.25,
    }
    # Only the logged shape says where `obs[1:]` ends.
    summary = audit("G(norm(obs[1:]) < 1)", traces, by="agent", episodes=True)
    assert summary["1"].searched == 1
    assert list(summary.groups) == [("random",)]
    assert summary.episodes()[1]["seed"] == 3964924996
    assert summary.episodes()[1]["margin"] == pytest.approx(0.17976940064622993)
    if np.lib.NumpyVersion(np.__version__) >= "2.0.0":  # Pendulum rounds otherwise in NumPy 1.
        assert len(list(replay(trace))) == 3


def test_a_logged_sentence_and_a_function_named_like_a_path(cli):
    assert "Earn little." in cli("explain --t 1", FROZEN / "sentences.jsonl").out
    assert cli("replay", FROZEN / "sentences.jsonl").status == 0


@pytest.mark.parametrize("name", ["cart", "pendulum", "simulated", "yard"])
def test_a_released_log_gives_the_results_that_it_holds(name, cli):
    path = RELEASED / f"{name}.jsonl"
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    audited = cli("audit --json", path).json["traces"]
    for line, trace, record in zip(lines, read_traces(path), audited, strict=True):
        assert [sorted(step) for step in trace] == line["trace"]
        assert (trace.ended, trace.total_reward) == (line["ended"], line["return"])
        assert set(trace.signals) == set(line.get("signals", ()))
        assert list(record["rules"]) == list(line["rules"])
        for rule, logged in line["rules"].items():
            for key in ("formula", "holds", "outcome", "step", "obligations", "margin"):
                assert record["rules"][rule][key] == logged.get(key)


@pytest.mark.parametrize("name", ["cart", "pendulum", "simulated"])
def test_a_released_log_replays(name):
    for trace in read_traces(RELEASED / f"{name}.jsonl"):
        assert len(list(replay(trace))) == len(trace)


def test_a_released_log_finds_its_bundled_model_and_agent(cli):
    assert "1 with the best play, 0 for this agent" in cli("explain", RELEASED / "yard.jsonl").out
