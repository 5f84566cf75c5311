"""Specs and pickles that users stored with a release load in every later one."""

import pickle
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec

from rsa_sim import RsaError, Trace, assess, audit, load_scenario, parse, write_html

STORED = Path(__file__).with_name("release_07006a3")


def loaded(name):
    """Also after the loaded object has been pickled again."""
    return pickle.loads(pickle.dumps(pickle.loads((STORED / f"{name}.pickle").read_bytes())))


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
    env = gymnasium.make(EnvSpec.from_json((STORED / "spec.json").read_text()))
    env.reset(seed=0)
    steps = [env.step(3) for _ in range(100)]
    assert [(reward, info["cost"]) for _, reward, *_, info in steps[:2]] == [(-1, 0), (-3, 1)]
    assert steps[-1][4]["audit"]["clean"]["step"] == 2
    assert len(env.traces[0]) == 101
    assert (tmp_path / "run.jsonl").stat().st_size
