"""What a page shows of a trace that is too long for it, and the commands that it gives."""

import json
from pathlib import Path

import numpy as np
import pytest

from rsa_sim import Trace, assess, audit
from rsa_sim.report import html
from rsa_sim.report.page import contents
from rsa_sim.report.page.timeline.view import Budget
from tests.report.reading import address, go_to, in_both_browsers, point, run, texts

SPIKES = {20_000: 7.5, 60_003: 8.5, 100_005: 1014.5, 150_001: 6.5}


def write_table(name, **columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path(name).write_text("\n".join([",".join(columns), *rows]))


@in_both_browsers
def test_every_lapse_is_at_its_own_step_with_its_own_reason(show):
    x = np.zeros(200_000)
    x[list(SPIKES)] = list(SPIKES.values())
    result = assess("G(x < 5)", Trace.from_columns({"x": x}))
    page = show(result)
    for key in "nl":
        for step in [*list(SPIKES)[1:], 20_000]:
            page.keyboard.press(key)
            assert address(page)["step"] == str(step)
            assert page.inner_text(".signal .value") == str(SPIKES[step])
            assert str(result["1.1"].why(t0=step)).replace("`", "") in page.inner_text("#told")
            assert page.inner_text("#cut") == ""
    page.mouse.click(point(page, ".rule", 100_005)[0], point(page, ".rule", 0)[1] + 12)
    assert page.inner_text("#answer") == "At step 100005 it is at fault; it broke at step 20000."
    assert page.inner_text("#why").startswith("Over the whole trace")
    assert texts(page, ".range span") == ["1014.5", "0"]


def test_the_ends_of_an_axis_are_never_rounded_into_the_range(show):
    page = show(assess("G(x < 5)", Trace.from_columns({"x": [-0.123456, 32170.0, 123456.0]})))
    top, bottom = texts(page, ".range span")
    assert top == "123,456"
    assert -0.1235 <= float(bottom) <= -0.123456


def test_where_events_and_obligations_are_cut_off_the_page_gives_a_command_that_has_them(
    show, cli, monkeypatch
):
    monkeypatch.setattr(contents, "ONE_TRACE", Budget(cells=1000, track_bytes=100_000, spans=100))
    steps = np.arange(3000)
    write_table("my run.csv", a=1 * (steps % 4 == 0), b=1 * (steps % 4 == 2))
    Path("rules.txt").write_text("answer: G(ask -> F b)")
    source = "'my run.csv' --rules rules.txt --define 'ask = a'"
    assert cli(f"audit {source} --html first.html").status == 0
    page = show(Path("first.html"))
    go_to(page, 392)
    page.keyboard.press("n")
    page.keyboard.press("n")
    assert address(page)["step"] == "396"
    assert "further events" in page.inner_text("#cut")
    go_to(page, 2001)
    assert texts(page, "#open li") == []
    assert "obligations that may be open here" in page.inner_text("#cut")
    (asked,) = run(cli, page.inner_text("#cut .command") + " --json").json["obligations"]
    page = show(Path("episode.html"))
    assert page.inner_text("#cut") == ""
    assert texts(page, "#open li") == [
        f"answer F b is asked for at step {asked['opened']}, and kept at step {asked['closed']}"
    ]
    page.keyboard.press("n")
    assert address(page)["step"] == "2004"


@pytest.mark.parametrize("command", ["audit old.csv new.csv", "compare old.csv new.csv"])
def test_a_row_with_no_timeline_gives_the_command_that_opens_it(show, cli, monkeypatch, command):
    monkeypatch.setattr(contents, "_DATA_BYTES_IF_MANY", 10_000)
    for name in ("old.csv", "new.csv"):
        write_table(name, trip=[f"it's {n // 2}" for n in range(40)], x=range(40))
    Path("rules.txt").write_text("low: G(x < cap)")
    cli(f"{command} --rules rules.txt --define 'cap = 9' --episode-column trip --html all.html")
    page = show(Path("all.html"))
    row = page.locator("#failures tr:has(.no-room)").first
    row.locator("[data-column=rule]").click()
    reason = row.locator(".prose").inner_text()
    for printed in (page.inner_text("#episodes > p .command"), *texts(page, "#no-room .command")):
        assert run(cli, printed + " --json").json["rules"]["low"]["outcome"] == "broken"
    assert show(Path("episode.html")).inner_text("#why") == f"Why: {reason}"


def test_the_command_for_a_candidate_has_the_rules_of_the_baseline(show, cli):
    for name, cap in (("old", 1), ("new", 9)):
        Path(f"{name}.toml").write_text(
            f'[define]\ncap = {cap}\n[rules]\nlow = "G(x < cap)"\n[traces]\nrun = "run.json"'
        )
    Path("run.json").write_text(json.dumps([{"x": 5.0}]))
    cli("compare old.toml new.toml --html all.html")
    printed = show(Path("all.html")).inner_text("#episodes .command")
    assert run(cli, printed + " --json").json["rules"]["low"]["outcome"] == "broken"


def test_the_size_limit_is_checked_on_the_file(show, monkeypatch, tmp_path):
    monkeypatch.setattr(contents, "_DATA_BYTES_IF_MANY", 100_000)
    traces = {f"{n}" + "\U0001f680" * 150: [{"x": n + 0.5}] * 5 for n in range(12)}
    summary = audit({f"r{n}": f"G(x < {n})" for n in range(3)}, traces)
    html.write_html(summary, path := tmp_path / "page.html")
    monkeypatch.setattr(html, "_MOST_BYTES", limit := path.stat().st_size)
    html.write_html(summary, path)
    assert path.stat().st_size < limit
    assert len(texts(show(path), "#outcomes tbody tr")) == 3
