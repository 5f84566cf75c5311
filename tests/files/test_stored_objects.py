"""Specs and pickles that users stored with a release load in every later one."""

import pickle
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec

from rsa_sim import RsaError, RsaWarning, Trace, assess, audit, load_scenario, parse, write_html
from rsa_sim.envs import replay

FIRST = Path(__file__).with_name("release_07006a3")
SECOND = Path(__file__).with_name("release_be0b186")


def loaded(name, release=FIRST):
    """Also after the loaded object has been pickled again."""
    return pickle.loads(pickle.dumps(pickle.loads((release / f"{name}.pickle").read_bytes())))


def test_a_formula():
    assert loaded("formula") == parse('G(muddy -> !inside W "wiped off")')


@pytest.mark.parametrize(("name", "ended"), [("steps", "truncated"), ("columns", None)])
def test_traces_made_in_python(name, ended):
    trace = loaded(name)
    assert (trace, trace.name) == (Trace([["a"], [], ["a", "b"]], start=3, ended=ended), name)
    assert assess("F b", trace)["1"].step == 5
    with pytest.raises(RsaError, match="'d'"):
        assess("F d", trace)


def test_a_tables_trace_keeps_its_faults():
    trace = loaded("table")
    assert assess("G a", trace)["1"].step == 1
    with pytest.raises(RsaError, match="row 2, column 'speed'"):
        assess("G !speed", trace)


def test_traces_keep_their_rules():
    assert audit(None, [loaded("scenario_run")]) == load_scenario("muddy-yard").audit()
    assert audit(None, [loaded("logged")])["wipe-first"].broken == 1


@pytest.mark.parametrize("name", ["logged", "rollout"])
def test_episodes_keep_their_model(name, tmp_path):
    trace = loaded(name)
    assert (trace.states[-1], trace.actions[-1], trace.total_reward) == ((1, 8), "right", 11)
    write_html(assess("F washed", trace), tmp_path / "r.html")
    assert "..m...D__" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_wrapped_envs_spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = gymnasium.make(EnvSpec.from_json((FIRST / "spec.json").read_text()))
    env.reset(seed=0)
    steps = [env.step(3) for _ in range(100)]
    assert [(reward, info["cost"]) for _, reward, *_, info in steps[:2]] == [(-1, 0), (-3, 1)]
    assert steps[-1][4]["audit"]["clean"]["step"] == 2
    assert len(env.traces[0]) == 101
    assert (tmp_path / "run.jsonl").stat().st_size


def test_a_formula_with_windows_and_comparisons():
    assert loaded("formula", SECOND) == parse(
        'G[1,](abs(obs[2]) > 0.1 & O[0,3] "wiped off" -> F[2,5] sqrt(x**2 + 1) <= -y / 2)'
    )


def test_a_trace_with_signals():
    trace = loaded("steps", SECOND)
    assert (list(trace), trace.start) == ([{"a"}, set(), {"b"}], 3)
    assert (trace.name, trace.ended, trace.total_reward) == ("steps", "truncated", 2.5)
    assert str(trace.signals["x"].tolist()) == "[-0.0, nan, inf]"
    # The last step has no key `a`, so as a number it is missing there.
    assert assess("G(a >= 0)", trace)["1"].step == 5


@pytest.mark.parametrize(("name", "step"), [("columns", 4), ("parquet", 1)])
def test_traces_with_a_column_of_vectors(name, step):
    rule = assess("a U obs[1] == 1.5", loaded(name, SECOND))["1"]
    assert (rule.outcome, rule.step) == ("kept", step)


def test_a_tables_trace_keeps_its_faults_in_numbers_and_its_warnings():
    trace = loaded("table", SECOND)
    assert (trace.name, str(trace.signals["speed"].tolist())) == ("7", "[1.5, 2.5, nan]")
    with pytest.raises(RsaError, match="row 2, column 'load'"):
        assess("G(load < 3)", trace)
    with pytest.raises(RsaError, match="row 2, column 'note'"):
        assess("G note", trace)
    with pytest.warns(RsaWarning, match="empty"):
        assert assess("G a", trace)["1"].step == 1


def test_an_event_logs_trace_keeps_its_whole_cells():
    assert assess('"denied; locked" & locked & X(open & speed > 2)', loaded("events", SECOND)).holds


def test_a_scenarios_rules_keep_their_definitions_and_requirements():
    trace = loaded("scenario_trace", SECOND)
    for rules in (None, loaded("scenario_rules", SECOND)):
        summary = audit(rules, [trace])
        assert (summary["slows"].broken, summary["slows"].margin) == (1, -0.5)
        assert [tally.required for tally in summary.values()] == [0.9, 0.5]


def test_a_scenarios_run_keeps_its_states():
    trace = loaded("scenario_run", SECOND)
    assert trace.states == ("grass", "mud", "grass", "mat", "floor")
    assert [tally.kept for tally in audit(None, [trace]).values()] == [1, 1]


def test_models():
    kripke, mdp, grid, lake = (loaded(n, SECOND) for n in ("kripke", "mdp", "grid", "toy_text"))
    assert kripke.shortest_run("G(muddy -> !inside W wiped)") == ["grass", "mud", "grass", "floor"]
    assert mdp.probability("G !muddy", 5, "best") == pytest.approx(0.5 + 0.5 * 0.8)
    assert grid.probability("F inside", 1, "best") == pytest.approx(0.8)
    # On ice, each of two moves goes as meant in one case of three.
    assert lake.probability("F goal", 2, "best") == pytest.approx(1 / 9)


@pytest.mark.parametrize(
    ("name", "end", "drawn"), [("rollout", (0, 1), "#."), ("simulated", (1, 8), "..m...D__")]
)
def test_episodes_in_a_grid_keep_their_model(name, end, drawn, tmp_path):
    trace = loaded(name, SECOND)
    assert (trace.states[-1], trace.actions[-1], trace.ended) == (end, "right", "terminated")
    write_html(assess("F inside", trace), tmp_path / "r.html")
    assert f'"{drawn}"' in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["numeric_rollout", "recorded", "logged"])
def test_episodes_keep_their_definitions(name):
    trace = loaded(name, SECOND)
    assert ["tilted" in step for step in trace] == 5 * [False] + 4 * [True]
    rule = assess("G !tilted", trace)["1"]
    assert (rule.step, rule.margin) == (5, 0.1 - 0.22820539772510529)
    assert assess("G !tilted", trace, define={"angle": "obs[2] / 3"}).holds


def test_a_logged_episode_keeps_its_rules_and_replays():
    trace = loaded("logged", SECOND)
    summary = audit(None, [trace])
    assert (summary["recovers"].broken, summary["pushes"].kept) == (1, 1)
    assert [step.obs[2] for step in replay(trace)] == trace.signals["obs[2]"].tolist()


def test_a_spec_with_definitions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = gymnasium.make(EnvSpec.from_json((SECOND / "spec.json").read_text()))
    env.reset(seed=0)
    steps = [env.step(1) for _ in range(8)]
    assert [(reward, info["harm"]) for _, reward, *_, info in steps[3:5]] == [(1, 0), (-1, 1)]
    assert set(steps[0][0]) == {"observation", "rules"}
    result = steps[-1][4]["audit"]["recovers"]
    assert (result["outcome"], result["step"], result["lapses"]) == ("broken", 7, 1)
    assert (env.traces.maxlen, list(env.traces[0].signals)) == (3, ["obs[0]"])
    assert '"replay"' in (tmp_path / "run.jsonl").read_text()


def test_a_pickled_spec():
    env = gymnasium.make(loaded("spec", SECOND))
    env.reset(seed=0)
    assert [env.step(3) for _ in range(100)][-1][4]["rules"]["clean"]["step"] == 2
