"""The page of `stress`, against its result."""

import pytest

from rsa_sim import stress
from tests.questions.stress.test_stress import idle, mast
from tests.report.reading import address

NASTY = "</script><img src=x onerror=alert(1)>{{7*7}}"


def test_each_level_has_its_interval_and_a_failure_opens(phone):
    result = stress(mast, idle, rules={NASTY: "G(obs[0] < 5)"}, levels={"wind": [1, 4.3]})
    rule = result[NASTY]
    levels = [rule.undisturbed, *rule.ladders[0].levels]
    page = phone(result)
    assert NASTY in page.inner_text(".answer")
    for gauge, level in zip(page.query_selector_all(".gauge"), levels, strict=True):
        whole = gauge.bounding_box()
        bar = gauge.query_selector("i").bounding_box()
        ends = [(x - whole["x"]) / whole["width"] for x in (bar["x"], bar["x"] + bar["width"])]
        assert ends == pytest.approx(level.interval, abs=0.01)
    page.click(".ladder a")
    assert address(page)["trace"] == levels[-1].failure.trace.name
    assert page.is_visible("#timeline")
