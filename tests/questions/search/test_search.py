"""`search`: what it finds is a real failure, eased, logged and the same on any workers."""

import json
import os
import shlex
import statistics
import warnings
from itertools import count
from pathlib import Path
from random import Random

import gymnasium
import numpy as np
import pytest

import rsa_sim
from rsa_sim import RsaError, RsaWarning, Trace, assess, read_traces, search
from rsa_sim.envs import replay
from rsa_sim.questions.search.result import details_of
from rsa_sim.questions.search.scores import scores_of
from rsa_sim.questions.search.strategy import Strategy
from rsa_sim.report.search import search_record

HERE = __name__
VARY = {"wind": (0, 10), "load": (0, 10)}
OPTIONS = f"--agent {HERE}:idle --vary wind=0..10 --vary load=0..10"


class Mast(gymnasium.Env):
    """It sways by `wind`, and by up to 1 more by chance. `load` only moves obs[1]."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, wind, load):
        self.wind, self.load = wind, load

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.gust = self.np_random.random()
        return np.zeros(2), {"labels": ["calm"]}

    def step(self, action):
        return np.array([self.wind + self.gust, self.load]), 0.0, False, False, {"labels": []}


def mast(wind=2.0, load=3.0):
    return gymnasium.wrappers.TimeLimit(Mast(wind, load), 3)


def unseeded_mast(wind=2.0):
    def noisy(obs):
        return obs + int.from_bytes(os.urandom(2)) / 2**16

    return gymnasium.wrappers.TransformObservation(mast(wind), noisy, None)


def idle(obs):
    return 0


def stopping(error):
    """An agent that raises `error` at its 100th action, which is in the 34th episode."""
    actions = count(1)

    def act(obs):
        if next(actions) == 100:
            raise error
        return 0

    return act


def gust(seed):
    return gymnasium.utils.seeding.np_random(seed)[0].random()


def test_a_rare_failure_is_found_and_eased_to_its_threshold():
    # At random, wind + gust passes 10.8 once in 500 episodes.
    found = search(mast, idle, rules={"steady": "G(obs[0] < 10.8)"}, vary=VARY, budget=300)
    rule = found["steady"]
    assert found
    assert rule.after < found.episodes < 150
    assert rule.conditions["load"] == 3
    assert 10.8 <= rule.conditions["wind"] + gust(rule.seed) < 10.8 + 8 / 50
    again = assess("G(obs[0] < 10.8)", rule.trace)["1"]
    assert (False, rule.margin, rule.step) == (again.holds, again.margin, again.step)
    assert rule.why == str(again.why())
    assert "load = 3 (as usual)" in str(found)
    assert "(usually 2)" in str(found)
    assert found.records()[0]["wind"] == rule.conditions["wind"]


def test_several_rules_and_a_nearest_miss_that_claims_nothing(tmp_path):
    rules = {"steady": "G(obs[0] < 9)", "light": "G(obs[1] < 9.9)", "safe": "G(obs[0] < 12)"}
    found = search(mast, idle, rules=rules, vary=VARY, budget=120, log=tmp_path / "found.jsonl")
    assert [rule.found for rule in found.values()] == [True, True, False]
    assert found.episodes == 120
    assert (found["light"].conditions["wind"], found["steady"].conditions["load"]) == (2, 3)
    safe = found["safe"]
    assert safe.after is None
    assert 1 < safe.margin < 1.2
    assert safe.margin == details_of(found).courses["safe"].least[-1][1]
    assert "proves nothing" in str(found)
    logged = list(read_traces(tmp_path / "found.jsonl"))
    firsts = {str(found[name].after - 1) for name in ("steady", "light")}
    lasts = {rule.trace.name for rule in found.values()}
    assert lasts <= {trace.name for trace in logged}
    numbers = firsts | {name.partition("/")[2] for name in lasts}
    assert sorted(trace.name.partition("/")[2] for trace in logged) == sorted(numbers)
    tallies = rsa_sim.audit(None, logged).values()
    assert {(t.searched, t.rate) for t in tallies} == {(len(logged), None)}


@pytest.mark.parametrize("budget", [1, 2, 5, 9, 14])
def test_the_budget_holds_easing_too_and_conditions_stay_within_their_choices(budget):
    made = []

    def counted_mast(wind=2.0, load=3.0):
        made.append((wind, load))
        return mast(wind, load)

    vary = {"wind": (4, 10), "load": [1, 5, 7.5]}
    found = search(counted_mast, idle, rules="G(obs[0] < 4.9)", vary=vary, budget=budget)
    assert found.episodes <= budget
    assert all(4 <= wind <= 10 and load in vary["load"] for wind, load in made)
    assert ("budget ran out" in str(found)) == (budget < 9)


def test_easing_stops_at_the_allowed_value_nearest_to_the_usual_one():
    vary = {"wind": (4, 10), "load": [9, 4, 6, 8, 7, 5]}
    found = search(mast, idle, rules="G(obs[0] < 1 | obs[1] < 5.5)", vary=vary)
    assert found["1"].conditions == {"wind": 4, "load": 6}
    assert "wind = 4 (the nearest to the usual 2)" in str(found)


def test_a_failure_is_a_verdict_whatever_the_margin():
    rules = {"holds": "G(obs[1] <= 3)", "fails": "G(obs[1] < 3)"}
    with pytest.warns(RsaWarning, match="same in every episode"):
        found = search(mast, idle, rules=rules, vary={"wind": (0, 1)}, budget=10)
    assert [(rule.found, rule.margin) for rule in found.values()] == [(False, 0), (True, 0)]
    assert [rule.after for rule in found.values()] == [None, 1]


@pytest.mark.parametrize(
    "rule",
    ["G(down -> speed < 1)", "G(down > 0 -> speed < 1)", "G(down > 0.5 -> speed < 1)", "G !hard"],
)
def test_ties_are_broken_where_a_trigger_is_a_flag(rule):
    def score(speed, touches):
        trace = Trace.from_columns({"speed": [3, 2, speed], "down": [0, 0, touches]})
        return scores_of(assess(rule, trace, define={"hard": "down & speed >= 1"}))["1"]

    assert score(0.4, 1) < score(0.2, 1) < score(0.2, 0)


def test_a_rule_with_no_margin_follows_the_others():
    rules = {"stands": "G(max(obs[0], 10.8) == 10.8)", "steady": "G(obs[0] < 9)"}
    with pytest.warns(RsaWarning, match="only the other rules' margins"):
        found = [search(mast, idle, rules=rules, vary=VARY, budget=120, seed=n) for n in range(3)]
    assert [(each["stands"].found, each["stands"].margin) for each in found] == 3 * [(True, None)]


def first_failure(margin, seed, choices):
    strategy, episodes = Strategy(choices, count(seed * 10**6), seed), 0
    while episodes < 1000:
        for trial in strategy.propose(["rule"], 4):
            episodes += 1
            if (score := margin(Random(trial.seed).random(), **trial.conditions)) < 0:
                return episodes
            strategy.learn(trial, {"rule": (score,)})
    return episodes


def test_it_beats_random_draws_where_conditions_matter_and_loses_little_where_not():
    def near_a_point(chance, wind, load):  # It fails once in 500 episodes.
        return np.hypot(wind - 7, load - 4) - 0.437 * chance

    assert statistics.median(first_failure(near_a_point, n, VARY) for n in range(20)) < 346 / 4

    def by_chance(chance, **conditions):
        return chance - 0.01

    for seed in range(20):  # With nothing to choose, it gets the same seeds in turn.
        assert first_failure(by_chance, seed, VARY) <= first_failure(by_chance, seed, {}) + 8


@pytest.mark.parametrize(
    ("rule", "vary", "cause"),
    [
        ("G(obs[0] < 2.9)", None, "nothing is varied"),
        ("G !(obs[1] == 5)", {"load": [3, 5]}, "no margin"),
    ],
)
def test_it_works_unguided_and_says_so(rule, vary, cause):
    with pytest.warns(RsaWarning, match=f"{cause}.*no better than random draws"):
        found = search(mast, idle, rules=rule, vary=vary, budget=100)
    assert found["1"].found
    assert "drawn at random" in str(found)
    with warnings.catch_warnings(action="ignore"):
        assert search(mast, idle, rules=rule, vary=vary, budget=100).warnings == found.warnings


def test_it_says_so_if_a_margin_never_moved():
    with pytest.warns(RsaWarning, match="same in every episode.*no better than random draws"):
        search(mast, idle, rules="G(obs[1] < 4)", vary={"wind": (0, 10)}, budget=9)


def test_a_misspelt_label_is_no_silent_pass():
    with pytest.warns(RsaWarning) as given:
        assert not search(mast, idle, rules="G !crsh", vary=VARY, budget=3)
    assert any("'crsh' never occurs" in str(warning.message) for warning in given)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError()])
def test_an_error_leaves_what_was_found_in_the_log(error, tmp_path):
    rules, log = {"steady": "G(obs[0] < 5)", "safe": "G(obs[0] < 12)"}, tmp_path / "found.jsonl"
    with pytest.raises((KeyboardInterrupt, RsaError)) as stop:
        search(mast, stopping(error), rules=rules, vary=VARY, log=log)
    assert "a failure of 'steady'" in stop.value.__notes__[0]
    lines = list(map(json.loads, log.read_text().splitlines()))
    assert all(line["searched"] for line in lines)
    assert any(not line["rules"]["steady"]["holds"] for line in lines)


@pytest.mark.parametrize(
    "command",
    [
        f"{HERE}:mast {OPTIONS} --rule 'G(obs[0] < 9)' --rule 'F(obs[1] > 2)'",
        "Pendulum-v1 --agent random --horizon 20 --vary g=2..20 --vary options.y_init=0..4 "
        "--rule 'G(abs(obs[2]) < 7.5)'",
        "muddy-yard --agent random",
    ],
)
def test_each_failure_replays_as_printed_and_fails_again(cli, command):
    ran = cli(f"search {command} --budget 60 --log 'my log.jsonl'")
    found = cli(f"search {command} --budget 60 --json").json
    assert ran.status == 1
    commands = [line.strip() for line in ran.out.splitlines() if "rsa-sim replay" in line]
    failures = {name: rule for name, rule in found["rules"].items() if rule["found"]}
    assert failures
    for printed, (name, rule) in zip(commands, failures.items(), strict=False):
        assert rule["trace"] in shlex.split(printed)
        assert "the same as the log" in cli(printed.removeprefix("rsa-sim ")).out
        again = cli("explain 'my log.jsonl' --json --trace", rule["trace"]).json["rules"][name]
        assert (again["holds"], again["step"], again["why"]) == (False, rule["step"], rule["why"])
    assert len(commands) >= len(failures)


def test_a_failure_that_does_not_replay_gets_a_warning_and_no_command(cli):
    ran = cli(f"search {HERE}:unseeded_mast --agent random --rule 'G(obs[0] < 1)' --log f.jsonl")
    assert "not in a way that replays" in ran.err
    assert "rsa-sim replay" not in ran.out


def test_an_env_that_no_command_can_name_replays_in_python(tmp_path):
    log = tmp_path / "found.jsonl"
    found = search(
        lambda wind: mast(wind), idle, rules="G(obs[0] < 9)", vary={"wind": (0, 10)}, log=log
    )
    assert "rsa-sim replay" not in str(found)
    steps = replay(next(read_traces(log)), mast(**found["1"].conditions))
    assert max(step.obs[0] for step in steps) >= 9


def test_workers_and_the_function_give_the_commands_result(cli, need):
    rules = {"1": "G(obs[0] < 10.5)", "2": "G(obs[1] < 11)"}
    command = f"search {HERE}:mast {OPTIONS} --budget 60 --json"
    command += "".join(f" --rule '{rule}'" for rule in rules.values())
    alone = cli(f"{command} --log alone.jsonl")
    assert cli(f"{command} --log jobs.jsonl --jobs 2") == alone
    assert Path("jobs.jsonl").read_bytes() == Path("alone.jsonl").read_bytes()
    found = search(f"{HERE}:mast", f"{HERE}:idle", rules=rules, vary=VARY, budget=60)
    assert search_record(found) == alone.json

    command = (
        "search muddy-yard --agent random --budget 60 --rule 'G true' --rule 'G !muddy' --json"
    )
    with need("distributed").LocalCluster(
        n_workers=2, processes=False, dashboard_address=None, protocol="tcp", host="127.0.0.1"
    ) as cluster:
        assert cli(f"{command} --dask {cluster.scheduler_address}").out == cli(command).out


def test_no_failure_exits_0(cli):
    ran = cli(f"search {HERE}:mast {OPTIONS} --budget 8 --rule 'G(obs[0] < 12)'")
    assert (ran.status, ran.err) == (0, "")
    assert "found no failure in 8 episodes" in ran.out
    ran = cli(f"search {HERE}:mast {OPTIONS} --budget 8 --rule 'G(obs[0] < 12)' --horizon 2")
    assert "(episodes stop at step 2 of the env's own limit of 3)" in ran.out


@pytest.mark.parametrize(
    "options",
    [
        "--log no/f.jsonl",
        "--html no/f.html",
        "--log a --html a",
        "--log r.txt",
        "--budget 0",
        "--budget 999999999",
    ],
)
def test_bad_options_are_refused_before_any_episode(cli, options):
    Path("r.txt").write_text("G(obs[0] < 1)\n")
    ran = cli(f"search {HERE}:mast --agent {HERE}:gust --vary wind=0..9 --rules r.txt {options}")
    assert ran.status == 2
    assert "episode 0" not in ran.err  # This agent would raise in it.


@pytest.mark.parametrize("budget", [0, 2.5, True, "9", 10**9])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(RsaError, match="budget"):
        search(mast, idle, rules="G true", budget=budget)
