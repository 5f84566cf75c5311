"""Windows in seconds on steps that are not evenly spaced."""

import random
from unittest import mock

import numpy as np
import pytest

from rsa_sim import RsaWarning, Trace, assess, audit, parse
from rsa_sim.engine.truth import maxima
from rsa_sim.engine.truth.times import Times
from rsa_sim.logic.formula import TimeWindow
from tests.drawing import in_seconds, random_cases, random_timed_cases
from tests.engine.explain.test_reasons import check_evidence
from tests.engine.truth.test_semantics import check_against_oracle
from tests.oracle import all_nodes

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")

STOPS = Trace(
    [{"fault"}, set(), set(), {"stop"}, {"fault"}, {"stop"}, {"fault"}],
    times=[0, 0.1, 0.3, 2.9, 3, 3, 3.2],
)


@pytest.mark.parametrize("numbers", [False, True])
def test_every_node_agrees_with_the_literal_reading(numbers):
    with mock.patch("rsa_sim.engine.truth.evaluation._FIRST_SLICE", 2):
        for formula, trace, times in random_timed_cases(150, numbers=numbers, depth=2, longest=8):
            check_against_oracle(formula, trace, 3, times)


def test_evidence_is_true_sufficient_and_no_later_than_decided():
    draw = random.Random(0)
    for formula, trace, times in random_timed_cases(300, depth=2):
        for index in {0, draw.randrange(len(trace))}:
            check_evidence(formula, trace, index, draw, times)


def test_even_times_give_the_truth_and_margins_of_dt():
    draw = random.Random(0)
    for formula, steps in random_cases(200, numbers=True):
        dt = draw.choice([0.1, 0.02, 0.003])
        text = in_seconds(draw, str(formula), dt)
        with_dt = assess(text, Trace(steps, dt=dt))["1"]
        with_times = assess(text, Trace(steps, times=np.arange(len(steps)) * dt))["1"]
        for name in ("holds", "margin", "lapses"):
            assert getattr(with_times, name) == getattr(with_dt, name)
        for one, other in zip(all_nodes(with_times), all_nodes(with_dt), strict=True):
            assert one.truth().tolist() == other.truth().tolist()
            assert one.margins().tolist() == other.margins().tolist()


@pytest.mark.parametrize("window", [(0, 0), (0, 40), (25, 30), (500, 90_000), (0, 10**15)])
def test_windows_and_their_maxima_on_a_trace_of_many_blocks(window):
    draw = np.random.default_rng(0)
    times = draw.choice([0, 1, 7, 50_000], 40_000, p=[0.3, 0.4, 0.2999, 0.0001]).cumsum()
    values = draw.random(len(times))
    first, stop = Times(times).ahead(TimeWindow(*window))
    found = maxima.between(values, first, stop, np.full(len(times), -np.inf))
    for t0 in [*range(0, len(times), 97), 16_383, 16_384, len(times) - 1]:
        waited = times[t0:] - times[t0]
        inside = (window[0] <= waited) & (waited <= window[1])
        assert found[t0] == values[t0:][inside].max(initial=-np.inf)


@pytest.mark.parametrize("window", ["[0,0s]", "[0,40ms]", "[25ms,30ms]", "[0.5s,9s]", "[3ms,]"])
@pytest.mark.parametrize("op", ["U", "S"])
def test_truth_follows_the_margins_on_a_trace_of_many_blocks(op, window):
    """The two are computed in different ways."""
    draw = np.random.default_rng(0)
    times = draw.choice([0, 0.001, 0.007, 50], 40_000, p=[0.3, 0.4, 0.2999, 0.0001]).cumsum()
    trace = Trace.from_columns({"x": draw.random(40_000), "y": draw.random(40_000)}, times=times)
    for hold, goal in ((0.001, 0.01), (0.1, 0.3), (-1, 0.9)):
        node = assess(f"G(x > {hold} {op}{window} y < {goal})", trace)["1.1"]
        assert np.array_equal(node.truth(), node.margins() > 0)


@pytest.mark.parametrize("ended", ["terminated", "interrupted"])
@pytest.mark.parametrize(
    "rule",
    [
        "G(a -> F[0,0.2s] x < limit)",
        "G[0,3] G[0.1s,0.2s](x > limit -> a U[0.1s,0.3s] b)",
        "F[0.1s,0.5s] !(x > limit)",
        "G(H[0,0.1s] x > limit -> b)",
    ],
)
def test_the_tightest_value_is_where_the_verdict_changes(rule, ended):
    def fails(trace, limit):
        tally = audit(rule, [trace], define={"limit": limit})["1"]
        return bool(tally.broken or tally.unfinished or tally.unsure)

    for _, steps, times in random_timed_cases(25, numbers=True):
        trace = Trace(steps, times=times, ended=ended, labels=list(steps[0]))
        tally = audit(rule, [trace], define={"limit": 0}, tightest="limit")["1"]
        if tally.too_short or tally.tightest is None:
            continue
        for limit in np.arange(-2.25, 2.5, 0.5):
            assert fails(trace, limit) == (limit < tally.tightest.value)


@pytest.mark.parametrize(
    ("rule", "outcome", "step", "reason"),
    [
        (
            "G(fault -> F[0,0.5s] stop)",
            "broken",
            3,
            "fault at step 0 (0 s) set it off; it had until 0.5 s, and stop never came in steps "
            "0 to 2 (0 to 0.3 s); by step 3 (2.9 s) it was too late.",
        ),
        (
            "G[3s,](fault -> F[0,500ms] stop)",
            "unfinished",
            6,
            "fault at step 6 (3.2 s) set it off; it had until 3.7 s, but the trace ended at "
            "step 6 (3.2 s), and there was no stop at step 6 (3.2 s).",
        ),
        ("F[0,3s] stop", "kept", 3, "stop came at step 3 (2.9 s), in time for 3 s."),
        ("F[1s,2s] stop", "broken", 3, "stop counts from 1 s to 2 s, and no step lies in that"),
        ("G(stop -> O[0.5s,1s] fault)", "broken", 3, "fault counts from 1.9 s to 2.4 s, and no"),
        ("G O[0.5s,1s] stop", "broken", 0, "step 0 (0 s) is too early to look 0.5 s back"),
        ("fault U[1s,4s] stop", "broken", 1, "and stop did not count until 1 s."),
        ("F[4s,] stop", "unfinished", 6, "and stop counts only from 4 s."),
        ("F[9,] stop", "unfinished", 6, "and stop counts only from step 9."),
    ],
)
def test_reasons_give_times_beside_steps(rule, outcome, step, reason):
    result = assess(rule, STOPS)["1"]
    assert (result.outcome, result.step) == (outcome, step)
    assert reason in str(result.why())


def test_with_dt_reasons_give_times_only_for_a_rule_in_seconds():
    result = assess("G(fault -> F[0,0.2s] stop)", Trace(list(STOPS), dt=0.1))["1"]
    assert "it had until step 2 (0.2 s), and" in str(result.why())
    result = assess("G(fault -> F[0,2] stop)", Trace(list(STOPS), dt=0.1))["1"]
    assert "it had until step 2, and" in str(result.why())


def test_a_trace_that_ends_before_the_window_opens_does_not_count():
    longer = Trace([set(), {"stop"}], times=[0, 6])
    tally = audit("G[5s,] stop", [STOPS, longer])["1"]
    assert (tally.kept, tally.too_short, tally.undecided) == (1, 1, [])
    causes = audit("G[5s,] stop", [STOPS])["1"].undecided
    assert "put `F[0,5s] terminated |` in front" in causes[-1]


def test_a_window_that_lies_in_a_gap_earns_no_pass():
    rule = parse("G[1s,2s] stop")
    with pytest.warns(RsaWarning, match="no step of any trace lies in the window"):
        assert assess(rule, STOPS)
    assert "no step of any trace" in audit(rule, [STOPS])["1"].undecided[0]
    assert not audit(rule, [STOPS, Trace([set(), {"stop"}], times=[0, 1])])["1"].undecided
