"""`stress` as users call it: its tolerances, refusals and outputs, on any workers."""

import csv
import json
import shlex
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pytest

from rsa_sim import RsaError, read_traces, simulate, stress
from rsa_sim.report.stress import stress_record

HERE = __name__
STILL = {"still": "G(obs[0] < 5)"}
COMMAND = f"stress Mast-v0 --env {HERE}:mast --agent {HERE}:idle --rule 'still: G(obs[0] < 5)'"


class Mast(gymnasium.Env):
    """It sways by `wind` and `load`, and by up to 1 more by chance. Past 20 it snaps at once."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, wind, load):
        self.sway = abs(wind) + load
        self.colour = 1.0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(2), {"labels": []}

    def step(self, action):
        sway = self.sway + self.np_random.random()
        labels = ["Creak"] if sway > 3 else []
        obs = np.array([sway, np.nan if sway > 10 else 0.0])
        return obs, 1.0, bool(sway > 20), False, {"labels": labels}


def mast(wind=0.0, load=0.0, paint=1, steps=1):
    return gymnasium.wrappers.TimeLimit(Mast(wind, load), steps)


def idle(obs):
    return 0


def balance(obs):
    return int(obs[2] + 0.3 * obs[3] > 0)


def stressed(levels, rules=STILL, **more):
    return stress(mast, idle, rules=rules, levels=levels, **more)


def test_levels_on_both_sides_make_two_ladders_that_stop_at_the_first_that_does_not_pass():
    result = stressed({"wind": [6, 1, 0, 4, 7, -9, -1, 1]})
    up, down = result.rules["still"].ladders
    assert (up.direction, up.tolerance, up.untried) == ("up", 4, [7])
    assert (down.direction, down.tolerance) == ("down", -1)
    counts = [(level.value, level.verdict, level.traces, level.failures) for level in up.levels]
    assert counts == [(1, "passes", 50, 0), (4, "passes", 50, 0), (6, "short", 11, 11)]
    assert result.episodes == 4 * 50 + 2 * 11
    assert result["still"].undisturbed.passes
    assert not result
    assert stressed({"wind": [1, 4]})
    assert stressed({"wind": [6]})["still"].ladders[0].tolerance is None


def test_a_level_has_the_first_episodes_of_a_simulation_with_the_other_conditions():
    vary = {"load": (0, 0.1), "wind": (0, 30)}
    result = stressed({"wind": [4.04]}, vary=vary, seed=3)
    (level,) = result["still"].ladders[0].levels
    vary["wind"] = [4.04]
    tally = simulate(mast, idle, rules=STILL, vary=vary, seed=3, episodes=level.traces)["still"]
    assert (level.failures, level.verdict) == (tally.broken, "undecided")
    assert "it is not shown to pass with higher wind" in str(result)
    assert "undisturbed episodes have these conditions: load." in str(result)


def test_each_rule_has_its_own_rate_and_goes_as_far_as_it_passes():
    rules = STILL | {"loose": "G(obs[0] < 5)", "never": "G(obs[0] < 0.5)"}
    result = stressed({"wind": [4.2, 6]}, rules, require={"loose": 0.5})
    assert [rule.required for rule in result.values()] == [0.9, 0.5, 0.9]
    assert [result[name].ladders[0].tolerance for name in ("still", "loose")] == [None, 4.2]
    assert (result["never"].ladders, result["never"].verdict) == ([], "short")
    assert "never does not pass undisturbed; it is most sensitive to higher wind" in str(result)


def test_a_high_rate_gets_more_episodes():
    """With at most 1,000 in place of 200, it takes 9 failures to give up, and not just one."""
    first = stressed({"wind": [1]}, "G(obs[0] < 0)", require=0.98)["1"].undisturbed
    assert (first.verdict, first.traces) == ("short", 9)


def test_a_missing_value_is_no_pass():
    (level,) = stressed({"wind": [11]}, "G !(obs[1] > 1)")["1"].ladders[0].levels
    assert (level.passes, level.unsure) == (False, 11)


def test_a_rule_that_nothing_sets_off_is_no_pass():
    result = stressed({"wind": [1]}, "G(obs[0] > 9 -> obs[1] < 1)")
    assert (result.passes, result["1"].verdict, result["1"].ladders) == (False, "undecided", [])
    assert "never triggered" in str(result)


@pytest.mark.parametrize("rule", ["obs[0] < 5", "G !creak"])
def test_a_cause_withholds_every_pass_even_if_it_shows_only_under_a_disturbance(rule):
    result = stressed({"wind": [1, 4]}, STILL | {"doubted": rule})
    doubted = result["doubted"]
    assert (doubted.passes, doubted.undisturbed.passes, doubted.ladders) == (False, False, [])
    assert doubted.undecided[0] in str(result)
    assert result["still"].passes


def test_episodes_that_end_before_the_window_opens_do_not_count():
    result = stressed({"wind": [30]}, "G[2,](obs[0] < 50)", vary={"steps": 3})
    (level,) = result["1"].ladders[0].levels
    assert (level.passes, level.traces) == (False, 0)
    assert f"{level.too_short} episodes ended before the rule's window opened" in str(result)


def test_a_window_in_seconds_opens_by_the_clock_of_each_level():
    """With long steps the pole falls before step 5, where the window usually opens."""
    rules = "G[0.1s,] !terminated"
    result = stress("CartPole-v1", balance, rules=rules, levels={"attr.tau": [0.5]}, horizon=6)
    (level,) = result["1"].ladders[0].levels
    assert (level.traces, level.failures, level.too_short) == (11, 11, 0)


def test_failures_at_different_levels_have_different_names_with_no_log():
    ladders = stressed({"wind": [7, -7], "load": [7]})["still"].ladders
    assert len({ladder.levels[0].failure.trace.name for ladder in ladders}) == 3


def test_a_pass_on_shorter_episodes_is_pointed_out():
    result = stressed({"wind": [30]}, "G(obs[0] < 50)", vary={"steps": 3})
    assert "wind=30 are shorter than those of the undisturbed run: 2 steps" in str(result)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"levels": {"paint": [2]}}, "'paint' up from 1 changed nothing"),
        ({"levels": {"attr.colour": [2]}}, "changed nothing"),
        ({"levels": {"wnd": [2]}}, "did you mean 'wind'"),
        ({"levels": {"physics.mass": [2]}}, "physics.mass"),
        ({"levels": {"options.x": [2]}}, "no number as its usual value"),
        ({"levels": {"wind": [0]}}, "give levels that differ"),
        ({"levels": {"wind": (1, 2)}}, "not a range"),
        ({"levels": {"wind": ["high"]}}, "list of numbers"),
        ({"levels": {"wind": [float("nan")]}}, "wind"),
        ({"levels": {"wind": list(range(101))}}, "at most 100"),
        ({"levels": {}}, "levels is a mapping"),
        ({"require": 1}, "no number of episodes can show"),
        ({"require": 0.9999999}, "at most 1,000,000 episodes"),
        ({"episodes": 10**400}, "at most 1,000,000 episodes"),
        ({"vary": {"load": range(1001), "paint": range(1001)}}, "at most 1,000,000"),
        ({"episodes": 20}, "as that takes 36 with no failure"),
    ],
)
def test_refusals(more, message):
    with pytest.raises(RsaError, match=message):
        stressed(**{"levels": {"wind": [1]}} | more)


def test_the_default_ladders_are_those_that_fit_and_a_stop_on_one_is_no_failure():
    result = stress("CartPole-v1", balance, rules="G !terminated", horizon=15)
    ladders = {ladder.name: ladder for ladder in result["1"].ladders}
    assert list(ladders) == ["obs.noise", "action.random", "obs.delay", "action.delay"]
    assert [level.value for level in ladders["obs.noise"].levels][:3] == [0.001, 0.002, 0.005]
    assert not ladders["action.random"].levels[-1].passes
    assert result.passes


def test_workers_change_no_byte(cli):
    command = f"{COMMAND} --levels wind=4.1,-4.3 --levels load=2,9 --json --log"
    one = cli(command, "one.jsonl")
    assert one == cli(command, "two.jsonl", "--jobs", 2)
    assert Path("one.jsonl").read_bytes() == Path("two.jsonl").read_bytes()
    with ThreadPoolExecutor(2) as threads, warnings.catch_warnings(action="ignore"):
        keywords = {"rules": "G !terminated", "levels": {"action.random": [0.5]}, "horizon": 20}
        assert stress_record(stress("CartPole-v1", "random", **keywords, executor=threads)) == (
            stress_record(stress("CartPole-v1", "random", **keywords))
        )


def test_the_log_has_each_last_levels_failure_once_and_it_replays(cli):
    status, out, _ = cli(f"{COMMAND} --rule 'G(obs[0] < 6)' --levels wind=1,7,-8 --log run.jsonl")
    assert status == 1
    assert sorted(trace.conditions["wind"] for trace in read_traces("run.jsonl")) == [-8, 7]
    assert cli("audit run.jsonl --json").json["summary"]["still"]["searched"] == 2
    command = next(line for line in out.splitlines() if "rsa-sim replay" in line)
    assert cli(shlex.join(shlex.split(command)[1:])).status == 0


def test_the_json_the_records_and_the_exports_agree(cli):
    exports = "--export r.xml --export r.md --export r.csv"
    status, out, _ = cli(f"{COMMAND} --levels wind=1,7 --json {exports}")
    result = stressed({"wind": [1, 7]})
    record = json.loads(out)
    assert (status, record["format"], record["passes"]) == (1, result.format, False)
    (ladder,) = record["rules"]["still"]["ladders"]
    assert ladder["tolerance"] == 1
    levels = [record["rules"]["still"]["undisturbed"], *ladder["levels"]]
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    for table in (levels, rows, result.records()):
        assert [(int(row["traces"]), int(row["failures"])) for row in table] == [
            (50, 0),
            (50, 0),
            (11, 11),
        ]
    assert ElementTree.parse("r.xml").find(".//failure").get("type") == "short"
    assert "| wind | 1 | 7: fails 11 of 11, falls short |" in Path("r.md").read_text()
    assert cli(f"{COMMAND} --levels wind=1 {exports}").status == 0
    assert "--levels: expected" in cli(f"{COMMAND} --levels wind").err
    assert "also uses that file" in cli(f"{COMMAND} --log r.csv --export r.csv").err


@pytest.mark.parametrize("rule", ["G[2,](obs[0] < 50)", "G(late -> obs[0] < 50)"])
def test_a_level_does_not_pass_on_the_episodes_that_a_disturbance_leaves(rule):
    """At this wind a step snaps the mast one time in five."""
    result = stressed({"wind": [5, 19.2]}, rule, vary={"steps": 5}, define={"late": "truncated"})
    mild, strong = result["1"].ladders[0].levels
    assert (mild.passes, mild.ended_early) == (True, 0)
    assert (result.passes, strong.verdict, strong.failures) == (False, "undecided", 0)
    assert f"and {strong.ended_early} ended early" in " ".join(str(result).split())


@pytest.mark.parametrize(("limit", "passes"), [(21, True), (20, False)])
def test_a_rule_on_endings_says_which_early_ends_are_wanted(limit, passes):
    rules = {"late": "G(late -> obs[0] < 50)", "ends": f"G(over -> obs[0] < {limit})"}
    define = {"late": "truncated", "over": "terminated"}
    result = stressed({"wind": [19.2]}, rules, vary={"steps": 5}, define=define)
    (level,) = result["late"].ladders[0].levels
    assert (level.passes, level.ended_early == 0) == (passes, passes)


def test_early_ends_that_are_excused_or_come_undisturbed_too_hold_no_level_back():
    excused = "F[0,1](obs[0] > 20) | G[2,](obs[0] < 50)"
    assert stressed({"wind": [19.2]}, excused, vary={"steps": 5}).passes
    assert stressed({"wind": [5]}, "G[2,](obs[0] < 50)", vary={"steps": [1, 5]}).passes


class Unseeded(Mast):
    def step(self, action):
        obs, *rest = super().step(action)
        return obs + np.random.default_rng().random(), *rest


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_luck_that_no_seed_reaches_hides_whether_a_condition_acts():
    def lucky(paint=1):
        return gymnasium.wrappers.TimeLimit(Unseeded(0, 0), 1)

    result = stress(lucky, idle, rules=STILL, levels={"paint": [2]})
    assert (result.passes, "cannot be shown" in result["still"].undecided[0]) == (False, True)
    summary = simulate(lucky, idle, rules=STILL, vary={"attr.colour": [1, 2]}, episodes=4)
    assert "cannot be shown" in summary["still"].undecided[0]
    assert simulate(lucky, idle, rules=STILL, vary={"paint": 2}, episodes=4).passes
    assert stress(lucky, idle, rules=STILL, levels={"obs.noise": [1]}).passes


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_a_condition_that_acts_before_any_such_luck_is_shown_to():
    class Placed(Unseeded):
        def reset(self, *, seed=None, options=None):
            return np.full(2, self.sway), super().reset(seed=seed)[1]

    def lucky(wind=0.0):
        return gymnasium.wrappers.TimeLimit(Placed(wind, 0), 1)

    assert stress(lucky, idle, rules=STILL, levels={"wind": [1]}).passes
