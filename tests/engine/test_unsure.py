"""A rule that may have held only because a value was missing is unsure, and does not hold."""

import json
import pickle
import random
from math import inf, nan

import gymnasium
import numpy as np
import pytest

from rsa_sim import RsaError, RsaWarning, RuleMonitor, Trace, assess, audit, search, simulate
from rsa_sim.envs import AuditRules, MonitorRules
from tests.envs.corridor import Corridor

FAST = {"fast": "abs(obs[2]) > 7"}


def of_x(*values):
    return [{"x": x, "lead": x is not None, "brake": True, "key": False} for x in values]


def live(rule, steps, define=None):
    """The monitor is pickled at each step, which must change nothing."""
    monitor = RuleMonitor(rule, define=define)
    for step in steps:
        monitor.step(step)
        monitor = pickle.loads(pickle.dumps(monitor))
    return monitor.finish()["1"]


@pytest.mark.parametrize(
    ("rule", "values", "outcome", "step"),
    [
        ("G(x <= 2)", (1, 1, None, None), "broken", 2),
        ("G !(x > 2)", (1, 1, None, None), "unsure", 2),
        ("G !(x > 2)", (1, None, 3), "broken", 2),
        ("G(x > 2 -> key)", (1, None), "unsure", 1),
        ("G(key <-> x > 2)", (1, None), "unsure", 1),
        ("G(lead & x < 5 -> brake)", (1, None), "kept", 1),
        ("G !(x == 2)", (None, 1), "kept", 1),
        ("!F(x == 2)", (None, 1), "kept", 1),
        ("!(x == 2) U lead", (None, 1), "kept", 1),
        ("G !(diff(x) > 2)", (None, 1, 2), "kept", 2),
        ("F !(abs(diff(x)) > 0.1)", (1, 2, 3), "unsure", 2),
        ("!G(abs(diff(x)) > 0.1)", (1, 2, 3), "unsure", 2),
        ("F !(abs(diff(x)) > 0.1)", (1, 2, 2), "kept", 0),
        ("G !(sqrt(x) > 2)", (1, -1), "unsure", 1),
        ("G !(diff(x) > 2)", (inf, 1, -inf, -inf), "unsure", 3),
        ("G(count(x > 2) < 1)", (1, None, 1), "unsure", 1),
        ("G[2,](count(x > 2, 1) < 1)", (1, None, 1), "kept", 2),
        ("F(count(!(x == 2)) == 3)", (None, 1, 1), "kept", 2),
        ("G(count(lead & x > 2) < 1)", (1, None), "kept", 1),
        ("G !rise(x > 2)", (1, None), "unsure", 1),
        ("F[1,] rise(x > 2)", (3, None, 3), "unsure", 2),
        ("G !(default(x, 0) > 2)", (1, None), "kept", 1),
        ("G !(default(x, 3) > 2)", (1, None), "broken", 1),
        ("G !(latest(x) > 2)", (1, None, None), "kept", 2),
        ("G[1,](latest(x) == 3)", (3, None, None), "kept", 2),
        ("G !(latest(x) > 2)", (None, None, 1), "unsure", 1),
    ],
)
def test_outcomes_with_a_missing_value(rule, values, outcome, step):
    result = assess(rule, of_x(*values))["1"]
    assert (result.outcome, result.step) == (outcome, step)
    assert result.holds == live(rule, of_x(*values)) == (outcome == "kept")


def test_an_unsure_rule_has_no_lapse_and_no_margin_but_its_nodes_keep_their_truth():
    result = assess("G !fast", Trace(of_x(1, None, 1), start=10), define={"fast": "2 * x > 5"})
    rule = result["1"]
    assert not result
    assert (rule.step, rule.margin, list(rule.lapses)) == (11, None, [])
    assert rule.holds_at(10)
    assert rule.status(11) == "active"
    assert rule.why().evidence == [("fast", range(11, 12), False)]
    assert "missing" not in str(rule.why(t0=10))


@pytest.mark.parametrize(
    ("rule", "values", "words"),
    [
        ("G !fast", (1, None), "x was missing at step 1, so fast could not be checked, "),
        ("G !fast", (1, None), "`default(x, 0)`"),
        ("G !(sqrt(x) > 2)", (1, -1), "`sqrt(x)` was missing at step 1"),
        ("G[3,](count(fast) < 1)", (1, None, 1, 1), "step 1, so `count(fast) < 1` could not be"),
        ("G[2,] !(prev(x) > 2)", (1, None, 1), "x was missing at step 1"),
        ("F !(diff(x, 2) > 0)", (1, 2, 3, 4), "start waiting later, as in F[2,]"),
    ],
)
def test_the_reason_names_the_missing_value_and_the_remedy(rule, values, words):
    define = {"fast": "speed > 2", "speed": "abs(x)"}
    assert words in str(assess(rule, of_x(*values), define=define)["1"].why())


def test_vectors_go_element_by_element():
    steps = [{"v": [1.0, 4.0], "on": [1, 0]}, {"v": [1.5, nan], "on": [1, 0]}]
    outcomes = {
        "G !any(v > 5)": "unsure",
        "G !any(on & v > 5)": "kept",
        "G !all(v > 2)": "kept",
        "X(sum(latest(v)) == 5.5)": "kept",
        "X(sum(default(v, on + 7)) == 8.5)": "kept",
    }
    for rule, outcome in outcomes.items():
        assert assess(rule, steps)["1"].outcome == outcome
        assert live(rule, steps) == (outcome == "kept")


def test_default_takes_two_numbers_and_stays_a_name_without_a_bracket():
    assert assess("G(default & latest > 1)", [{"default": True, "latest": 2}])
    with pytest.raises(RsaError, match="default takes two numbers"):
        assess("G(default(x) > 0)", of_x(1))


def test_a_long_chain_of_definitions_needs_no_recursion():
    define = {"c0": "x > 2"}
    for n in range(1, 1200):
        define[f"c{n}"] = f"c{n - 1} > 0" if n % 2 else f"c{n - 1} | key"
    assert "x was missing" in str(assess("G !c1199", of_x(1, None), define=define)["1"].why())
    assert not live("G !c1199", of_x(1, None), define)


def test_the_shortcut_sees_a_wait_that_ends_on_the_resets_missing_value():
    trace = Trace.from_columns({"x": [None, 2.5, 2.5]})
    tally = audit("F !fast", [trace] * 6, define={"fast": "x > 2"})["1"]
    assert (tally.kept, tally.unsure, tally.margin, tally.lapses) == (0, 6, None, 0)


@pytest.mark.parametrize(
    "rule", ["G !(x > limit)", "F !(x > limit)", "G(x > limit -> F[0,1] !(y > 1))"]
)
def test_the_tightest_value_is_where_the_verdict_changes(rule):
    draw = random.Random(0)
    for _ in range(40):
        columns = {name: [*draw.choices([0.5, 2.5, 4.5, None], k=3), 2.5] for name in "xy"}
        traces = [Trace.from_columns(columns)]
        found = audit(rule, traces, define={"limit": 1}, tightest="limit")["1"].tightest
        for limit in (0, 1, 3, 5):
            assert audit(rule, traces, define={"limit": limit}).holds == (limit > found.value)


def gives_nan(obs):
    return np.array([nan], np.float32)


@pytest.mark.filterwarnings("ignore::UserWarning:gymnasium")
def test_a_pendulum_whose_observations_are_nan_is_unsure_and_search_finds_it():
    options = {"rules": {"slow": "G !fast"}, "define": FAST}
    summary = simulate("Pendulum-v1", gives_nan, episodes=75, require=0.95, **options)
    assert not summary.passes
    assert summary["slow"].unsure == 75
    found = search("Pendulum-v1", gives_nan, budget=10, vary={"g": (9, 11)}, **options)["slow"]
    assert (found.found, found.step, found.margin) == (True, 1, None)
    assert "obs[2] was missing at step 1" in found.why


class Sensor(gymnasium.Wrapper):
    """Puts the next of some readings in `info` at each step."""

    def __init__(self, readings):
        super().__init__(Corridor())
        self.readings = iter(readings)

    def step(self, action):
        *transition, info = self.env.step(action)
        reading = next(self.readings)
        return *transition, info | ({} if reading is None else {"x": reading})


def sensed(wrapper, rule, readings, **options):
    """The last info of each episode of two actions, and the costs of all steps."""
    limited = gymnasium.wrappers.TimeLimit(Sensor(readings), 2)
    with wrapper(limited, rule, **options) as env:
        infos = []
        for _ in readings[::2]:
            env.reset()
            infos += [env.step(0)[4], env.step(0)[4]]
    return infos[1::2], [info.get("cost") for info in infos]


def test_wrappers_give_the_outcome_and_charge_for_it():
    rule = "G !(info.x > 2)"
    (info,), _ = sensed(AuditRules, rule, [1.0, None])
    assert info["rules"]["1"] == {"holds": False, "outcome": "unsure", "step": 2, "obligations": 0}
    readings = [1.0, 1.0, None, None]
    assert sensed(MonitorRules, rule, readings)[1] == [0, 0, 1, 0]
    assert sensed(MonitorRules, rule, readings, repeat=True)[1] == [0, 0, 1, 1]


def test_the_observed_progress_shows_a_gap_as_the_breach_that_it_is_charged_as():
    def observed(reading):
        env = MonitorRules(Sensor([reading]), "G !(info.x > 2)", observe=True)
        env.reset()
        return env.step(0)[0]["rules"].tolist()

    assert observed(None) == observed(3.0) != observed(1.0)


@pytest.mark.parametrize("wrapper", [AuditRules, MonitorRules])
def test_a_key_under_default_is_warned_of_only_if_no_episode_has_it(wrapper):
    rule = "G(default(info.x, 0) < 2)"
    sensed(wrapper, rule, [None, None, 1.0, None])
    with pytest.warns(RsaWarning, match=r"so far, 'info\.x' had no value at any step"):
        sensed(wrapper, rule, [None] * 4)


def test_the_commands_show_it(cli, tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n1.5,1\n,1\n1.5,1\n")
    given = "t.csv --rule 'slow: G !(x > 2)'"
    shown = cli(f"audit {given}")
    assert (shown.status, shown.err) == (1, "")
    for words in ("slow: unsure at step 1", "= ? ?", "? unsure", "x was missing at step 1"):
        assert words in shown.out
    assert "is unsure from step 1" in cli(f"explain {given} --t 2").out
    assert "the rule is unsure: x was missing" in cli(f"explain {given}").out
    assert "But the rule is unsure at step 1" in cli(f"query {given} slow --t 2").out
    record = json.loads(cli(f"audit {given} --json").out)["traces"][0]["rules"]["slow"]
    assert (record["outcome"], record["margin"], record["lapses"]) == ("unsure", None, 0)
    assert "violated" not in record["timesets"]


@pytest.mark.parametrize("ahead", ["cars[:,1] > 0", "cars[:,0] == 1 & abs(cars[:,2]) < 2"])
def test_a_reason_gives_the_clause_of_all_that_failed(ahead):
    steps = [{"cars": [[1, 50, 0, 0], [1, 4, 0, 0]], "speed": 10}]
    rule = f"G all({ahead} & cars[:,3] < 1 & cars[:,0] > 0 -> cars[:,1] / speed > 1)"
    reason = str(assess(rule, steps)["1"].why())
    assert reason.startswith("cars[1,1] was 4 and speed was 10")
    assert "so `cars[:,1] / speed > 1` failed" in reason
