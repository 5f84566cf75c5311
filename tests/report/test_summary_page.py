"""The page for many traces, in a real browser."""

import json
from pathlib import Path

import pytest

from rsa_sim import Trace, audit, compare, load_scenario
from tests.report.reading import address, column, drawn, fits, texts

RULES = {"dry": "G !wet", "safe": "G !crash"}


def episode(steps, reward, name=None):
    trace = Trace(steps, name=name)
    trace.total_reward = reward
    return trace


@pytest.fixture
def three():
    return audit(
        RULES,
        [
            episode([[], ["wet"], [], ["crash"]], 9.0, "both & more"),
            episode([[]] * 11 + [["crash"]], -20.0, "twin"),
            episode([["crash"], []], 100.0, "twin"),
        ],
    )


def test_a_failure_opens_on_its_own_rule_and_back_returns(show, three):
    page = show(three)
    page.click("#failures tr[data-rule=safe]:has-text('both & more') td[data-column=reason]")
    assert address(page) == {"trace": "both & more", "rule": "safe", "step": "3"}
    assert page.inner_text("#node") == "safe"
    page.go_back()
    assert not page.is_visible("#timeline")
    page.click("#failures tr[data-rule=dry] a")
    assert page.inner_text("#answer") == "It breaks here, at step 1."
    page.click("#back")
    for place, step in enumerate((0, 11)):
        page.locator("#failures a:text-is('twin')").nth(place).click()
        page.reload()
        assert page.inner_text("#answer") == f"It breaks here, at step {step}."
        page.click("#back")


def test_the_table_of_failures_sorts_and_narrows(show, three):
    page = show(three)
    page.click("#failures th[data-column=return]")
    assert column(page, "return") == ["-20", "9", "9", "100"]
    page.click("#failures th[data-column=step]")
    page.click("#failures th[data-column=step]")
    assert column(page, "step") == ["11", "3", "1", "0"]
    assert column(page, "length") == ["12", "4", "4", "2"]
    page.select_option("#only-rule", "dry")
    assert column(page, "reason") == [str(three["dry"].failures[0]["dry"].why())]


@pytest.mark.parametrize(
    ("show", "width"), [("chromium", 400), ("chromium", 1280), ("firefox", 400)], indirect=["show"]
)
def test_users_text_stays_text_and_the_page_fits(show, width):
    nasty = '</script><img src=x onerror=alert(1)><!--<script>&amp;{{7*7}}"%41+' + "W" * 60
    summary = audit({nasty: f"G !'{nasty}'"}, {f"{nasty}{n}": [[nasty]] * 90 for n in range(30)})
    page = show(summary, title=nasty)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.inner_text("h1") == nasty
    assert fits(page)
    page.click("#failures a")
    assert texts(page, ".label .name, .rule b") == [nasty, nasty]
    assert fits(page)


def test_a_long_training_log_counts_everything_and_shows_when_a_rule_was_lost(show):
    good, bad = episode([["a"], []], 1.0), episode([["a"], [], ["crash"], []], 5.0)
    rules = {"idle": "G(rain -> a)", "safe": "G !crash"}
    page = show(audit(rules, [good] * 75_000 + [bad] * 25_000))
    assert texts(page, "#outcomes tbody tr:first-child :is(.rate, [data-count])") == [
        *("75.0%", "0%"),
        *("", "75,000", "0", "25,000", "25,000"),
    ]
    assert [svg.get_attribute("aria-label") for svg in page.locator("#charts svg").all()][:2] == [
        "return from 1 at first to 5 at last",
        "rate from 100% at first to 0% at last",
    ]
    assert texts(page, ".return .x") == ["0", "50k", "100k", "150k"]
    # The last quarter of the episodes takes half of the environment's steps.
    line = page.get_attribute(".rate .line", "d").partition("L")[2]
    points = [tuple(map(float, point.split(","))) for point in line.split()]
    assert next(x for x, y in points if y == 100) == pytest.approx(50, abs=5)
    for words in ("never triggered: idle", "'rain' never occurs", "24,980 more failures"):
        assert words in page.text_content("body")
    page.get_by_role("link", name="99999").click()
    assert page.inner_text("#answer") == "It breaks here, at step 2."


def test_a_rates_band_is_its_interval(show):
    traces = [[["crash"] if n % 4 == 0 else [], []] for n in range(160)]
    page = show(audit("G !crash", traces))
    band = page.get_attribute(".rate .band", "d").strip("MZ").split()
    edges = sorted({1 - float(point.split(",")[1]) / 100 for point in band})
    assert edges == pytest.approx(audit("G !crash", traces[:20])["1"].interval, abs=1e-3)


def test_records_make_data_frames(need):
    vehicle, frame = load_scenario("autonomous-vehicle"), need("pandas").DataFrame
    assert frame(vehicle.audit().records()).set_index("rule").loc["doors", "kept"] == 3
    result = vehicle.assess("trip-3")
    assert frame(result.records()).holds.all()
    assert frame(list(result.at(35))).opened.tolist() == [34, 35]


def drive(top_speed, name):
    return Trace.from_columns({"speed": [0.5, top_speed, 1.5]}, name=name, total_reward=1.0)


def test_the_worst_margin_is_listed_and_drawn_though_it_is_neither_first_nor_last(show):
    drives = [drive(9.0 if n == 30 else 2.5, f"drive {n}") for n in range(60)]
    rules = {"slow": "G(speed < 2)", "sane": "G(speed < 10)"}
    page = show(audit(rules, drives, require={"sane": 0.99}))
    assert texts(page, "#outcomes [data-count='least margin']") == ["-7", "1"]
    assert texts(page, "#outcomes [data-count=required]") == ["", "99%"]
    assert page.inner_text(".requirement").startswith("sane is undecided")
    assert page.locator("#charts .margin").count() == 2
    page.click("#failures th[data-column=margin]")
    assert (column(page, "episode")[0], column(page, "margin")[0]) == ("drive 30", "-7")
    page.click("#failures tr[data-rule=sane] a:text-is('drive 30')")
    assert address(page) == {"trace": "drive 30", "rule": "sane", "step": "1"}
    assert page.inner_text(".signal .value") == "9"


@pytest.mark.parametrize("width", [400, 1280])
def test_a_comparison_leads_with_what_got_worse_and_opens_a_failure_of_the_candidate(show, width):
    rules = {"moves": "F go", **RULES}
    old = audit(
        rules, {f"old {n}": [["go"], ["wet"] * (n < 30), ["crash"] * (n < 1)] for n in range(40)}
    )
    new = audit(
        rules, {f"new {n}": [["go"], ["wet"] * (n < 9), ["crash"] * (n < 21)] for n in range(40)}
    )
    page = show(compare(old, new))
    page.set_viewport_size({"width": width, "height": 800})
    assert texts(page, "#changes .verdict") == ["worse", "better", "unclear"]
    assert texts(page, ".worse td b:not(:empty)") == ["97.5%", "47.5%", "-50.0"]
    assert fits(page)
    page.click(".worse .example a")
    assert address(page) == {"trace": "new 20", "rule": "safe", "step": "2"}
    page.go_back()
    assert page.is_visible("#changes")


def test_a_timeline_with_little_room_still_lights_up_all_of_its_failure(show):
    trace = Trace.from_columns({"angle": [0.0] * 200 + [0.5] * 200, "parked": [0] * 400})
    page = show(audit("G(angle > 0.2 -> F[0,150](angle < 0.1 | parked))", [trace] * 30))
    page.click("#failures a")
    assert "of 400 steps" in page.inner_text("#trace-notes")
    assert drawn(page, '[data-label="parked"] .awaited') == [(200, 350)]


def test_failures_come_before_near_misses(show):
    page = show(audit("G(x < 3)", [[{"x": x}] for x in (3.5, 2.5, 4.5, 1.5)]))
    assert column(page, "episode") == ["2", "0", "3", "1"]


def test_the_last_point_of_a_curve_is_as_large_as_the_others(show):
    page = show(audit("G !crash", [[[], []]] * 160 + [[[], ["crash"]]]))
    last = page.get_attribute(".rate .line", "d").split()[-1]
    assert float(last.split(",")[1]) == pytest.approx(100 / 21, abs=0.01)


def test_short_undecided_and_untriggered_rules_have_marks_that_differ(show):
    rules = {"idle": "G(rain -> x > 0)", "good": "G(x > 0)", "open": "G(x > 0)", "bad": "G(x > 1)"}
    traces = [Trace.from_columns({"x": [n + 0.5], "rain": [False]}) for n in range(5)]
    page = show(audit(rules, traces, require={"open": 0.9}))
    signs = page.eval_on_selector_all(
        "#outcomes .sign", "all => all.map(sign => getComputedStyle(sign, '::before').content)"
    )
    assert len(set(signs)) == 4
    assert texts(page, "#outcomes .number") == ["4", "3", "2", "1"]
    page = show(audit("G(x > 0)", traces, require=0.9))
    assert page.get_attribute("header .verdict", "class").endswith("undecided")
    assert page.inner_text("#episodes h2") == "Least margins"
    page = show(audit("G(x > 1)", traces[:1], require=0.9))
    assert page.get_attribute("header .verdict", "class").endswith("broken")


def test_one_of_many_rules_can_be_found_and_read_at_any_width(show):
    stem = "keeps-a-safe-distance-from-the-vehicle-"
    rules = {f"{stem}{n}": f"G(x > 0 -> F(x < {40 - n}))" for n in range(31, 40)}
    endings = ("truncated", "interrupted", "terminated")
    traces = [Trace([{"x": n % 7 - 1.5}], ended=endings[n % 3]) for n in range(21)]
    page = show(audit(rules, traces, require=0.99))
    assert page.get_attribute("#outcomes tbody .sign", "title") == "broken"
    for width in (870, 1000, 1120, 400):
        page.set_viewport_size({"width": width, "height": 800})
        assert fits(page)
    page.fill("#find", "VEHICLE-38")
    assert texts(page, "#outcomes .number") == ["8"]
    assert set(column(page, "rule")) == {f"{stem}38"}
    page.click("#failures tr:visible a")
    assert texts(page, ".rule b") == [f"{stem}38"]
    assert page.eval_on_selector(".rule b", "name => name.scrollWidth <= name.clientWidth")
    assert page.is_visible("#help")
    assert "never triggered" in page.inner_text(".key:has([data-look=idle] line)")


def test_warnings_leave_a_comparison_on_the_first_screen_and_no_backtick_is_shown(show):
    long = " & ".join(f"!absent{n}" for n in range(60))
    summary = audit({"long": f"F({long} & b)"}, [[["a"]]] * 3)
    page = show(compare(summary, summary))
    page.set_viewport_size({"width": 400, "height": 800})
    assert len(texts(page, "#warnings p")) > 20
    assert page.locator("#changes").bounding_box()["y"] < 400
    assert "`" not in "".join(texts(page, "#warnings, #summary"))


def test_a_summary_gives_each_rules_text_and_says_that_it_took_only_the_last_traces(show, cli):
    Path("run.json").write_text(json.dumps([{"x": 5.0}]))
    Path("rules.toml").write_text(
        '[rules]\nlow = { formula = "G(x < 9)", text = "Stay <b>low</b>." }\n'
        '[traces]\na = "run.json"\nb = "run.json"\nc = "run.json"'
    )
    cli("audit rules.toml --last 2 --html last.html")
    page = show(Path("last.html"))
    assert "holds, in the last 2 finished traces" in page.inner_text("header")
    assert texts(page, "#outcomes q") == ["Stay <b>low</b>."]


def test_interrupted_episodes_are_marked_and_leave_returns_and_the_last_100_true(show, cli):
    def write(path, episodes):
        line = {"format": "rsa-sim-log/1", "writer": "w"}
        with Path(path).open("a") as log:
            for n, (crashes, ended, reward) in enumerate(episodes):
                steps = [[], ["crash"] * crashes]
                line |= {"episode": n, "ended": ended, "return": reward, "trace": steps}
                print(json.dumps(line), file=log)

    Path("logs").mkdir()
    write("logs/a.jsonl", [(n <= 10, "terminated", 32170) for n in range(50)])
    write("logs/b.jsonl", [(n % 3 == 0, "terminated", 32170) for n in range(150)])
    write("logs/b.jsonl", [(True, "interrupted", 1)] * 30)
    cli("audit logs --rule 'low: G !crash' --html logs.html")
    page = show(Path("logs.html"))
    latest = cli("audit logs --rule 'low: G !crash' --last 100 --json").json["summary"]["low"][
        "rate"
    ]
    assert page.inner_text(".latest") == f"{latest:.1%}"
    assert page.get_attribute(".return svg", "aria-label").endswith("to 32.17k at last")
    assert set(zip(texts(page, "#failures small"), column(page, "return"), strict=False)) == {
        ("interrupted", "")
    }
    assert column(page, "return")[-1] == "32,170"
    divider = page.get_attribute(".return .divider", "d")
    assert divider == f"M{100 * 50 / 230:.2f},0V100"
