"""Definitions, margins and a log's signals on the command line."""

import json

import pytest

from rsa_sim import read_traces

EPISODE = {
    "format": "rsa-sim-log/1",
    "trace": [[], ["fast"], []],
    "signals": {"obs[0]": [0.1, 2.5, 1], "gap": [None, "inf", "-inf"]},
    "define": {"speed": "obs[0]", "fast": "speed > 2"},
    "rules": {"calm": {"formula": "G !fast"}, "moves": {"formula": "F(speed > 0)"}},
}


@pytest.fixture
def log(tmp_path):
    def write(**keys):
        (tmp_path / "run.jsonl").write_text(json.dumps(EPISODE | keys) + "\n")
        return tmp_path / "run.jsonl"

    write()
    return write


def margins(output):
    assert output.err == ""
    return {name: rule["margin"] for name, rule in output.json["traces"][0]["rules"].items()}


@pytest.mark.parametrize(
    ("options", "status", "expected"),
    [
        ("", 1, {"calm": -0.5, "moves": 2.5}),
        ("--define 'fast = speed >= 3'", 0, {"calm": 0.5, "moves": 2.5}),
        ("--define 'speed=obs[0] / k' --define '\"k\" = 2'", 0, {"calm": 0.75, "moves": 1.25}),
        ("--only moves", 0, {"moves": 2.5}),
        ("--only 2 --only calm", 1, {"calm": -0.5, "moves": 2.5}),
        ("--rule 'G(speed < 4)' --rule 'F true'", 0, {"1": 1.5, "2": None}),
        ("--rule 'F(gap > 0)' --rule 'G[1,](gap > 0)'", 1, {"1": "inf", "2": "-inf"}),
    ],
)
def test_a_log_under_other_rules_and_definitions(cli, log, options, status, expected):
    output = cli(f"audit run.jsonl --json {options}")
    assert (output.status, margins(output)) == (status, expected)


def test_every_form_of_output_has_the_margin(cli, log):
    assert cli("audit run.jsonl").out.count("margin -0.5") == 1
    assert cli("explain run.jsonl --json").json["rules"]["calm"]["margin"] == -0.5
    query = "query run.jsonl calm.1 --t0 2 --t 2"
    assert "margin: 1\n" in cli(query).out
    record = cli(f"{query} --json").json
    assert (record["margin"], record["children"][0]["margin"]) == (1, -1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--define 'speed > 2'", "--define: expected NAME = TEXT"),
        ("--define 'speed == 2'", "--define: expected NAME = TEXT"),
        ("--define 'a = 1' --define 'a = 2'", "'a' is defined twice"),
        ("--define 'a = F b'", "--define: definition 'a' has a temporal operator"),
        ("--only clam", "there is no rule 'clam'; did you mean 'calm'?"),
        ("--rule 'G !(sped > 2)'", "did you mean 'speed'?"),
    ],
)
def test_bad_options_are_named(cli, log, options, message):
    output = cli(f"audit run.jsonl {options}")
    assert (output.status, output.out) == (2, "")
    assert message in output.err


@pytest.mark.parametrize("command", ["check muddy-yard", "simulate muddy-yard-grid --episodes 2"])
def test_a_world_takes_definitions_and_only(cli, command):
    rules = "--rule 'no: G !dirty' --rule 'yes: G(dirty -> outside)' --define 'dirty = muddy'"
    assert cli(f"{command} {rules} --only yes --strict").status == 0
    assert cli(f"{command} {rules} --only no --strict").status == 1


@pytest.mark.parametrize(
    "other",
    [7, "text", ["a"], {"a": "my own note!"}, {"a": [1, 2]}, {"a": ["1", "2", "3"]}, {"": [1] * 3}],
)
def test_other_shapes_under_the_new_keys_are_ignored(cli, log, other):
    path = log(signals=other, define=other, rules={"r": {"formula": "F fast"}})
    assert not next(read_traces(path)).signals
    assert cli("audit run.jsonl --strict").status == 0


@pytest.mark.parametrize(
    ("written", "causes"), [("(G a) -> F b", 0), ("G a", 1), ("by Bo!", 1), (["a"], 1)]
)
def test_a_logged_rule_keeps_the_brackets_that_its_author_wrote(cli, log, written, causes):
    log(trace=[["a", "b"]], rules={"r": {"formula": "G a -> F b", "written": written}})
    assert len(cli("audit run.jsonl --json").json["summary"]["r"]["undecided"]) == causes


def test_a_large_table_whose_unused_columns_are_skipped(cli, tmp_path):
    rows = "".join(f"{n % 15_000},{n}.5,{-n},0.25\n" for n in range(20_000))
    (tmp_path / "t.csv").write_text(f"t,x,y,speed\n{rows}")
    output = cli("audit t.csv --json --rule 'G near' --define 'near = x < 19000'")
    assert output.json["traces"][0]["rules"]["1"]["margin"] == -999.5
    (cause,) = cli("audit t.csv --json --rule 'F(x > 9)'").json["summary"]["1"]["undecided"]
    assert "'t' starts over at row 15002" in cause
    assert "did you mean 'speed'" in cli("audit t.csv --rule 'G(sped < 1)'").err
