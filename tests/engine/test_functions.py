"""Functions that look back, count and read vectors."""

import json
import random
from math import inf, nan

import numpy as np
import pytest

from rsa_sim import RsaError, RuleMonitor, Trace, assess, parse
from rsa_sim.engine.truth import memory

LIDAR = [{"v": [4.0, 3.0, 5.0], "x": 1.5, "a": True}, {"v": [4.0, 0.5, 2.0], "x": 2.5, "a": False}]


def live(rule, steps, define=None):
    monitor = RuleMonitor(rule, define=define)
    for step in steps:
        monitor.step(step)
    return monitor.finish()["1"]


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_the_expected_values(shared):
    lines = (shared / "cases/functions.jsonl").read_text().splitlines()
    assert len(lines) == 300
    for case in map(json.loads, lines):
        formula = parse(f"G({case['condition']})")
        assert parse(str(formula)) is formula
        node = assess(formula, case["trace"])["1.1"]
        assert node.truth().tolist() == case["holds"], formula
        assert node.margins().tolist() == list(map(float, case["margins"])), formula
        for t, holds in enumerate(case["holds"]):
            assert str(node.why(t0=t)).endswith(".")
            rule = f"F[{t},{t}]({case['condition']})"
            if live(rule, case["trace"]) is not holds:  # A monitor lets no gap help a rule.
                assert holds, formula
                assert assess(rule, case["trace"])["1"].outcome == "unsure", formula


@pytest.mark.parametrize("steps", [0, 1, 2, 3, 7, 50, 1000])
def test_a_total_has_the_same_bits_live(steps):
    draw = random.Random(steps)
    values = [nan, nan, *(draw.uniform(-1, 1) * 10 ** draw.randint(-9, 9) for _ in range(200))]
    values[150:153] = [inf, nan, -inf]
    total, found = memory.Total(steps, 2), []
    for value in values:
        found.append(total.value(value))
        total.advance()
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(memory.totals(np.array(values), steps, 2), found)


def test_a_value_that_has_left_a_total_leaves_no_rounding_error():
    trace = Trace.from_columns({"x": [0.25, 1e30, 0.25, 0.25, 0.25, 0.25, 0.25]})
    assert assess("G[4,](total(x, 3) == 0.75)", trace)


def test_looking_back_crosses_the_rows_that_are_computed_together():
    trace = Trace.from_columns({"x": np.arange(100_000.0)})
    assert assess("G[2,](diff(x) == 1 & x - prev(x + 1, 2) == 1 & total(diff(x)) == x)", trace)


def test_a_total_excuses_only_the_opening_steps():
    steps = [{"x": x} for x in (None, 1.5, 2.5, 4.5)]
    define = {"jerk": "abs(diff(x))"}
    assert assess("G(total(jerk) <= 3)", steps, define=define)
    assert live("G(total(jerk) <= 3)", steps, define)
    assert not assess("G(total(x) <= 9)", [{"x": None}, *steps])


def test_a_refused_step_changes_no_memory():
    monitor = RuleMonitor(["G(total(x) < 4)", "G(a -> x > 0)"])
    monitor.step({"x": 1.5, "a": 1})
    with pytest.raises(RsaError, match="used as a label"):
        monitor.step({"x": 1.5, "a": 7})
    assert [monitor.step({"x": 1.5, "a": 1}) for _ in "ab"] == [(), ("1",)]
    monitor.reset()
    assert monitor.step({"x": 1.5, "a": 1}) == ()


def test_the_words_are_still_names():
    steps = [{"count": 2, "prev": 1.5, "all": True, "log": 0.5}]
    assert assess("G(all & count > prev & count(all) > log & prev(prev) != 0 | all)", steps)


@pytest.mark.parametrize(
    ("rule", "fix"),
    [
        ("G(sum(x) < 200)", r"write `total\(x\)`"),
        ("G(mean(x) < 200)", r"total\(x\) / count\(true\)"),
        ("G(max(x) < 200)", "takes a vector, or two or more numbers"),
        ("G all(x < 9)", r"write `G\(x < 9\)`"),
        ("G(v < 9)", r"write `all\(v < 9\)` or `any\(v < 9\)`"),
        ("G(total(v) < 99)", r"write `sum\(v\)`"),
        ("G(count(v > 1) < 99)", r"any\(v > 1\)"),
        ("G all(v[1:1] > 0)", "is empty"),
        ("G all(v[1:4] > 0)", r"has the shape \(3,\)"),
        ("G all(v[1:] + v > 0)", "vectors of 2 and 3 elements"),
        ("G all(v[1:] > 0 & v > 0)", "vectors of 2 and 3 elements"),
        ("G(count(x) < 9)", "used as a label"),
        ("G(count(F a) < 9)", "no temporal operator"),
        ("G(total(x > 1) < 9)", r"count\(condition\)"),
        ("G(prev(x, 0) < 9)", "a whole number of steps"),
        ("G(prev(x, x) < 9)", "written out"),
        ("G(atan2(x) < 9)", "two numbers"),
        ("G(min(v[::2]) < 9)", "a slice is start:stop"),
        (f"G({'rise(' * 25}a{')' * 25})", "which is the limit"),
    ],
)
def test_a_slip_is_refused_with_its_fix(rule, fix):
    for run in (assess, live):
        with pytest.raises(RsaError, match=fix):
            run(rule, LIDAR)


def test_a_vector_has_a_limit():
    with pytest.raises(RsaError, match="limit is 10,000"):
        assess("G(sum(v) < 1)", [{"v": np.zeros(10_001)}])


def test_columns_with_indexes_are_a_vector():
    steps = [{"v[0]": 4.5, "v[1]": 1, "v[2]": 2.5}, {"v[0]": 4.5, "v[1]": 0, "v[2]": 2.5}]
    rule = "sum(v) == 8 & X(sum(v[1:]) == 2.5 & v[-1] == 2.5)"
    assert assess(rule, steps)
    assert live(rule, steps)
    for run in (assess, live):
        with pytest.raises(RsaError, match=r"no column 'v\[1\]'"):
            run("G(min(v) > 1)", [{"v[0]": 4.5, "v[2]": 2.5}])


def test_slices_go_in_row_order_and_definitions_may_be_vectors():
    steps = [{"obs": [[0.0, 9.0, 9.0], [1.0, 3.0, 4.0], [1.0, 6.0, 8.0]], "one": [2.5]}]
    define = {"gaps": "sqrt(obs[1:,1]**2 + obs[1:,2]**2)", "close": "gaps < 6"}
    rule = "G(gaps[1] == 10 & any(close) & !all(close) & sum(close) == 1 & sum(obs[1]) == 8)"
    assert assess(rule, steps, define=define)
    assert live(rule, steps, define)
    assert assess("G(one > 2 & norm(one) == 2.5 & all(obs[0] < one * 4))", steps)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("G[1,](abs(diff(x)) < 0.5)", "x went from 1.5 to 2.5 at step 1"),
        ("G(abs(diff(x)) < 5)", "write G[1,])"),
        ("G(abs(diff(action)) < 5)", "first 2 steps, write G[2,])"),
        ("G[1,](abs(diff(action)) < 5)", "write G[2,])"),
        ("G(count(a) < 1)", "a came for the 1st time at step 0"),
        ("G(count(x > 1, 5) < 2)", "`x > 1` held for the 2nd time in 5 steps"),
        ("G(total(x) < 3)", "total(x) was 4 at step 1"),
        ("G(min(v[1:]) > 1)", "v[1] was 0.5 at step 1"),
        ("G all(gaps > 2)", "gaps[0] was 1 at step 1"),
        ("G !any(close)", "gaps[0] was 1"),
        ("G !rise(x > 2)", "x was 2.5 at step 1"),
    ],
)
def test_a_reason_gives_the_values_that_matter(rule, words):
    steps = [step | {"action": action} for step, action in zip(LIDAR, (None, 2), strict=True)]
    define = {"gaps": "2 * v[1:]", "close": "gaps < 2"}
    assert words in str(assess(rule, steps, define=define)["1"].why())


def test_a_vector_is_never_read_shorter_than_it_was():
    keyed = [{"v[0]": 2.5, "v[1]": 2.5}, {"v[0]": 2.5}]
    for run in (assess, live):
        assert not run("G(min(v) > 1)", keyed)
        with pytest.raises(RsaError, match="step 1"):
            run("G(min(v) > 1)", [{"v": [2.5, 2.5]}, {"v": [2.5]}])


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("G all(ok)", "ok[1] was false at step 1, so `all(ok)` failed."),
        ("G !any(!ok)", "ok[1] was false at step 1, so `any(!ok)` held."),
        ("G !rise(a)", "`rise(a)` held at step 1."),
    ],
)
def test_a_reason_about_flags_names_the_step_and_the_element(rule, reason):
    steps = [{"ok": [True, True], "a": False}, {"ok": [True, False], "a": True}]
    assert str(assess(rule, steps)["1"].why()) == reason


def test_a_monitor_never_guesses_how_many_missing_elements_a_sum_counts():
    define, later = {"idle": "!(v > 0)", "busy": "v > 0"}, {"v": [2.5, 2.5]}
    assert not assess("G(sum(idle) < 2)", [{"v": None}, later], define=define)
    assert not live("G(sum(idle) < 2)", [{"v": [None, None]}, later], define)
    assert live("G(sum(busy) < 3)", [{"v": None}, later], define)
    with pytest.raises(RsaError, match="needs the length of `v`"):
        live("G(sum(idle) < 2)", [{"v": None}, later], define)
