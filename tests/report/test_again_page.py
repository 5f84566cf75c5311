"""The page of `simulate --again`, against its result."""

import pytest

from tests.questions.simulate.test_again import RULES, VARY, new, old, run
from tests.report.reading import address

NASTY = "</script><img src=x onerror=alert(1)>{{7*7}}"


@pytest.mark.filterwarnings("ignore:.*horizon")
def test_a_fixed_a_failing_and_a_newly_failing_episode_open(phone, tmp_path):
    rules = {NASTY: RULES["upright"], "centred": RULES["centred"]}
    run(old, rules=rules, episodes=30, vary=VARY, log=tmp_path / "log")
    summary = run(new, rules=rules, again=tmp_path / "log")
    page = phone(summary)
    lines = page.eval_on_selector_all("#again a", "all => all.map(a => a.getClientRects().length)")
    assert set(lines) == {1}
    opened = set()
    names = [row.get_attribute("data-rule") for row in page.query_selector_all("#again tbody tr")]
    for n, name in enumerate(names, 1):
        for column, change in enumerate(("fixed", "still_failing", "newly_failing"), 2):
            cell = f"#again tbody tr:nth-child({n}) > :nth-child({column})"
            rows = [r for r in summary.episodes() if (r["rule"], r["change"]) == (name, change)]
            assert page.text_content(f"{cell} b") == str(len(rows))
            if rows:
                page.click(f"{cell} a >> nth=-1")
                row = rows[:5][-1]
                assert address(page)["trace"] == row["trace"]
                assert page.is_visible("#timeline")
                assert page.inner_text("#origin").count(f"the log's {row['logged_trace']},") == 1
                opened.add(change)
                page.go_back()
    assert len(opened) == 3
