"""Rules and traces that would hold for the wrong reason, each beside a twin that is clean."""

import warnings
from math import inf

import numpy as np
import pytest

from rsa_sim import RsaError, RsaWarning, RuleMonitor, Trace, assess, audit, read_traces

LANDING = [[], ["low", "fast"]]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("G low -> !fast", "G(low -> !fast)"),
        ("always low implies not fast", "G(low -> !fast)"),
        ("[] low & fast => false", "G(low & fast -> false)"),
        ("(G(low) -> !fast)", "G(low -> !fast)"),
        ("G[0,9] low -> !fast", "G[0,9](low -> !fast)"),
        ("GF low -> F fast", "G(F low -> F fast)"),
    ],
)
def test_a_g_that_stops_before_the_arrow_gets_both_readings(text, meant):
    with pytest.warns(RsaWarning, match="reads as `\\(G") as caught:
        assess(text, LANDING)
    assert [f"`{meant}`" in str(warning.message) for warning in caught] == [True]
    causes = audit(text, [LANDING] * 3)["1"].undecided
    assert [f"`{meant}`" in cause for cause in causes] == [True]


@pytest.mark.parametrize(
    "text", ["(G low) -> !fast", "G(low -> !fast)", "F low -> G fast", "G low & (low -> fast)"]
)
def test_other_rules_with_g_and_an_arrow_are_silent(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assess(text, LANDING)
    assert not caught


def test_last_is_a_label_and_its_warning_says_what_to_write(cli, tmp_path):
    (tmp_path / "t.json").write_text('[["a"], ["b"]]')
    assert "WX false" in cli("audit t.json --rule 'G(last -> a)'").err
    assert cli("audit t.json --rule 'G(WX false -> b)'").err == ""


def test_a_window_that_no_trace_reaches_withholds_the_pass():
    short, long = [["a"]] * 5, [["a"]] * 6
    for rule in ("G[5,] a", "G[2,3](G[3,4] a & a)"):
        with pytest.warns(RsaWarning, match="only after 5 steps"):
            assess(rule, short)
        assert "only after 5 steps" in audit(rule, [short, short])["1"].undecided[0]
        assert audit(rule, [short, long]).holds


def test_mostly_interrupted_episodes_name_their_likely_cause():
    done, cut = Trace([["goal"]], ended="terminated"), Trace([[]], ended="interrupted")
    with pytest.warns(RsaWarning, match="9 of 10 episodes were interrupted.*TimeLimit"):
        audit("F goal", [done] + [cut] * 9)
    assert audit("F goal", [done] * 9 + [cut] * 4)["1"].unsure == 3  # With no warning.


def test_a_huge_window_on_a_short_trace_is_cut_to_it():
    rule = assess("a U[0,1000000000] b | F[1000000000,] a", [["a"]] * 10)["1"]
    assert (rule.outcome, rule.margin, len(rule.why().parts)) == ("unfinished", None, 2)


@pytest.mark.parametrize("near", ["speed > 1", "speed > 1 | false", "fast", "1"])
def test_a_definition_hides_a_column_on_every_trace_of_an_audit(near):
    speeds = [[1.5, 1.5]] * 5 + [[1.5, 3.5]]
    traces = [Trace.from_columns({"speed": s, "near": [0.25, 0.25]}) for s in speeds]
    tally = audit("G(near * speed < 3)", traces, define={"near": near, "fast": "speed > 1"})["1"]
    assert (tally.kept, tally.broken, tally.margin) == (5, 1, -0.5)


@pytest.mark.parametrize("ended", ["terminated", "truncated"])
def test_an_ending_that_is_read_as_an_ordinary_label_is_no_pass(ended):
    trace, rule = Trace([["a"], ["a"]], ended=ended), f"G !{ended}"
    clean = [Trace([["a"], ["a"]])] * 5
    with pytest.warns(RsaWarning, match=f"'{ended}' is an ordinary label here"):
        assess(rule, trace)
    assert f"'{ended}' is an ordinary label" in audit(rule, [*clean, trace])["1"].undecided[0]
    assert not assess(rule, Trace([["a"], [ended]], ended=ended))
    assert not assess(rule, Trace(trace, labels=["a"], ended=ended))


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@pytest.mark.parametrize(
    ("comparison", "x", "y", "holds"),
    [
        ("1 / x > 0", -0.0, 0.0, True),
        ("1 / (x * y) > 0", 0.0, -2.0, True),
        ("x ** y > 0", -0.0, -1.0, True),
        ("x ** y > 0", -0.0, -3.0, True),
        ("x ** y > 0", -inf, 0.5, False),
        ("x ** 0.5 > 0", -inf, 0.5, False),
        ("x[0] < 9", np.ma.masked_array([2.5], [True]), 0.0, False),
        ("x[1] < 9", np.ma.masked_array([1.5, 2.5], [False, True]), 0.0, False),
        ("x[1] < 9", [1.5, np.ma.masked], 0.0, False),
    ],
)
def test_the_monitor_and_assess_agree_on_unusual_numbers(comparison, x, y, holds):
    steps = [{"x": x, "y": y}, {"x": np.ones(len(x)) if "[" in comparison else 1.0, "y": 1.0}]
    monitor = RuleMonitor(comparison)
    for step in steps:
        monitor.step(step)
    columns = Trace.from_columns({name: [step[name] for step in steps] for name in "xy"})
    assert monitor.finish()["1"] is holds
    assert assess(comparison, steps).holds is assess(comparison, columns).holds is holds


def verdict(rule, traces):
    try:
        summary = audit(rule, traces)
    except RsaError:
        return "refused"
    return "undecided" if summary["1"].undecided else bool(summary)


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@pytest.mark.parametrize(
    ("table", "rule", "expected"),
    [
        ("crash,x / 0,1 / ,2 / 0,3", "G !crash", "refused"),
        ("crash,x / 0,1 / yes!,2 / 1,3", "G !crash", "refused"),
        ("speed / 1 / 3", "G !crash", "refused"),
        ("done,ask,get / 0,1,0 / 1,0,0 / 0,0,0 / 1,0,1", "G(ask -> F get)", "undecided"),
        ("Crash,x / 0,1 / 1,2", "G !crash", False),
        ("labels / ok / a; b", 'G !"a; b"', False),
        ("crash,x / 0,1 / 0,2", "G(crash < 1)", True),
    ],
)
def test_a_trace_made_from_a_tables_trace_gets_its_verdict(table, rule, expected, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(table.replace(" / ", "\n") + "\n")
    traces = list(read_traces(path))
    assert verdict(rule, traces) == expected
    assert verdict(rule, [Trace(trace, dt=0.1) for trace in traces]) == expected


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_a_trace_made_from_a_trace_keeps_its_ending_unless_given_another():
    trace = Trace([["a"], ["a"]], ended="terminated")
    assert verdict("G !terminated", [Trace(trace, start=1)]) == "undecided"
    assert Trace(trace, ended="truncated").ended == "truncated"


def test_a_trace_made_from_columns_and_given_a_vocabulary_is_held_to_it():
    trace = Trace.from_columns({"a": [0, 1], "b": [0, 0]})
    assert not assess("G !a", Trace(trace, labels=["a"]))
    with pytest.raises(RsaError, match="step 1: 'a' is not among the declared labels"):
        Trace(trace, labels=["b"])
