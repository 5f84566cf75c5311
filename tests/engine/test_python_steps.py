"""Durations, generators and slices, as they come from a user's program."""

from copy import deepcopy
from datetime import datetime, timedelta

import numpy as np
import pytest

from rsa_sim import RsaError, RuleMonitor, Trace, assess

SECONDS = [3.0, 0.5]
UNITS = ["ms", "us", "ns", "ps", "10ms"]


def in_unit(unit):
    return np.array([3000, 500], "m8[ms]").astype(f"m8[{unit}]")


def assert_seconds(durations):
    traces = [Trace.from_columns({"x": durations}), Trace([{"x": d} for d in durations])]
    assert [trace.signals["x"].tolist() for trace in traces] == [SECONDS] * 2
    assert Trace([{"v": durations}]).signals["v"].tolist() == [SECONDS]
    monitor = RuleMonitor({"apart": "G(x >= 2)"})
    assert [monitor.step({"x": d}) for d in durations] == [(), ("apart",)]


@pytest.mark.parametrize(
    "durations",
    [
        *map(in_unit, UNITS),
        list(in_unit("ns")),
        [timedelta(seconds=3), timedelta(seconds=0.5)],
        [3, np.timedelta64(500, "ms")],
        np.array([timedelta(seconds=3), in_unit("ns")[1]], object),
    ],
)
def test_durations_are_seconds(durations):
    assert_seconds(durations)


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_the_durations_of_pandas_are_seconds(need, unit):
    pandas = need("pandas")
    assert_seconds(pandas.Series(in_unit(unit)))
    assert np.isnan(Trace([{"x": pandas.NaT}]).signals["x"][0])


def test_a_missing_duration_is_missing():
    for column in (np.array([2, "NaT"], "m8[s]"), np.ma.array(in_unit("ns"), mask=[0, 1])):
        assert np.isnan(Trace.from_columns({"x": column}).signals["x"]).tolist() == [False, True]


def test_a_duration_as_a_condition_is_seconds():
    assert Trace([[]], conditions={"delay": in_unit("ns")[1]}).conditions == {"delay": 0.5}


def test_months_and_dates_are_no_numbers():
    with pytest.raises(RsaError, match="seconds"):
        Trace.from_columns({"x": np.array([1, 2], "m8[M]")})
    dates = np.array(["2024-01-01", "2024-01-02"], "M8[ns]")
    for column in (dates, np.ma.array(dates, mask=[0, 1]), [datetime(2024, 1, 1)]):
        with pytest.raises(RsaError, match="column 'x', step 0: expected"):
            Trace.from_columns({"x": column})
        with pytest.raises(RsaError, match="'x', step 0: expected"):
            Trace([{"x": column[0]}])
    with pytest.raises(RsaError, match="condition"):
        Trace([[]], conditions={"day": dates[0]})


@pytest.mark.parametrize(
    ("step", "fill"),
    [
        ({}, lambda step, x: step.update(x=x)),
        ({"info": {}}, lambda step, x: step["info"].update(x=x)),
        ({"x": np.zeros(1)}, lambda step, x: step["x"].fill(x)),
        ({"x": np.zeros(())}, lambda step, x: step["x"].fill(x)),
        ({"x": [[0]]}, lambda step, x: step["x"][0].__setitem__(0, x)),
        (set(), lambda step, x: step.add("a") if x > 2 else step.clear()),
        (["b"], lambda step, x: step.__setitem__(0, "a" if x > 2 else "b")),
        (np.array(["b"]), lambda step, x: step.fill("a" if x > 2 else "b")),
    ],
)
@pytest.mark.parametrize("first", [[], [{"c"}]])
def test_a_generator_may_fill_one_object_again(step, fill, first):
    def steps():
        yield from first
        for x in (1.5, 9.5, 1.5):
            fill(step, x)
            yield step

    assert Trace(steps()) == Trace([deepcopy(step) for step in steps()])


def test_a_generators_faults_have_their_step():
    with pytest.raises(RsaError, match="step 1: a step holds labels"):
        Trace(iter([["a"], [["b"]]]))
    with pytest.raises(RsaError, match="at least one step"):
        Trace(iter([]))


def test_a_slice_is_refused_with_a_remedy():
    trace = Trace([{"speed": 9.5}, {"speed": 1.5}])
    with pytest.raises(RsaError, match=r"leave out its signals.*`G\[1,\]\(speed < 2\)`"):
        trace[1:]
    assert assess("G[1,](speed < 2)", trace).holds
