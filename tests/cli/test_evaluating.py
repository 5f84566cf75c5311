"""--require, --last and compare."""

import json
from pathlib import Path

import gymnasium as gym
import pytest

from rsa_sim.envs import AuditRules

RULES = {"slow": "G !fast", "stops": "F stop"}


def log(name, speeds, limit=2, rules=RULES, **more):
    """An episode for each top speed."""
    common = {
        "format": "rsa-sim-log/1",
        "ended": "terminated",
        "labels": ["stop"],
        "trace": [[], [], [], ["stop"]],
        "define": {"fast": f"speed > {limit}"},
        "rules": {name: {"formula": formula} for name, formula in rules.items()},
    }
    with open(name, "a") as file:
        for number, top in enumerate(speeds):
            line = common | {"episode": number, "signals": {"speed": [top, 0.5, top, top]}} | more
            print(json.dumps(line), file=file)


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("", 1, "1 of 2 rules fails"),
        ("--require 0.9", 0, "all 2 rules pass"),
        ("--require slow=90%", 0, "stops passes: it holds on every trace"),
        ("--require slow=.9 --require 1", 0, "reaches the required 90%"),
        ("--require 1=0.95", 1, "it would pass with about 204 traces"),
        ("--require slow=99.9%", 1, "is below the required 99.9%"),
        ("--require stops=0.5", 1, "slow falls short: it must hold on every trace"),
        ("--require stops=0.5 --require slow=0.999 --only stops", 0, "the rule passes"),
        ("--require 0.5 --rule 'G(speed > 9 -> stop)'", 1, "undecided: no trace set it off"),
        ("--require 0.95 --trace 50", 1, "would pass with about 72 traces"),
    ],
)
def test_the_exit_status_follows_the_requirements(cli, flags, status, said):
    log("run.jsonl", 2 * [3] + 98 * [1.5])
    result = cli(f"audit run.jsonl {flags}")
    assert result.status == status
    assert said in result.out
    assert cli(f"audit run.jsonl {flags} --json").json["passes"] is (status == 0)


@pytest.mark.parametrize("rate", ["95", "0", "0%", "101%", "nan", "", "slow=", "slow", "slw=0.9"])
def test_bad_requirements(cli, rate):
    log("run.jsonl", [1.5])
    result = cli("audit run.jsonl --require", rate)
    assert (result.status, result.out) == (2, "")
    assert "did you mean 'slow'" in result.err if "slw" in rate else "95%" in result.err


def test_simulate_takes_requirements_from_a_flag_or_a_file(cli):
    command = "simulate key-door --only key-first"
    assert [cli(f"{command} {flag}").status for flag in ("", "--require 0.7")] == [1, 0]
    Path("r.toml").write_text('[rules]\nkey-first = { formula = "!door W key", require = 0.7 }')
    assert cli(f"{command} --rules r.toml").status == 0
    assert cli(f"{command} --rules r.toml --require 0.999").status == 1


def test_lapses_and_margins_in_the_json_and_the_table(cli):
    log("run.jsonl", [3, 1.5, "inf"])
    found = cli("audit run.jsonl --json").json
    slow, stops = found["summary"].values()
    assert (slow["lapses"], slow["lapse_steps"], slow["margin"]) == (4, 6, "-inf")
    assert (stops["lapses"], stops["required"], stops["margin"]) == (0, None, None)
    assert [trace["rules"]["slow"]["lapses"] for trace in found["traces"]] == [2, 0, 2]
    header, row = cli("audit run.jsonl").out.splitlines()[2:4]
    assert (header.split()[-3:], row.split()[-2:]) == (["lapses", "least", "margin"], ["4", "-inf"])


def test_last_takes_the_end_of_each_source(cli):
    for name in ("a.jsonl", "b.jsonl"):
        log(name, [3, 3, 1.5, 1.5])
    log("b.jsonl", [1.5], ended="interrupted")
    found = cli("audit a.jsonl b.jsonl --last 2 --json")
    names = [trace["name"] for trace in found.json["traces"]]
    assert [name[0] + name[-1] for name in names] == ["a2", "a3", "b2", "b3", "b0"]
    assert found.status == 0
    assert cli("audit a.jsonl --last 3").status == 1
    assert [cli(f"audit a.jsonl --last {bad}").status for bad in ("0", "1 --trace 1")] == [2, 2]


def test_compare(cli):
    log("old.jsonl", 4 * [3] + 36 * [1.5])
    log("new.jsonl", 21 * [3] + 19 * [1.5], limit=9, rules={"other": "F stop"})
    found = cli("compare old.jsonl new.jsonl --json")
    slow = found.json["rules"]["slow"]
    assert (found.status, found.json["worse"], found.json["warnings"]) == (1, ["slow"], [])
    assert slow["baseline"] == cli("audit old.jsonl --json").json["summary"]["slow"]
    assert (slow["candidate"]["kept"], slow["verdict"]) == (19, "worse")
    assert [slow["difference"], *slow["interval"]] == pytest.approx(
        [-0.425, -0.58, -0.23], abs=0.01
    )
    text = cli("compare old.jsonl new.jsonl").out
    assert "1 of 2 rules got worse" in text
    assert "slow fails on 21 traces of the candidate:\n  0, broken at step 0" in text
    for flags in ("--define 'fast = speed > 5'", "--only stops", "--last 19", "--rule 'F stop'"):
        result = cli(f"compare old.jsonl new.jsonl {flags}")
        assert result.status == 0
        assert "no clear change" in result.out
    better = cli("compare new.jsonl old.jsonl --rule 'G(speed < 2)'")
    assert better.status == 0
    assert "the rule got better" in better.out


def test_compare_names_the_side_at_fault(cli):
    log("old.jsonl", [1.5, 3])
    log("bare.jsonl", [1.5], signals={}, define={})
    log("cut.jsonl", [1.5], ended="interrupted")
    log("gap.jsonl", [None])
    log("found.jsonl", [1.5])
    log("found.jsonl", [3], searched=True)
    log("mixed.jsonl", [1.5])
    log("mixed.jsonl", [1.5], limit=3)
    for sides, said in [
        ("old.jsonl bare.jsonl", "error: candidate: "),
        ("old.jsonl cut.jsonl", "no trace of the candidate counts"),
        ("found.jsonl old.jsonl --strict", "warning: baseline: "),
        ("mixed.jsonl old.jsonl", "differ in their rules or definitions"),
        ("old.jsonl gap.jsonl --html gap.jsonl", "gap.jsonl"),
    ]:
        result = cli(f"compare {sides}")
        assert result.status == 2
        assert said in result.err
    assert cli("compare mixed.jsonl old.jsonl --last 1").status == 0


def test_workers_change_nothing(cli):
    log(
        "old.jsonl", [1 + number % 13 / 10 for number in range(300)], padding=9000 * " "
    )  # Several pieces.
    log("new.jsonl", [1.5, 3])
    for command in ("audit old.jsonl --require 0.8 --last 290", "compare old.jsonl new.jsonl"):
        assert cli(f"{command} --json --jobs 2")[:2] == cli(f"{command} --json")[:2]


def test_one_good_trace_does_not_read_as_a_pass(cli):
    log("run.jsonl", [1.5])
    headline = "all 2 rules hold, which is not enough for the required rates"
    result = cli("audit run.jsonl --require 0.9 --html page.html")
    assert (result.status, headline in " ".join(result.out.split())) == (1, True)
    assert f'overall undecided">{headline}<' in Path("page.html").read_text()
    assert "not enough" not in cli("audit run.jsonl --require 1").out


def test_a_rules_number_does_not_read_as_a_count(cli):
    log("run.jsonl", [1.5, 3])
    said = cli("audit run.jsonl --rule 'G !fast' --require 0.5").out
    assert "Rule 1 fails on 1 trace" in said
    assert "Rule 1 is undecided" in said


def test_a_run_that_is_logged_twice_is_no_new_evidence(cli):
    for seed, name in ((0, "twice"), (0, "twice"), (0, "apart"), (1, "apart")):
        cli(f"simulate cart-pole --episodes 20 --only centred --seed {seed} --log {name}.jsonl")
    for command in ("audit --require 0.9", "compare apart.jsonl"):
        assert cli(f"{command} apart.jsonl --strict").status == 0
    assert cli("audit --require 0.9 twice.jsonl --json").json["summary"]["centred"]["kept"] == 20
    compared = cli("compare apart.jsonl twice.jsonl --json").json["rules"]["centred"]
    assert compared["candidate"]["kept"] == 20
    assert not cli("audit twice.jsonl").err


@pytest.mark.parametrize(
    ("seeds", "copies"),
    [([7] * 40, 39), ([*range(20)] * 2, 20), ([*range(39), 0], 0), ([7] + [None] * 39, 0)],
)
def test_episodes_that_repeat_a_seed_are_no_new_evidence(cli, seeds, copies):
    with AuditRules(gym.make("CartPole-v1"), "G(abs(obs[0]) < 2)", log="run.jsonl") as env:
        for seed in seeds:
            env.reset(seed=seed)
            while not any(env.step(0)[2:4]):
                pass
    assert not cli("audit run.jsonl").err
    for command in ("audit --require 0.9", "audit --require 0.9 --jobs 2", "compare run.jsonl"):
        report = cli(f"{command} run.jsonl --json").json
        said = report["summary" if "summary" in report else "rules"]["1"]["undecided"]
        found = [warning for warning in said if "come again" in warning]
        assert bool(found) == bool(copies)
        assert all(f"in {copies} of 40 episodes" in warning for warning in found)


def test_different_traces_with_one_name_can_each_be_chosen(cli):
    for top in (1.5, 1.5, 3):
        log("run.jsonl", [top], writer="w")
    assert "'w/0#1', 'w/0#2'\n" in cli("audit run.jsonl --trace 0").err
    assert [cli("audit run.jsonl --trace", f"w/0#{n}").status for n in (1, 2, 3)] == [0, 1, 2]
