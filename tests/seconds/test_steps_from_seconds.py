"""Windows in seconds: their syntax, and the steps that they become under a `dt`."""

import pickle
import re

import numpy as np
import pytest

from rsa_sim import RsaError, RuleMonitor, Trace, assess, audit, compare, load_scenario, parse

STOP = "G(fault -> F[0,0.3s] stop)"
SCENARIO = """
initial = ["fault"]
[rules]
stop = "G(fault -> F[0,0.3s] stop)"
[states]
fault = ["fault"]
one = []
two = []
stop = ["stop"]
[transitions]
fault = ["one"]
one = ["two"]
two = ["stop"]
stop = ["stop"]
[runs]
run = ["fault", "one", "two", "stop"]
[traces]
written = [["fault"], [], [], ["stop"]]
"""


def stops_after(steps, **clock):
    return Trace([["fault"], *[[]] * (steps - 1), ["stop"]], **clock)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("F[0,500ms] a", "F[0,0.5s] a"),
        ("a U[ .1 s , 1.50s ] b", "a U[0.1s,1.5s] b"),
        ("G[2s,] a", "G[2s,] a"),
        ("F[0s,0] a", "F[0,0s] a"),
        ("F[0ms,] a", "F a"),
        ("F[0,0.01ms] a", "F[0,0.00001s] a"),
        ("F[0,100s] a", "F[0,100s] a"),
    ],
)
def test_a_window_prints_in_seconds_and_reads_back(text, printed):
    formula = parse(text)
    assert str(formula) == printed
    assert parse(printed) is formula
    assert pickle.loads(pickle.dumps(formula)) is formula


def test_seconds_are_not_steps():
    assert parse("F[0,0s] a") != parse("F[0,0] a")
    assert parse("F[0,1s] a") != parse("F[0,1000000] a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F[1,2s] a", "1 needs one too"),
        ("F[2s,1s] a", "write [1s,2s]"),
        ("F[0,2min] a", "the unit s or ms"),
        ("F[0,1.5] a", "[0,1.5s]"),
        ("F[0,2000000000s] a", "the limit"),
        ("X[0,1s] a", "takes no window"),
    ],
)
def test_bad_windows(text, message):
    with pytest.raises(RsaError, match=re.escape(message)):
        parse(text)


@pytest.mark.parametrize(
    ("window", "dt", "steps"),
    [
        ("[0,0.3s]", 0.1, [0, 1, 2, 3]),  # In floats the quotient is just below 3.
        ("[0.07s,0.07s]", 0.01, [7]),  # And this one just above 7.
        ("[0.15s,0.39s]", 0.1, [2, 3]),
        ("[0.3333333s,0.3333333s]", 1 / 9, [3]),
        ("[0,10ms]", 0.1, [0]),
        ("[0.75s,]", 0.1, [8, 9]),
    ],
)
def test_the_steps_of_a_window(window, dt, steps):
    traces = [Trace([{"a": n == at} for n in range(10)], dt=dt) for at in range(10)]
    assert [at for at, trace in enumerate(traces) if assess(f"F{window} a", trace)] == steps


def test_results_show_the_rule_in_seconds_and_survive_pickling():
    result = pickle.loads(pickle.dumps(assess(STOP, stops_after(5, dt=0.1))))
    assert (result["1"].outcome, result["1"].step) == ("broken", 3)
    assert result.records()[0]["formula"] == STOP
    formula = result["1"].formula
    assert pickle.loads(pickle.dumps(formula)) is formula
    assert assess(formula, stops_after(5, dt=0.05))  # It does not keep the other trace's steps.


@pytest.mark.parametrize(
    ("rule", "dt", "message"),
    [
        (STOP, None, "has a window in seconds, but .* has no clock"),
        ("F[0.11s,0.19s] stop", 0.1, "has no step in it"),
        ("F[0,10s] stop", 1e-9, "the limit"),
        *((STOP, dt, "a number above 0") for dt in (0, -1, "0.1", True, np.nan, np.inf)),
    ],
)
def test_refusals(rule, dt, message):
    with pytest.raises(RsaError, match=message):
        assess(rule, stops_after(2, dt=dt))
    with pytest.raises(RsaError, match=message):
        RuleMonitor(rule, dt=dt)


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ({"times": [0, 1], "dt": 1}, "not both"),
        ({"dt": np.timedelta64(20, "ns")}, "dt is the seconds that a step lasts"),
        ({"times": [0]}, "1 time for 2 steps"),
        ({"times": [1, 0]}, "goes back at step 1"),
        ({"times": [0, np.nan]}, "step 1 is nan"),
        ({"times": ["0", "1"]}, "a number of seconds"),
    ],
)
def test_bad_times(clock, message):
    with pytest.raises(RsaError, match=message):
        Trace.from_columns({"x": [1.5, 2]}, **clock)


def test_a_trace_keeps_its_clock():
    timed = stops_after(2, times=[0.0, 0.1, 0.35])
    assert (timed.dt, timed.times.tolist()) == (None, [0.0, 0.1, 0.35])
    for copy in (Trace(timed), pickle.loads(pickle.dumps(timed))):
        assert copy.times.tolist() == [0.0, 0.1, 0.35]
    dates = np.array(["2024-03-01T00:00:00", "2024-03-01T00:00:01.5"], "M8[ns]")
    assert stops_after(1, times=dates).times.tolist() == [0, 1.5]


def test_each_trace_of_an_audit_has_its_own_dt():
    traces = [stops_after(4, dt=dt) for dt in (0.05, 0.1, 0.05, 0.1, 0.1)]
    summary = audit({"stop": STOP, "late": "G[0.35s,] !fault"}, traces)
    assert list(summary) == ["stop", "late"]
    assert (summary["stop"].kept, summary["stop"].broken) == (2, 3)
    assert summary["stop"].formula is parse(STOP)
    assert (summary["late"].too_short, summary["late"].kept) == (2, 3)
    sides = [audit(STOP, [stops_after(4, dt=dt)] * 20) for dt in (0.05, 0.1)]
    with pytest.raises(RsaError, match=r"dt is 0\.05 in the baseline and 0\.1 in the candidate"):
        compare(*sides)
    assert compare(*sides, unlike=True)["1"].verdict == "worse"


def test_the_monitor():
    monitor = pickle.loads(pickle.dumps(RuleMonitor(STOP, dt=0.1)))
    assert [bool(monitor.step(step)) for step in stops_after(4)] == [0, 0, 0, 1, 0]


def test_a_scenario_gives_its_dt_to_its_model_and_its_traces(cli, tmp_path):
    (tmp_path / "slow.toml").write_text("dt = 0.15" + SCENARIO)
    (tmp_path / "none.toml").write_text(SCENARIO)
    slow = load_scenario("slow.toml")
    assert slow.model.shortest_run(STOP) == ["fault", "one", "two"]
    assert slow.model.shortest_run(STOP, dt=0.1) is None
    assert slow.audit()["stop"].broken == 2
    commands = ["audit", "check", "simulate --episodes 2 --horizon 100"]
    for command in commands:
        assert cli(f"{command} slow.toml").status == 1
        assert cli(f"{command} slow.toml --dt 0.1").status == 0
        refused = cli(f"{command} none.toml")
        assert (refused.status, "--dt" in refused.err) == (2, True)
    assert STOP in cli("check slow.toml").out
    assert cli("query none.toml stop --trace run --t 0 --dt 0.1 --json").json["holds"]
    assert cli("explain none.toml --trace run --dt 0.1").status == 0
    (tmp_path / "misplaced.toml").write_text('[rules]\na = "F a"\ndt = 0.1')
    assert "above the first [table]" in cli("audit misplaced.toml").err
