"""Times beside steps, on the page and in the terminal."""

import numpy as np

from rsa_sim import Trace, assess

RULE = "G(fault -> F[0,0.5s] stop)"
STEPS = [{"fault"}, set(), set(), {"stop"}, set(), set()]
TIMES = [0, 0.1, 0.3, 2.9, 3, 3.25]


def seconds_shown(page):
    return sorted(page.locator(".seconds text").all_text_contents(), key=float)


def test_the_axis_has_the_time_of_each_step(show):
    page = show(assess(RULE, Trace(STEPS, times=TIMES)))
    assert seconds_shown(page) == ["0", "0.1", "0.3", "2.9", "3", "3.25"]
    assert page.get_attribute(".span.broken .due", "data-step") == "2"
    assert "it had until 0.5 s" in page.inner_text("#causes")
    page = show(assess(RULE, Trace(STEPS, dt=0.1)))
    assert seconds_shown(page) == ["0", "0.1", "0.2", "0.3", "0.4", "0.5"]
    assert not seconds_shown(show(assess("F stop", STEPS)))


def test_the_times_of_a_long_trace_fit_the_page(show):
    steps = np.arange(300_000)
    trace = Trace.from_columns({"fault": steps == 150_000, "stop": steps < 9}, times=steps / 4)
    assert "37500.75" in seconds_shown(show(assess(RULE, trace)))


def test_the_timeline_has_a_row_of_seconds(cli, tmp_path):
    rows = (
        f"{t},{int('fault' in s)},{int('stop' in s)}" for t, s in zip(TIMES, STEPS, strict=True)
    )
    (tmp_path / "t.csv").write_text("\n".join(["t,fault,stop", *rows]))
    shown = cli(f"audit {tmp_path}/t.csv --time-column t --time-unit s --rule '{RULE}'").out
    lines = [line.split() for line in shown.splitlines()]
    assert ["seconds", "0", "3.25"] in lines
    assert "broken at step 3 (2.9 s)" in shown
