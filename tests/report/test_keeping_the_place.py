"""Reloading, going back, typing and holding keys: the page keeps the reader's place."""

from rsa_sim import Trace, assess, audit, load_scenario
from tests.report.reading import address, column, go_to, in_both_browsers, point, texts, window
from tests.report.test_trace_page import flight


def focus(page):
    return page.evaluate("document.activeElement.id")


@in_both_browsers
def test_a_dragged_view_survives_a_reload_and_back_undoes_each_zoom(show):
    page = show(flight())
    page.keyboard.press("+")
    page.click("#zoom-in")
    zoomed = window(page)
    y = page.eval_on_selector("#overview", "e => e.getBoundingClientRect().y") + 14
    page.mouse.move(point(page, ".rule", zoomed[1] - 30)[0], y)
    page.mouse.down()
    page.mouse.move(point(page, ".rule", zoomed[0])[0], y)
    page.mouse.up()
    assert window(page) == (0, 99)
    page.reload()
    assert (window(page), page.input_value("#t")) == ((0, 99), "300")
    for before in (zoomed, (200, 399), (0, 399)):
        page.go_back()
        assert window(page) == before


@in_both_browsers
def test_an_arrow_key_may_be_held_down(show):
    page = show(assess("G(x < 900)", Trace.from_columns({"x": range(230)})), "#step=0")
    page.keyboard.down("ArrowRight")
    # Faster than a driver can send them. Chromium refuses the 201st change of address in a row.
    page.evaluate(
        "Array.from({length: 219}, () => document.body.dispatchEvent("
        "new KeyboardEvent('keydown', {key: 'ArrowRight', repeat: true, bubbles: true})))"
    )
    page.keyboard.up("ArrowRight")
    page.reload()
    assert address(page)["step"] == page.inner_text(".signal .value") == "220"


@in_both_browsers
def test_back_returns_to_the_table_as_it_was_sorted_narrowed_and_scrolled(show):
    traces = [[{"x": 2.0}] * (1 + n * 7 % 30) for n in range(30)]
    page = show(audit({"a": "G(x < 1)", "b": "G(x < 0)"}, traces))
    page.set_viewport_size({"width": 400, "height": 700})
    page.click("#failures th[data-column=length] button")
    page.select_option("#only-rule", "b")
    link = "#failures [data-rule=b] a[href^='#trace=29&']"
    page.eval_on_selector(link, "link => link.scrollIntoView({block: 'center'})")

    def place():
        top = page.eval_on_selector(link, "link => Math.round(link.getBoundingClientRect().y)")
        return column(page, "episode"), top, page.evaluate("failures.parentNode.scrollTop > 0")

    before = place()
    assert (len(before[0]), before[2]) == (20, True)
    for steps in ([page.go_back], [page.reload, page.go_back], [lambda: page.click("#back")]):
        page.click(link)
        assert page.inner_text("#node") == "b"
        for step in steps:
            step()
        assert place() == before


def test_a_step_that_is_typed_during_play_is_taken(show):
    page = show(load_scenario("muddy-yard-grid").assess())
    # In one task, so that play cannot reach the last step and stop by itself.
    labels = page.eval_on_selector(
        "#play",
        """button => {
            button.click();
            const during = button.textContent;
            document.getElementById("t").focus();
            return [during, button.textContent];
        }""",
    )
    assert labels == ["Pause", "Play"]
    go_to(page, 9)
    assert address(page)["step"] == "9"


def test_left_and_then_right_leaves_the_start_as_it_was(show):
    page = show(flight(), "#rule=gentle.1&start=200&step=200")
    before = address(page), page.inner_text("#told")
    page.keyboard.press("ArrowLeft")
    assert "not started" in page.inner_text("#answer")
    page.keyboard.press("ArrowRight")
    assert (address(page), page.inner_text("#told")) == before


@in_both_browsers
def test_the_focus_survives_a_redraw(show):
    page = show(flight())
    for button in ("fold-4", "idle"):
        page.evaluate(f"document.getElementById('{button}').focus()")
        for is_open in ("true", "false"):
            page.keyboard.press("Enter")
            assert focus(page) == button
            assert page.get_attribute(f"#{button}", "aria-expanded") == is_open
    page.click("#zoom-in")
    page.click("#zoom-fit")
    assert focus(page) == "timeline"
    assert texts(page, ".rule .number") == ["4", "3", "2"]
