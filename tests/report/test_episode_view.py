"""One episode's view shows what is true at the selected step, and keeps the reader's place."""

from pathlib import Path

import numpy as np

from rsa_sim import Trace, assess, read_traces
from tests.report.reading import (
    address,
    click,
    drawn,
    fits,
    go_to,
    in_both_browsers,
    point,
    texts,
)
from tests.report.test_answer_pages import SLIDE, slid

PHONE = {"width": 400, "height": 700}


def box(page, selector):
    return page.eval_on_selector(selector, "element => element.getBoundingClientRect()")


def is_uncovered(page, selector):
    """Whether its middle is in the window, with nothing above it."""
    return page.eval_on_selector(
        selector,
        """element => {
            const {x, y, width, height} = element.getBoundingClientRect();
            return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
        }""",
    )


def fresh_on_a_phone(page):
    """A resize alone would give the page a chance to mend its layout."""
    page.set_viewport_size(PHONE)
    page.reload()


@in_both_browsers
def test_each_lapse_of_a_long_trace_has_its_true_ends_and_draws_a_click(phone):
    x, y = np.zeros((2, 200_000))
    lapses = [(t, t + 3) for t in range(10_000, 190_001, 15_000)] + [(195_001, 195_030)]
    for first, last in lapses:
        x[first : last + 1] = 8
    y[[3000, 6000]] = 9
    y[77_777] = 4
    page = phone(assess(["G(x < 5)", "G(y < 5)"], Trace.from_columns({"x": x, "y": y})), "#rule=1")
    assert drawn(page, "[data-node='1'] .fault") == drawn(page, "[data-signal=x] .fault") == lapses
    for row, step in (
        ("[data-signal=x]", 160_000),
        ("#overview", 145_000),
        (".picked svg", 130_000),
    ):
        across = point(page, ".picked", step)[0]
        page.mouse.click(across + 3, box(page, row)["y"] + 14)
        assert address(page)["step"] == str(step)
        assert f"at step {step}" in page.inner_text("#now")
    across, top = point(page, "[data-signal=y]", 77_777)
    page.mouse.click(across - 3, top + 20)
    assert page.inner_text("[data-signal=y] .value").endswith("4")


def test_a_column_that_is_only_partly_at_fault_is_not_drawn_as_a_lapse(show):
    x = np.arange(200_000) % 4
    page = show(assess("G(x < 3)", Trace.from_columns({"x": x})), "#from=150000&to=150099")
    assert drawn(page, ".rule .fault") == drawn(page, ".rule .fault.some") == [(150_000, 150_099)]


@in_both_browsers
def test_here_explains_the_fault_at_this_step(phone):
    steps = [{"x": 0.0, "req": t in (2, 10, 12), "ack": t == 6} for t in range(20)]
    steps[1]["x"] = steps[4]["x"] = 8.0
    rules = ["G(x < 5) & G(req -> F[0,5] ack)", "G(req -> F[0,5] ack)"]
    result = assess(rules, steps)
    page = phone(result)
    for rule, step, part, t0 in (
        ("1", 4, "1.1.1", 4),
        ("2", 12, "2.1", 12),
        ("1", 15, "1.2.1", 10),
    ):
        click(page, rule, step)
        reason = str(result[part].why(t0=t0)).replace("`", "")
        assert page.inner_text("#now") == f"Here: {reason}"


def test_the_plot_has_the_deciding_element_and_the_threshold_of_the_selected_rule(phone):
    rules = {
        "touch": "F any(v == 1)",
        "band": "G all(v < 9 & v > -5)",
        "negated": "G any(!(w < 1))",
    }
    rules |= {f"r{n}": f"G(x < {n})" for n in range(1, 7)}
    vectors = np.array([[0.0, 0.75, 3.0], [-2.0, 1.0, 8.0]])
    page = phone(assess(rules, Trace.from_columns({"v": vectors, "w": vectors, "x": [0.0, 0.5]})))
    for rule, step, value in (("1", 0, "0.75"), ("1", 1, "1"), ("2", 1, "8"), ("3", 0, "3")):
        click(page, rule, step)
        assert texts(page, ".signal.own .value") == [value]
    click(page, "9", 0)
    assert texts(page, ".signal.own .threshold-text") == ["1", "2", "3", "6"]


@in_both_browsers
def test_back_and_a_reload_keep_the_place_and_the_focus_stays_in_sight(show):
    trace = Trace.from_columns({"x": [t % 10 for t in range(40)]})
    page = show(assess([f"G(x < {n} | x > 20)" for n in range(9, -11, -1)], trace), "#rule=1")
    page.click("#next-lapse")
    page.click("#next-lapse")
    for step in ("19", "9"):
        page.go_back()
        assert page.input_value("#t") == step
    for fold in ("#fold-1", "#fold-2"):
        page.eval_on_selector(fold, "fold => fold.scrollIntoView({block: 'center'})")
        page.click(fold)
    page.reload()
    assert sorted(texts(page, ".part .quiet")) == ["1.1 ", "2.1 "]

    page.set_viewport_size({"width": 1280, "height": 500})
    first = page.eval_on_selector("#rows .fold", "fold => fold.id")
    page.evaluate("scrollTo(0, scrollY + rows.getBoundingClientRect().y - 30)")
    page.eval_on_selector("#more", "button => button.focus({preventScroll: true})")
    assert not is_uncovered(page, f"#{first}")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == first
    assert is_uncovered(page, f"#{first}")

    fresh_on_a_phone(page)
    click(page, "12", 25)
    assert address(page)["step"] == "25"
    assert is_uncovered(page, "#answer")
    assert fits(page)


@in_both_browsers
def test_what_if_has_large_frames_and_a_whole_table_of_chances(show, cli, need):
    need("PIL")
    command = f"what-if run.jsonl --trace {slid(cli)} {SLIDE} --samples 10 --html page.html --json"
    rescue = cli(command).json["rescue"]
    page = show(Path("page.html"))
    assert min(box(page, image)["width"] for image in ("#frame", "#twin-replay img")) > 400
    page.click("#swap")
    go_to(page, rescue["step"] + 1)
    assert page.inner_text(".chance .value") == f"{rescue['kept']} of {rescue['samples']}"
    assert page.inner_text(".chance .use") == f"rescued at step {rescue['step']}"
    fresh_on_a_phone(page)
    assert fits(page)
    assert box(page, "#chance")["right"] <= box(page, "#tried")["right"]
    assert page.is_visible("#chance thead th:last-child")


def test_what_if_in_a_grid_dots_the_other_route_and_swaps_during_play(phone, cli, need):
    cli("simulate muddy-yard-grid --agent value-iteration --episodes 1 --log run.jsonl")
    cli("what-if run.jsonl --agent value-iteration --log saved.jsonl --html page.html")
    routes = [
        "M" + "L".join(f"{x + 0.5},{y + 0.5}" for y, x in next(read_traces(log)).states)
        for log in ("run.jsonl", "saved.jsonl")
    ]
    assert routes[0] != routes[1]
    page = phone(Path("page.html"), "#step=0")
    assert page.get_attribute("#map [stroke-dasharray]", "d") == routes[1]
    page.hover("#swap")
    page.mouse.down()
    # Play starts with the button held, so a step is drawn in mid-click on a machine of any speed.
    page.dispatch_event("#play", "click")
    need("playwright.sync_api").expect(page.locator("#t")).not_to_have_value("0", timeout=60_000)
    page.mouse.up()
    assert address(page)["trace"] == "rescued"
    assert page.get_attribute("#map [stroke-dasharray]", "d") == routes[0]
    assert page.get_attribute("#route", "d") == routes[1]
