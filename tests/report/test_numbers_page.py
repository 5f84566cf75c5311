"""Signals, lapses, deadlines and margins on the page, in a real browser."""

import numpy as np
import pytest

from rsa_sim import Trace, assess
from tests.report.reading import address, cited, click, drawn, fits, in_both_browsers, texts

SPEED = '[data-signal="speed"]'


def value(page, row=SPEED):
    return page.inner_text(f"{row} .value")


def line(page, row=SPEED):
    """For each piece of a signal's line, its (x, y) points, with y growing downwards."""
    pieces = page.get_attribute(f"{row} .line:not(.other)", "d").split("M")[1:]
    moves = [[move.replace("V", ",").split(",") for move in piece.split("L")] for piece in pieces]
    return [[(float(x), float(y)) for x, *ys in piece for y in ys] for piece in moves]


@in_both_browsers
def test_a_signal_shows_its_value_its_threshold_and_the_stretches_at_fault(show):
    speed = [1.0, 1.25, 2.5, 3.0, 1.5, 2.0000001, 1.0]
    trace = Trace.from_columns({"speed": speed, "fuel": np.arange(7) / 2}, start=10)
    page = show(assess("G !fast", trace, define={"fast": "limit < speed", "limit": "2"}))
    assert value(page) == "2.5"
    assert texts(page, ".threshold-text") == ["limit = 2"]
    threshold = float(page.get_attribute(".threshold", "y1"))
    ((*points,),) = line(page)
    assert [y < threshold - 1 for _, y in points[::2]] == [v > 2.1 for v in speed]
    for row in (SPEED, ".rule", "#overview"):
        assert drawn(page, f"{row} .fault") == [(12, 13), (15, 15)]
    assert page.inner_text("#measures") == (
        "At fault for 3 steps, in 2 lapses. Its margin is -1, set at step 13."
    )
    click(page, "1", 15)
    assert value(page) == "2.0000001"
    assert cited(page) == {("fast", 15, True)}
    assert "step 15" in page.inner_text("#now")
    page.click("#more")
    assert value(page, '[data-signal="fuel"]') == "2.5"
    page.set_viewport_size({"width": 400, "height": 800})
    assert fits(page)


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_gaps_infinities_and_moving_limits(show):
    columns = {"speed": [1, 2, np.nan, np.inf, -1e308, 1e308], "cap": [5, 6, 7, 8, 9, 10]}
    page = show(assess("G(speed < cap)", Trace.from_columns(columns)))
    assert value(page) == "missing"
    assert drawn(page, f"{SPEED} .gap") == [(2, 2)]
    assert [len(piece) // 2 for piece in line(page)] == [2, 3]
    page.keyboard.press("ArrowRight")
    assert value(page) == "inf"
    assert "cap, 8" in page.inner_text(f"{SPEED} .name")


def test_a_deadline_shows_on_its_obligation(show):
    steps = np.arange(120)
    angle = np.where(((steps >= 5) & (steps < 10)) | ((steps >= 29) & (steps < 70)), 0.5, 0.0)
    rules, define = "G(tilted -> F[0,30] !tilted)", {"tilted": "abs(angle) > 0.2"}
    page = show(assess(rules, Trace.from_columns({"angle": angle}), define=define))
    assert address(page)["step"] == "59"
    assert page.get_attribute(".span.broken .due", "data-step") == "59"
    assert page.get_attribute(".span.kept .due", "data-step") == "35"
    assert cited(page) == {("tilted", t, True) for t in range(29, 60)}
    assert drawn(page, ".rule .fault") == [(29, 39)]
    click(page, "1", 7)
    assert "due by step 35" in page.inner_text("#open")


def test_the_past_is_lit_up_where_it_happened(show):
    page = show(assess("G(go -> !O[0,5] red)", [[], ["red"], [], [], ["go"], []]))
    assert cited(page) == {("red", 1, True), ("go", 4, True)}


def test_a_million_steps_lose_no_spike_and_no_lapse(show):
    speed = np.sin(np.arange(1_000_000) / 5000) / 2
    speed[[200_001, 500_003, 800_007]] = 2.5, -9, 2.25
    page = show(assess("G(speed < 2)", Trace.from_columns({"speed": speed})))
    ((*points,),) = line(page)
    threshold = float(page.get_attribute(".threshold", "y1"))
    places = [x / points[-1][0] for x, y in points if y < threshold]
    assert places == pytest.approx([0.2, 0.8], abs=0.005)
    assert texts(page, f"{SPEED} .range span") == ["2.5", "-9"]
    for (first, last), step in zip(
        drawn(page, "#overview .fault"), (200_001, 800_007), strict=True
    ):
        assert first <= step <= last
    assert value(page) == "2.5"


def test_many_long_signals_stay_within_the_size_limit(show):
    noise = np.random.default_rng(0).normal(size=(30, 60_000))
    trace = Trace.from_columns({f"x{n}": values for n, values in enumerate(noise)})
    page = show(assess([f"G(x{n} < 3)" for n in range(30)], trace))
    assert "Left out: 6 signals" in page.inner_text("#trace-notes")
