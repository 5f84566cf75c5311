"""The page for one trace, in a real browser."""

from pathlib import Path

import numpy as np
import pytest

from rsa_sim import Trace, assess, load_scenario
from rsa_sim.report.html import write_page
from rsa_sim.report.video.stills import replay_stills
from tests.engine.test_paper import YARD_TABLE
from tests.oracle import all_nodes
from tests.report.reading import (
    address,
    cited,
    click,
    drawn,
    fits,
    point,
    shade,
    texts,
    window,
)


def facts(page):
    return dict(zip(texts(page, "#facts dt"), texts(page, "#facts dd"), strict=True))


def flight(length=400):
    """`gentle` breaks at step 300, and `no-crash` at the last."""
    steps = np.arange(length)
    columns = {
        "low": steps >= 300,
        "fast": (steps > 100) & (steps < 320),
        "crash": steps == length - 1,
        "rain": steps < 0,
    }
    rules = {
        "dry": "G(rain -> low)",
        "descends": "F low",
        "no-crash": "G !crash",
        "gentle": "G(low -> !fast)",
    }
    return assess(rules, Trace.from_columns(columns, name="flight"))


def test_the_papers_queries(show):
    page = show(load_scenario("muddy-yard-grid").assess())
    for node, t0, satisfied, inactive in YARD_TABLE:
        click(page, node, t0)
        for _ in range(satisfied - t0):
            page.keyboard.press("ArrowRight")
        assert facts(page)["satisfied"] == f"step {satisfied}"
        active = f"steps {t0} to {satisfied}" if satisfied > t0 else f"step {t0}"
        assert facts(page)["active"] == active
        assert facts(page).get("inactive") == (f"steps {inactive} to 11" if inactive < 12 else None)
    assert page.inner_text("#answer") == "Started at step 2, it is active and satisfied at step 5."
    assert cited(page) == {("wiped", 5, True)}
    assert cited(page, ".awaited") == {("inside", t, False) for t in (2, 3, 4)}
    assert page.get_attribute("#map svg", "aria-label") == "The agent is in row 1, column 4"
    click(page, "3.1", 0)
    page.keyboard.press("n")
    place = {"trace": "paper", "rule": "wipe-first.1", "step": "2", "start": "2"}
    assert address(page) == place | {"unfolded": "2_3_3.1"}
    page.keyboard.press("Shift+ArrowRight")
    assert page.inner_text("#answer") == "Started at step 3, it is inactive at step 3."
    page.keyboard.press("ArrowDown")
    assert page.inner_text("#formula") == "muddy"


def test_the_page_says_what_python_says_of_every_node(show):
    steps = [["a"], ["a", "c"], [], ["b"], ["a", "b"], ["c"]]
    result = assess(["G(a -> X(c | F b) & !c W b)"], Trace(steps, start=-2))
    page = show(result)
    assert page.get_attribute(".rule .broke", "data-step") == str(result["1"].step)
    for node in all_nodes(result["1"]):
        for t0 in result.trace.steps[:: 2 if node.number != "1" else 9]:
            reason = node.why(t0=t0)
            if node.number != "1":
                click(page, node.number, t0)
                assert page.inner_text("#answer").endswith(
                    f"{node.status(t0, t0=t0)} at step {t0}."
                )
            assert page.inner_text("#why") == f"Why: {reason}".replace("`", "")
            assert cited(page, ".cited, .awaited") == {
                (label, t, there) for label, span, there in reason.evidence for t in span
            }


def test_it_opens_whole_on_the_first_failure_with_idle_rules_folded(show):
    page = show(flight())
    assert window(page) == (0, 399)
    assert texts(page, ".rule b") == ["gentle", "no-crash", "descends"]
    assert texts(page, "#causes a") == [
        "gentle is broken at step 300",
        "no-crash is broken at step 399",
    ]
    assert page.inner_text("#answer") == "It breaks here, at step 300."
    assert cited(page) == {("low", 300, True), ("fast", 300, True)}
    assert not page.is_visible("#remarks p >> nth=0")
    page.click("#idle")
    assert texts(page, ".rule b")[-1] == "dry"


def test_a_failed_rule_is_not_yet_broken_before_its_decided_step(show):
    page = show(flight())
    click(page, "3", 50)
    assert page.inner_text("#answer") == "At step 50 it is not yet broken; it breaks at step 399."
    assert drawn(page, '[data-node="3"] .pending') == [(0, 398)]
    assert "violated" not in page.inner_text("body")


def test_zoom_goes_down_to_single_steps_and_back(show):
    page = show(flight())
    for _ in range(6):
        page.keyboard.press("+")
    first, last = window(page)
    assert first < 300 < last == first + 9
    assert texts(page, ".tick:not(.now)") == [str(t) for t in range(first, last + 1) if t != 300]
    click(page, "4", 302)
    assert address(page)["step"] == "302"
    page.click("#zoom-out")
    assert window(page)[1] - window(page)[0] == 19
    page.click("#zoom-fit")
    assert window(page) == (0, 399)
    page.mouse.move(*point(page, '[data-node="4"]', 100))
    page.mouse.down()
    page.mouse.move(*point(page, '[data-node="4"]', 150))
    page.mouse.up()
    assert window(page) == (100, 150)
    page.click('#overview [data-step="399"]')
    assert window(page) == (349, 399)


def test_the_address_keeps_the_place_and_back_returns_to_it(show):
    page = show(flight())
    assert address(page) == {"trace": "flight", "rule": "gentle", "step": "300"}
    click(page, "3", 50)
    page.keyboard.press("ArrowRight")
    page.keyboard.press("+")
    shown = window(page)
    page.reload()
    assert (page.inner_text("#node"), page.input_value("#t")) == ("no-crash", "51")
    assert window(page) == shown
    page.go_back()
    page.go_back()
    assert (page.inner_text("#node"), page.input_value("#t")) == ("gentle", "300")
    assert window(page) == (0, 399)


@pytest.mark.parametrize(
    "odd", ["#rule=nope&step=x", "#rule=gentle.9&from=9&to=2", "#%&start=1.5", "#rule=3.01"]
)
def test_an_address_that_leads_nowhere_opens_the_first_failure(show, odd):
    assert show(flight(), odd).inner_text("#answer") == "It breaks here, at step 300."


def test_explain_opens_the_vehicle_at_the_trigger_and_its_answer(show, cli):
    expected = {
        "trip-1": ["refuel", "line-up-left", "slow-to-turn"],
        "trip-2": ["merge", "roadworks"],
        "trip-3": ["keep-distance", "overtake"],
    }
    for trip, rules in expected.items():
        assert (
            cli(f"explain autonomous-vehicle --trace {trip} --t 35 --html {trip}.html").status == 0
        )
        page = show(Path(f"{trip}.html"))
        assert address(page) == {"trace": trip, "rule": rules[0], "step": "35"}
        assert texts(page, "#open b") == rules
    page.click(".rule b:text-is('overtake')")
    trigger = {
        (label, 34, True) for label in ("short-follow-distance", "clear-left", "lane-to-left")
    }
    assert cited(page, ".cited, .awaited") == {*trigger, ("change-left", 35, True)}
    page.fill("#t", "50")
    page.keyboard.press("Enter")
    assert cited(page, ".cited, .awaited") == set()


def test_explain_writes_no_report_over_its_source(cli):
    Path("run.txt").write_text("a\n1\n")
    Path("run.csv").write_text("a\n1\n")
    for options in ("--rule 'G a' --html run.csv", "--rules rules.txt --html rules.txt"):
        Path("rules.txt").write_text("G a")
        assert cli(f"explain run.csv {options}").status == 2
    assert (Path("run.csv").read_text(), Path("rules.txt").read_text()) == ("a\n1\n", "G a")


def test_a_million_steps_open_at_the_breach_and_lose_no_single_step(show):
    steps = np.arange(1_000_000)
    columns = {"a": steps % 2 == 0, "b": steps != 700_001, "blip": steps == 123_457}
    page = show(assess("G(a -> X b)", Trace.from_columns(columns)))
    assert window(page) == (0, 999_999)
    assert cited(page) == {("a", 700_000, True), ("b", 700_001, False)}
    for label, step in (("blip", 123_457), ("b", 700_001)):
        ((first, last),) = drawn(page, f'[data-label="{label}"] .some')
        assert first <= step <= last < first + 5000
    for _ in range(17):
        page.keyboard.press("+")
    assert drawn(page, '[data-label="a"] .holds') == [
        (t, t) for t in range(window(page)[0], window(page)[1] + 1) if t % 2 == 0
    ]
    assert "of 1,000,000 steps" in page.inner_text("#trace-notes")
    page.keyboard.press("0")
    click(page, "1.1.1", 300_000)
    assert "no room for the reason" in page.inner_text("#cut")


def test_a_deep_rule_says_what_is_left_out(show):
    page = show(assess("X " * 5000 + "a", [["a"]] * 3))
    assert "deepest subformulas" in page.inner_text("#trace-notes")


def test_frames_keep_in_step_with_the_timeline(show, need, tmp_path):
    need("PIL")
    result = assess("G !crash", Trace([[]] * 9 + [["crash"], []], start=5))

    def draw(trace, steps):
        return ((step, np.full((40, 60, 3), 20 * (step - 5), np.uint8)) for step in steps)

    write_page(result, tmp_path / "replay.html", stills=replay_stills(result, draw))
    page = show(tmp_path / "replay.html")
    assert shade(page) == pytest.approx(180, abs=4)
    click(page, "1", 7)
    assert shade(page) == pytest.approx(40, abs=4)
    page.click("#play")
    page.wait_for_selector("#replay figcaption:text-is('Replayed, step 15')")
    assert shade(page) == pytest.approx(200, abs=4)
    page.set_viewport_size({"width": 400, "height": 800})
    assert fits(page)


def test_frames_that_do_not_all_fit_are_thinned_but_never_mislabelled(show, need, tmp_path):
    need("PIL")
    noise = np.random.default_rng(0).integers(0, 256, (360, 360, 3), np.uint8)
    result = assess("G !crash", [["crash"] if t == 101 else [] for t in range(150)])
    stills = replay_stills(result, lambda trace, steps: ((step, noise) for step in steps))
    write_page(result, tmp_path / "replay.html", stills=stills)
    page = show(tmp_path / "replay.html")
    assert page.inner_text("#replay figcaption") == "Replayed, step 101"
    click(page, "1", 51)
    assert page.inner_text("#replay figcaption").endswith("no frame of step 51")


def test_results_show_themselves_in_a_notebook(show, tmp_path):
    yard = load_scenario("muddy-yard")
    (tmp_path / "one.html").write_text(yard.assess()._repr_html_(), encoding="utf-8")
    frame = show(tmp_path / "one.html").frame_locator("iframe")
    frame.locator(".rule b:text-is('wipe-first')").click()
    assert "holds to the end" in frame.locator("#answer").inner_text()
    many = load_scenario("autonomous-vehicle").audit()
    (tmp_path / "many.html").write_text(many._repr_html_(), encoding="utf-8")
    frame = show(tmp_path / "many.html").frame_locator("iframe")
    frame.get_by_role("link", name="trip-2").click()
    assert frame.locator("#trace-title").inner_text().startswith("trip-2")
    frame.locator("#back").click()
    assert frame.locator("#outcomes").is_visible()
