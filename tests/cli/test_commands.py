import json
from pathlib import Path

import pytest

from rsa_sim import parse
from tests.engine.test_paper import FIRING_AT_35, YARD_TABLE
from tests.files.test_frozen import FROZEN

MUDDY = [["outside"], ["outside", "muddy"], ["outside"], ["outside", "inside"], ["inside"]]


def test_the_json_of_an_audit(cli):
    output = cli("audit muddy-yard --json --rule 'wipe-first: G(muddy -> !inside W wiped)'")
    counts = {
        "kept": 1,
        "untriggered": 0,
        "broken": 0,
        "unfinished": 0,
        "timed_out": 0,
        "interrupted": 0,
    }
    timesets = {"active": {"first": 0, "last": 11}, "satisfied": {"first": 11, "last": 11}}
    rule = {
        "formula": "G(muddy -> !inside W wiped)",
        "holds": True,
        "outcome": "kept",
        "step": 11,
        "obligations": 1,
        "timesets": timesets,
        "lapses": 0,
        "margin": None,
    }
    rates = {"rate": 1.0, "interval": [0.025, 1.0], "triggered_rate": 1.0}
    measures = {"required": None, "passes": True, "lapses": 0, "lapse_steps": 0, "margin": None}
    measures |= {"undecided": [], "unsure": 0, "too_short": 0, "searched": 0}
    measures["english"] = "Whenever muddy, then not inside until wiped, which need not come."
    assert (output.status, output.err) == (0, "")
    assert output.json == {
        "format": "rsa-sim-audit/1",
        "holds": True,
        "passes": True,
        "unseen_labels": [],
        "warnings": [],
        "summary": {"wipe-first": counts | rates | measures},
        "traces": [{"name": "paper", "steps": 12, "conditions": {}, "rules": {"wipe-first": rule}}],
    }


@pytest.mark.parametrize(("node", "t0", "satisfied", "inactive"), YARD_TABLE)
def test_the_papers_queries(cli, node, t0, satisfied, inactive):
    query = f"query muddy-yard {node} --t0 {t0} --t {satisfied}"
    assert "is active and satisfied." in cli(query).out
    expected = {"active": [t0, satisfied], "satisfied": [satisfied] * 2, "inactive": [inactive, 11]}
    assert {
        name: list(span.values()) for name, span in cli(query, "--json").json["timesets"].items()
    } == {name: span for name, span in expected.items() if span[0] <= span[1]}


def test_a_failed_rule_comes_with_its_reason_and_status_1(cli):
    Path("walk.json").write_text(json.dumps(MUDDY))
    output = cli("audit walk.json --rules muddy-yard")
    assert output.status == 1
    assert (
        "why: muddy at step 1 set it off; inside came at step 3, and wiped had not come."
        in output.out
    )
    assert ". x x ! ." in output.out
    assert (
        "step 3  wipe-first: the rule is broken: muddy at step 1"
        in cli("explain walk.json --rules muddy-yard").out
    )


@pytest.mark.parametrize("trip", FIRING_AT_35)
def test_explaining_step_35(cli, trip):
    command = f"explain autonomous-vehicle --trace {trip} --t 35"
    text, record = cli(command).out, cli(command, "--json").json
    fired = [
        record["rules"][o["rule"]]["formula"] for o in record["obligations"] if o["opened"] == 35
    ]
    assert fired == [str(parse(f"G({rule})")) for rule in FIRING_AT_35[trip]]
    assert text.count(": G(") == len(fired) + (trip == "trip-3")
    assert all(formula in text for formula in fired)
    assert ("`X change-left` is open since step 34" in text) == (trip == "trip-3")


@pytest.mark.parametrize("columns", [40, 80, 120])
def test_output_fits_the_terminal(cli, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    Path("long.json").write_text(json.dumps(MUDDY * 999 + [["路" * 70]]))
    for command in (
        "audit autonomous-vehicle",
        "audit autonomous-vehicle --trace trip-1",
        "audit long.json --rules muddy-yard",
        "explain long.json --rules muddy-yard",
        "check key-door",
        "simulate key-door",
    ):
        assert 30 < max(map(len, cli(command).out.splitlines())) <= columns


def test_users_text_stays_text(cli):
    label = "[bold]x\x1b[31m\x9b:smile:"
    Path("t.json").write_text(json.dumps([[label], []]))
    for command in (
        "audit t.json",
        "explain t.json --t 0",
        "query t.json 1 --t 0",
        "audit t.json t.json",
    ):
        out = cli(command, "--rule", f"[red]\x07: [] !'{label}'").out
        assert r"[bold]x\x1b[31m\x9b:smile:" in out
        assert out.replace("\n", "").isprintable()
    assert cli("audit t.json --json --rule", f"F '{label}'").out.isascii()
    assert "X[!] [] X a" in cli("audit t.json --rule 'X[!] [] X a'").err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("audit muddy-yrad", "did you mean 'muddy-yard'"),
        ("audit t.json", "no rule"),
        ("audit empty --rule a", "no whole trace"),
        ("audit muddy-yard --rule 'G !mudy'", "did you mean 'muddy'"),
        ("audit muddy-yard --rule 'G (a'", "\n  G (a\n    ^"),
        ("audit muddy-yard --jobs 0", "--jobs"),
        ("audit t.json --rule 'F a' --html ./t.json", "also uses that file"),
        ("audit . --rule 'F a' --html t.json", "will not write"),
        ("audit muddy-yard --html t.json", "will not write a report over"),
        ("audit muddy-yard --html no/such.html", "folder does not exist"),
        ("query muddy-yard 3.1 --t 2", "points of interest are: 2"),
        ("query muddy-yard 3.1 --t0 5 --t 2", "t0 <= t"),
        ("query muddy-yard 9 --t 2", "no rule '9'"),
        ("explain autonomous-vehicle", "--trace, such as 'trip-1', 'trip-2', 'trip-3'"),
        ("explain muddy-yard --t 12", "steps 0..11"),
        ("simulate sample-robot", "has no world"),
        ("simulate key-door --agent qlearning", "did you mean 'q-learning'"),
        ("simulate key-door --agent math:pi", "an agent has act"),
        ("simulate key-door --agent math:exp", "episode 0: an action is a number"),
        ("simulate key-door --log t.json", "not a plain episode log"),
        ("simulate key-door --log x --html x", "also uses that file"),
        ("check key-door --max-states 20", "--max-states"),
        ("scenarios yard", "choose from"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(cli, command, message):
    Path("t.json").write_text('[["a"]]')
    Path("empty").mkdir()
    output = cli(command)
    assert (output.status, output.out, Path("t.json").read_text()) == (2, "", '[["a"]]')
    assert message in output.err


def test_warnings_go_to_standard_error_and_causes_into_the_report(cli):
    Path("t.json").write_text('[["gas-low"]]')
    output = cli("audit t.json --json --rule 'G !gas_low' --rule gas-low --rule 'G !gas-lower'")
    assert output.json["unseen_labels"] == ["gas-lower", "gas_low"]
    assert "did you mean 'gas-low'?" in output.json["summary"]["1"]["undecided"][0]
    assert "write G(gas-low)" in output.json["summary"]["2"]["undecided"][0]
    assert output.err.count("warning: ") == output.err.count("'gas-lower' never occurs") == 1
    for twin in ("Muddy ", "muddy.", "\uff4duddy"):
        Path("t.json").write_text(json.dumps([["muddy"], ["wiped"], [twin]]))
        assert f"{twin!r} occurs too" in cli("audit t.json --rule 'G(muddy -> F wiped)'").out


def test_a_printed_scenario_is_one_to_start_from(cli):
    names = [line.split()[0] for line in cli("scenarios").out.splitlines() if line[0] != " "]
    assert len(names) == 6
    for name in names:
        Path("mine.toml").write_text(cli("scenarios", name).out)
        command = "simulate --json" if name == "cart-pole" else "audit --json"
        assert cli(command, "mine.toml") == cli(command, name)


@pytest.mark.parametrize(
    "agent",
    ["random", "q-learning", "value-iteration", "rule-keeping", "tests.cli.test_commands:wander"],
)
def test_the_same_seed_gives_the_same_bytes(cli, agent):
    command = f"simulate key-door --agent {agent} --episodes 20 --training 100 --json"
    first, second, other = (
        cli(command, "--seed", seed, "--log", n) for n, seed in enumerate((1, 1, 2))
    )
    assert first == second == cli("audit 0 --json") != other
    assert Path("0").read_bytes() == Path("1").read_bytes()
    outlook = cli("explain 0 --trace 3 --json").json["outlook"]
    for name, rule in first.json["traces"][3]["rules"].items():
        assert outlook[name][-1]["best"] == rule["holds"]
        assert (outlook[name][0]["agent"] is None) == (":" in agent)


def wander(observation):
    import random

    return random.randrange(4)


def test_the_yard_shows_a_high_return_and_a_broken_rule(cli):
    greedy, careful = (
        cli("simulate muddy-yard-grid --agent", a) for a in ("value-iteration", "rule-keeping")
    )
    assert (greedy.status, careful.status) == (1, 0)
    assert "mean return 11;" in greedy.out
    assert "mean return 9;" in careful.out


def test_a_changed_scenario_gives_no_outlook(cli):
    Path("s.toml").write_text((FROZEN / "ledge.toml").read_text())
    cli("simulate s.toml --episodes 1 --log log")
    assert "Choice or luck" in cli("explain log").out
    Path("s.toml").write_text(Path("s.toml").read_text().replace("0.2", "0.25"))
    output = cli("explain log")
    assert (output.status, "Choice or luck" in output.out, "has changed" in output.err) == (
        0,
        False,
        True,
    )


def test_checking_a_kripke_structure(cli):
    output = cli("check muddy-yard")
    assert output.status == 1
    assert "go-out: cannot be broken, may stay unfinished" in output.out
    assert "shortest breach: mud grass door\n  why: muddy at step 0 set it off" in output.out
    goals = cli("check muddy-yard --rule 'F washed' --rule 'G(muddy & inside -> X washed)'")
    assert (goals.status, "2: never triggers" in goals.out) == (0, True)


def test_a_minimal_conflict_is_named(cli):
    rules = ["muddy", "G outside", "F outside", "F inside", "G(inside -> F washed)"]
    record = cli("check muddy-yard --json", *(f"--rule={rule}" for rule in rules)).json
    assert record["together"]["conflict"] == ["2", "4", "5"]


def test_an_mdp_passes_only_if_the_worst_probability_is_exactly_1(cli):
    assert cli("check muddy-yard-grid --rule 'F outside' --rule 'G !impassable'").status == 0
    Path("s.toml").write_text(
        'initial = ["a"]\nterminal = ["b"]\n[rules]\nr = "F b"\n[states]\na = []\nb = ["b"]\n'
        "[actions.a]\ngo = { to = { a = 0.001, b = 0.999 } }"
    )
    output = cli("check s.toml --horizon 200")  # It fails with the chance 1e-600.
    assert (output.status, "may stay unfinished" in output.out) == (1, True)
    assert cli("check s.toml --horizon 2 --json").json["rules"]["r"]["probability"][
        "worst"
    ] == pytest.approx(1 - 1e-6, abs=1e-12)


def test_what_was_not_judged_is_said_on_standard_output(cli):
    Path("t.json").write_text('{"trace": [["a"]], "ended": "interrupted"}')
    output = cli("audit t.json --rule 'F !a'")
    assert (output.status, "is undecided: no trace counts" in output.out) == (1, True)
    cli("simulate key-door --episodes 3 --log log")
    Path("log").write_text(Path("log").read_text()[:-9])
    assert "Not counted: 1 episode cut off" in cli("audit log").out
    assert cli("audit log --json").json["cut_off"] == 1
    assert "and never holds" in cli("check muddy-yard --rule 'F(washed & muddy)'").out
    assert "wash-up: never triggers" in cli("check muddy-yard-grid --horizon 3").out


@pytest.mark.parametrize("table", ["a,b\n0,1\n", "episode,a,b\nx,0,1\ny,0,1\n"])
@pytest.mark.parametrize(
    ("rules", "headline"),
    [
        (["G(a -> b)"], "the rule never triggered"),
        (["G(b -> !a)"], "the rule holds"),
        (["G(a -> b)", "F b"], "1 rule holds, and 1 never triggered"),
        (["G(a -> b)", "F a"], "1 of 2 rules fails, and 1 never triggered"),
        (["G(a -> b)", "G(a -> !b)"], "all 2 rules never triggered"),
    ],
)
def test_the_headline_does_not_pass_an_untested_rule_off_as_held(
    cli, tmp_path, table, rules, headline
):
    (tmp_path / "t.csv").write_text(table)
    output = cli("audit t.csv", *(f"--rule={rule}" for rule in rules))
    assert output.out.splitlines()[0].endswith(f"; {headline}")


def test_the_help_gives_each_commands_summary_whole(cli):
    commands = cli("--help").out.partition("Commands:")[2]
    assert "each rule fails." in " ".join(commands.split())
    assert "..." not in commands
