"""An unsure rule on the pages, in a real browser."""

from rsa_sim import Trace, assess, audit
from tests.report.reading import cited, click, drawn

RULES = {"slow": "G !(speed > 2)", "moves": "F(speed > 1)"}
TRACE = Trace.from_columns({"speed": [1, 1.5, None, 1.5, 1.25]}, name="gap")


def test_the_trace_page_marks_the_step_and_gives_the_remedy(show):
    page = show(assess(RULES, TRACE))
    assert "slow is unsure at step 2: speed was missing at step 2" in page.inner_text("#causes")
    assert page.get_attribute(".rule .doubt", "data-step") == "2"
    assert drawn(page, ".rule .doubted") == [(3, 4)]
    assert page.is_visible("[data-look=doubt]")
    assert page.inner_text("#answer") == "At step 2 it is unsure."
    assert "default(speed, 0)" in page.inner_text("#why")
    assert cited(page) == {("speed > 2", 2, False)}
    click(page, "1", 1)
    assert "not yet in doubt" in page.inner_text("#answer")


def test_the_summary_page_counts_it(show):
    page = show(audit(RULES, [TRACE, Trace.from_columns({"speed": [1, 1.5]})]))
    assert page.inner_text('#outcomes [data-rule="slow"] [data-count="unsure"]') == "1"
    assert "speed was missing at step 2" in page.inner_text("#failures")
    assert page.is_visible("#failures .sign.unsure")
