"""Signals, definitions and endings, as users give them."""

import math
import pickle
import warnings

import numpy as np
import pytest

from rsa_sim import RsaError, Trace, assess, audit, load_scenario
from rsa_sim.engine.judge.findings import findings_of

SPEEDS = [{"speed": 1.5, "braking": True}, {"speed": 2.5}]


def truth(condition, trace, **options):
    return assess(f"G({condition})", trace, **options)["1.1"].truth().tolist()


def test_keys_and_columns_are_sorted_into_labels_and_signals():
    by_step = Trace([{"on": 1.0, "x": 1, "v": [1, 2]}, {"on": 0, "x": 2, "v": None}])
    columns = {"on": [1, 0], "x": np.array([1, 2], np.int8), "v": [[1, 2], None]}
    assert by_step == Trace.from_columns(columns) == pickle.loads(pickle.dumps(by_step))
    assert list(by_step) == [{"on"}, set()]
    assert by_step.signals["x"].dtype == np.float64
    assert np.array_equal(by_step.signals["v"], [[1, 2], [np.nan] * 2], equal_nan=True)
    assert by_step != Trace.from_columns(columns | {"x": [1, 3]})


def test_signals_cannot_be_changed_from_outside():
    column = np.array([1.5, 2.5])
    trace = Trace.from_columns({"x": column}, total_reward=3)
    column[0] = 9
    assert (trace.signals["x"].tolist(), trace.total_reward, list(trace)) == (
        [1.5, 2.5],
        3.0,
        [set(), set()],
    )
    with pytest.raises(ValueError, match="read-only"):
        trace.signals["x"][0] = 9
    with pytest.raises(TypeError):
        trace.signals["y"] = column


def test_a_dataframes_text_matters_only_if_a_rule_uses_it(need):
    pandas = need("pandas")
    frame = pandas.DataFrame({"x": pandas.array([None, 2], "Int64"), "note": ["a", "b"]})
    trace = Trace.from_columns(frame.assign(obs=[np.ones(2), np.zeros(2)]))
    assert truth("x > 1 & obs[1] < 1", trace) == [False, True]
    for rule in ("G !note", "G(note < 1)"):
        with pytest.raises(RsaError, match="column 'note', step 0"):
            assess(rule, trace)


def test_a_32_bit_value_is_widened_before_it_is_compared():
    assert truth("x > 0.1", Trace.from_columns({"x": np.array([0.1], np.float32)})) == [True]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("obs[1,0] == 3 & obs[-1][-1] == 4", True),
        ("info.speed == 5 & info.wind[0] == 6", True),
        ("-2 ** 2 == -4 & 2 ** 3 ** 2 == 512 & 8 / 4 / 2 == 1 & 1 - 2 - 3 == -4", True),
        ("1 / 0 > 1e308 & min(3, 1, 2) == 1 & 9 ** 9 ** 9 ** 9 > 1", True),
        ("0 / 0 != 1 | sqrt(-1) < 1 | (0 / 0) ** 0 == 1 | max(0 / 0, 1) > 0", False),
        ("on + off == 1", True),
    ],
)
def test_arithmetic_and_paths(condition, expected):
    step = {"obs": [[1, 2], [3, 4]], "info": {"speed": 5, "wind": [6]}, "on": True, "off": False}
    assert truth(condition, [step]) == [expected]


def test_a_late_gap_and_a_tie_of_infinities_have_infinite_margins():
    x = np.full(70_000, 2.0)
    x[-1] = np.nan
    assert assess("G(x > 1)", Trace.from_columns({"x": x}))["1"].margin == -math.inf
    tie = Trace.from_columns({"x": [math.inf, 3], "y": [math.inf, 2]})
    assert assess("G(x >= y)", tie)["1.1"].margins().tolist() == [math.inf, 1]


def test_always_takes_the_least_margin_ahead_on_a_long_trace():
    x = np.random.default_rng(0).normal(size=9_000) + np.arange(9_000) / 2000
    found = assess("G(x > 0)", Trace.from_columns({"x": x}))["1"].margins()
    assert (found == np.minimum.accumulate(x[::-1])[::-1]).all()


def test_a_long_column_gives_the_same_in_pieces():
    x = np.random.default_rng(0).normal(size=100_003)
    found = assess("G(abs(x) * 2 < 3)", Trace.from_columns({"x": x}))["1.1"].margins()
    assert (found == 3 - np.abs(x) * 2).all()


@pytest.mark.parametrize(
    ("rule", "define", "message"),
    [
        ("G !(sped > 2)", None, "rule '1': 'sped'.*did you mean 'speed'"),
        ("G !fast", {"fast": "sped > 2"}, "did you mean 'speed'"),
        ("G(speed-1 < 2)", None, "spaces round the minus: `speed - 1`"),
        ("G !speed", None, r"1\.5 at step 0.*`speed > 0`"),
        ("G !v", {"v": "speed * 2"}, "'v' is used as a label"),
        ("G !v", {"v": "speed"}, "'speed' is used as a label"),
        ("G !(nothing > 2)", None, "'nothing' is missing at every step"),
        ("G(obs < 2)", None, r"write `all\(obs < 2\)`"),
        ("G(obs[2] < 2)", None, r"from obs\[0\] to obs\[1\]"),
        ("G(speed[0] < 2)", None, "takes no index"),
        ("G a", {"a": "b", "b": "!a"}, "circle"),
        ("G a", {"a": "F b"}, "definition 'a' has a temporal operator"),
        ("G a", {"a": "speed >"}, "definition 'a': expected a number"),
        ("G a", {"a": len}, "only a wrapper"),
        ("G a", {"a": "terminated"}, "does not say how it ended"),
        ("H !braking", None, r"write G\(H !braking\)"),
        ("F braking & O braking", None, "first step"),
    ],
)
def test_a_slip_is_an_error_and_never_a_pass(rule, define, message):
    trace = [step | {"nothing": None, "obs": [2, 3]} for step in SPEEDS]
    with pytest.raises(RsaError, match=message):
        assess(rule, trace, define=define)
    with pytest.raises(RsaError, match=message):
        audit(rule, [trace, trace], define=define)


@pytest.mark.parametrize("condition", ["x != 7", "on <= 1", "sqrt(y) >= 0"])
def test_a_comparison_on_a_gap_is_false(condition):
    whole, gap = {"x": 2, "on": 1, "y": 4}, {"x": None, "y": -4}
    assert truth(condition, Trace([whole, gap, gap], start=10)) == [True, False, False]
    assert truth(condition, [gap, whole]) == [False, True]


def test_a_name_that_only_some_traces_lack_throughout_fails_those():
    assert audit("G(x < 3)", [[{"x": 2}], [{"x": None}]])["1"].broken == 1
    assert audit("G !(x > 3)", [[{"x": 2}], [{"x": None}] * 2])["1"].unsure == 1


def test_definitions_use_each_other_and_replace_the_traces_own():
    define = {"braking": "!slow", "slow": "kmh < limit", "kmh": "v * 3.6", "v": "speed", "limit": 7}
    rule = assess("G !braking", SPEEDS, define=define | {"unused": "absent > 1"})["1"]
    assert (rule.step, rule.margin) == (1, -2.0)
    assert rule.why().evidence == [("braking", range(1, 2), True)]
    assert truth("braking + 1 == 2", SPEEDS, define=define) == [False, True]
    assert assess("G !braking", SPEEDS)["1"].margin is None
    assert assess("F(speed > 2) & F braking", SPEEDS)["1"].margin == 0.5
    assert assess("F(speed > 2) | F braking", SPEEDS)["1"].margin == math.inf


def test_a_long_chain_of_definitions_needs_no_recursion():
    define = {f"d{n + 1}": f"d{n} & d{n}" for n in range(1200)} | {"d0": "speed > 2"}
    assert assess("F d1200", SPEEDS, define=define)["1"].margin == 0.5


@pytest.mark.parametrize(("ended", "holds"), [("truncated", True), ("terminated", False)])
def test_a_rule_can_excuse_a_time_limit_but_not_a_crash(ended, holds):
    rule, steps = "G(tilted -> F[0,10](!tilted | {}))", [[], ["tilted"]]
    declared = assess(rule.format("truncated"), Trace(steps, labels=["tilted"], ended=ended))
    assert (declared.holds, declared.unseen_labels) == (holds, [])
    plain = Trace(steps, ended=ended)
    assert assess(rule.format("cut"), plain, define={"cut": "truncated"}).holds is holds
    # With no vocabulary it stays an ordinary label, and a trace's own always wins.
    with warnings.catch_warnings(action="ignore"):
        assert assess(rule.format("truncated"), plain).unseen_labels == ["truncated"]
    own = Trace.from_columns({"tilted": [0, 1], "truncated": [0, 0]}, ended=ended)
    assert not assess(rule.format("truncated"), own)


def test_a_scenarios_rules_are_a_dict_that_keeps_its_sentences():
    scenario = load_scenario("muddy-yard")
    rules = pickle.loads(pickle.dumps(scenario.rules)).copy() | {"more": "F washed"}
    result = assess(rules, scenario.traces["paper"])
    assert isinstance(rules, dict)
    assert list(result)[-1] == "more"
    assert findings_of(result).rules.texts["no-walls"] == "Never walk into a wall"


def test_a_trace_made_from_a_trace_keeps_its_signals():
    trace = Trace([{"x": 1.5, "a": True}, {"x": 2.5}])
    assert Trace(trace) == trace
    assert assess("G(x < 2)", Trace(trace, start=5))["1"].step == 6
