"""The HTML report, in a real browser."""

import shutil

import numpy as np
import pytest

from rsa_sim import Trace, assess, audit, load_scenario, write_html
from tests.conftest import skip_outside_ci
from tests.engine.test_paper import YARD_TABLE
from tests.oracle import all_nodes


@pytest.fixture(scope="module")
def browser(need):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        skip_outside_ci("there is no chromium on PATH")
    with need("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's report, and in the end requires that it was silent and offline."""
    page, path, noise = (
        browser.new_page(viewport={"width": 1280, "height": 900}),
        tmp_path / "r.html",
        [],
    )
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happening: noise.append(str(happening)))
    page.on("request", lambda request: request.url == path.as_uri() or noise.append(request.url))

    def opened(result, **options):
        if isinstance(result, str):
            path.write_text(result, encoding="utf-8")
        else:
            write_html(result, path, **options)
        assert path.stat().st_size < 10_000_000
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert noise == []


def click(page, node, step):
    parts = node.split(".")
    for depth in range(1, len(parts)):
        fold = page.locator(f'[data-node="{".".join(parts[:depth])}"] .fold')
        if fold.get_attribute("aria-expanded") == "false":
            fold.click()
    page.click(f'[data-node="{node}"] [data-t="{step}"]', position={"x": 5, "y": 10})


def facts(page):
    return dict(
        zip(*(page.locator(f"#facts {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True)
    )


def lit(page):
    cells = (
        "cells => cells.map(c => [c.closest('.row').dataset.label, +c.dataset.t, "
        "c.matches('.present')])"
    )
    return set(map(tuple, page.eval_on_selector_all("#top .cited", cells)))


def test_the_papers_queries(show):
    page = show(load_scenario("muddy-yard-grid").assess())
    for node, t0, satisfied, inactive in YARD_TABLE:
        click(page, node, t0)
        for _ in range(satisfied - t0):
            page.keyboard.press("ArrowRight")
        assert (
            page.inner_text("#answer")
            == f"At step {satisfied}, from t0 = {t0}, it is active and satisfied."
        )
        assert facts(page)["active"] == (f"{t0}..{satisfied}" if satisfied > t0 else str(t0))
        assert facts(page).get("inactive") == (f"{inactive}..11" if inactive < 12 else None)
    assert lit(page) == {("wiped", 5, True), *(("inside", t, False) for t in (2, 3, 4))}
    assert page.get_attribute("#map svg", "aria-label") == "The agent is in row 1, column 4"
    click(page, "3.1", 0)
    page.keyboard.press("n")
    assert "At step 2, from t0 = 2" in page.inner_text("#answer")
    page.keyboard.press("Shift+ArrowRight")
    assert page.inner_text("#answer") == "At step 3, from t0 = 3, it is inactive."
    page.keyboard.press("ArrowDown")
    assert page.inner_text("#formula") == "muddy"


def test_the_page_says_what_python_says_of_every_node(show):
    steps = [["a"], ["a", "c"], [], ["b"], ["a", "b"], ["c"]]
    result = assess(["G(a -> X(c | F b) & !c W b)"], Trace(steps, start=-2))
    page = show(result)
    assert page.get_attribute(".rule .broke", "data-t") == str(result["1"].step)
    for node in all_nodes(result["1"]):
        for t0 in result.trace.steps[:: 2 if node.number != "1" else 9]:
            click(page, node.number, t0)
            reason = node.why(t0=t0)
            assert page.inner_text("#answer").endswith(f"{node.status(t0, t0=t0)}.")
            assert page.inner_text("#why") == f"Why: {reason}".replace("`", "")
            assert lit(page) == {
                (label, t, there) for label, span, there in reason.evidence for t in span
            }


def test_the_vehicle_at_step_35(show):
    page = show(load_scenario("autonomous-vehicle").audit())
    expected = {
        "trip-1": ["refuel", "line-up-left", "slow-to-turn"],
        "trip-2": ["merge", "roadworks"],
        "trip-3": ["keep-distance", "overtake"],
    }
    for trip, rules in expected.items():
        page.get_by_role("button", name=trip).click()
        click(page, "21", 35)
        assert page.locator("#open b").all_inner_texts() == rules
        assert page.locator(".row.rule").count() == 21
        page.click("#back")


@pytest.mark.parametrize("width", [400, 1280])
def test_users_text_stays_text_and_the_page_fits(show, width):
    nasty = "</script><img src=x onerror=alert(1)><!--<script>&amp;{{7*7}}" + "W" * 60
    summary = audit({nasty: f"G !'{nasty}'"}, {f"{nasty}{n}": [[nasty]] * 90 for n in range(30)})
    page = show(summary, title=nasty)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.inner_text("h1") == nasty
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.click("[data-view]")
    assert page.text_content(".label .name") == page.text_content(".rule b") == nasty
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_long_training_log_counts_everything_and_shows_when_a_rule_was_lost(show):
    good, bad = Trace([["a"], []]), Trace([["a"], ["crash"]])
    good.total_reward, bad.total_reward = 1.0, 5.0
    page = show(
        audit({"safe": "G !crash", "idle": "G(rain -> a)"}, [good] * 75_000 + [bad] * 25_000)
    )
    assert page.locator("#outcomes tbody tr").first.locator("[data-count]").all_inner_texts()[
        :3
    ] == ["75,000", "0", "25,000"]
    assert [svg.get_attribute("aria-label") for svg in page.locator("#charts svg").all()][:2] == [
        "from 1 at first to 5 at last",
        "holds in 100% at first and 0% at last",
    ]
    for words in (
        "Rules that never triggered: idle",
        "'rain' never occurs",
        "Left out: 24,980 timelines",
    ):
        assert words in page.inner_text("body")
    page.get_by_role("button", name="99999").click()
    assert page.inner_text("#why") == "Why: crash came at step 1."


def test_a_million_steps_open_at_the_breach(show):
    steps = np.arange(1_000_000)
    page = show(
        assess("G(a -> X b)", Trace.from_columns({"a": steps % 2 == 0, "b": steps != 700_001}))
    )
    assert lit(page) == {("a", 700_000, True), ("b", 700_001, False)}
    assert "of 1,000,000 steps" in page.inner_text("#trace-notes")


def test_a_deep_rule_says_what_is_left_out(show):
    page = show(assess("X " * 5000 + "a", [["a"]] * 3))
    assert "deepest subformulas" in page.inner_text("#trace-notes")


def test_results_show_themselves_in_a_notebook(show):
    yard = load_scenario("muddy-yard")
    for result in (yard.assess(), yard.audit()):
        frame = show(result._repr_html_()).frame_locator("iframe")
        assert "active and satisfied" in frame.locator("#answer").inner_text()


def test_records_make_data_frames(need):
    vehicle, frame = load_scenario("autonomous-vehicle"), need("pandas").DataFrame
    assert frame(vehicle.audit().records()).set_index("rule").loc["doors", "kept"] == 3
    result = vehicle.assess("trip-3")
    assert frame(result.records()).holds.all()
    assert frame(list(result.at(35))).opened.tolist() == [34, 35]
