"""`diagnose` counts each run once, looks for the rarer outcome, and shows lengths and returns."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from rsa_sim import Trace, diagnose
from rsa_sim.engine.trace import data_of

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")

MORE = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))
SAFE = {"safe": "G !crash"}


def episode(fails, source=None, **conditions):
    trace = Trace([["crash"] * bool(fails)], labels=["crash"], conditions=conditions)
    vars(data_of(trace)).update(source or {})
    return trace


def training_runs(draw, chance, kind="file", runs=10, episodes=30):
    """`chance` gives the chance of a failure from the run's luck, its `lr` and the wind."""
    return [
        episode(draw.random() < chance(luck, lr, wind), {kind: f"run{run}"}, lr=lr, wind=wind)
        for run, (luck, lr) in enumerate(
            zip(draw.random(runs), draw.permutation(runs).tolist(), strict=True)
        )
        for wind in draw.random(episodes).tolist()
    ]


def names(traces):
    return [bound.name for bound in diagnose(SAFE, traces)["safe"].where or []]


@pytest.mark.parametrize("kind", ["file", "agent"])
def test_an_idle_learning_rate_seldom_gives_a_region(kind):
    draw = np.random.default_rng(0)
    runs = 80 * MORE
    alarms = sum(
        bool(names(training_runs(draw, lambda luck, *_: 0.6 * luck, kind))) for _ in range(runs)
    )
    print(f"{alarms} false regions in {runs} runs")
    assert alarms <= 0.05 * runs


def test_real_effects_are_still_found_among_runs():
    draw = np.random.default_rng(1)
    for _ in range(5):
        windy = training_runs(draw, lambda luck, _, wind: 0.2 * luck + 0.7 * (wind > 0.6))
        assert names(windy) == ["wind"]
        hasty = training_runs(draw, lambda luck, lr, _: 0.2 * luck + 0.7 * (lr > 4))
        assert names(hasty) == ["lr"]


def test_two_runs_show_nothing_of_what_sets_them_apart():
    traces = training_runs(np.random.default_rng(0), lambda _, lr, __: lr, runs=2)
    found = diagnose(SAFE, traces)
    assert found["safe"].where is None
    assert "counts once for a feature that is constant within it" in str(found)


def test_files_of_one_episode_are_not_runs():
    traces = [episode(n >= 40, {"file": str(n)}, wind=n) for n in range(60)]
    assert diagnose(SAFE, traces)["safe"].p < 1e-6


def test_the_few_episodes_that_hold_are_a_region_too():
    grounds = 9 * ["tarmac"] + 47 * ["ice", "mud", "sand"]
    traces = [episode(ground != "tarmac", ground=ground) for ground in grounds]
    found = [diagnose(SAFE, traces, seed=seed) for seed in range(20)]
    assert all(each["safe"].where == [("ground", "==", "tarmac")] for each in found)
    safe = found[0]["safe"]
    assert (safe.outcome, safe.inside.failures) == ("holds", 0)
    assert safe.outside.failures == safe.outside.traces
    assert 'with ground == "tarmac" it fails in only 0 of' in str(found[0])


def test_a_region_of_failures_is_preferred_where_it_says_the_same():
    safe = diagnose(SAFE, [episode(n >= 30, wind=n) for n in range(150)])["safe"]
    assert (safe.outcome, safe.where[0].relation) == ("fails", ">")


@pytest.mark.parametrize("chance", [0.6, 0.94])
def test_looking_for_both_outcomes_keeps_false_regions_rare(chance):
    draw = np.random.default_rng(2)
    runs = 80 * MORE

    def traces():
        for luck, x, y, ground in draw.random((150, 4)).tolist():
            yield episode(luck < chance, x=x, y=y, ground="abcd"[int(4 * ground)])

    alarms = sum(bool(names(traces())) for _ in range(runs))
    print(f"{alarms} false regions in {runs} runs")
    assert alarms <= 0.05 * runs


def test_agents_that_fail_together_are_one_draw():
    draw = np.random.default_rng(3)
    runs = 80 * MORE

    def traces():
        for number, (luck, x, y) in enumerate(draw.random((24, 3)).tolist()):
            for _ in range(8):
                yield episode(luck < 0.5, {"joint_episode": str(number)}, x=x, y=y)

    alarms = sum(bool(names(traces())) for _ in range(runs))
    print(f"{alarms} false regions in {runs} runs")
    assert alarms <= 0.05 * runs


def test_searched_episodes_make_no_region():
    fair = [episode(n % 10 == 0, wind=n / 10) for n in range(100)]
    searched = [episode(True, {"is_searched": True}, wind=9 + n / 60) for n in range(60)]
    safe = diagnose(SAFE, fair + searched)["safe"]
    assert (safe.traces, safe.failures, safe.where) == (100, 10, None)


def test_a_region_comes_with_its_lengths_and_returns(cli):
    with open("run.jsonl", "w") as file:
        for wind in range(80):
            steps = 30 * [[]] + [["crash"]] if wind > 50 else 5 * [[]]
            line = {"format": "rsa-sim-log/1", "trace": steps, "return": 2 * len(steps)}
            print(json.dumps(line | {"conditions": {"wind": wind // 17}}), file=file)
    command = "diagnose run.jsonl --rule 'G !crash'"
    found = cli(command, "--json").json["rules"]["1"]
    assert found["mean_length"] == {"inside": 31, "outside": 5}
    assert found["mean_return"] == {"inside": 62, "outside": 10}
    text = " ".join(cli(command, "--html", "d.html").out.split())
    for shown in (text, Path("d.html").read_text()):
        assert "mean length is 31 there and 5 elsewhere, and the mean return 62 and 10" in shown
        assert "shorter" in shown


def test_an_undecided_rule_is_not_said_to_hold():
    found = diagnose("x < 2", 5 * [[{"x": 1.5}, {"x": 2.5}]])
    assert found["1"].undecided
    assert "is undecided" in str(found)
    assert "G[0,0]" in str(found)


def test_the_command_takes_each_log_of_a_folder_for_a_run(cli):
    """One run of ten is bad, which is no evidence about its learning rate."""
    Path("runs").mkdir()
    for run in range(10):
        with open(f"runs/{run}.jsonl", "w") as file:
            for number in range(30):
                line = {"format": "rsa-sim-log/1", "writer": f"w{run}", "episode": number}
                steps = [["crash"] * (run == 9)]
                print(json.dumps(line | {"trace": steps, "conditions": {"lr": run}}), file=file)
    found = cli("diagnose runs --rule 'G !crash' --json").json["rules"]["1"]
    assert (found["failures"], found["where"]) == (30, None)
