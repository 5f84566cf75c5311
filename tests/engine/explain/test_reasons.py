import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import Trace, assess, parse
from rsa_sim.engine.explain.open_tasks import rule_activities
from tests.drawing import random_cases
from tests.engine.truth.test_semantics import RULES, TRACES, WITH_TRIGGERS
from tests.oracle import Oracle, all_nodes


def steps(text):
    return [[] if word == "-" else word.split("+") for word in text.split()]


def cited_by_tree(reason):
    if reason.node.formula.label:
        return {(reason.node.formula.label, reason.t0, reason.holds)}
    return set().union(*map(cited_by_tree, reason.parts))


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@settings(max_examples=300)
@given(RULES | WITH_TRIGGERS, TRACES, st.data())
def test_evidence_is_true_sufficient_and_no_later_than_decided(formula, trace, data):
    index = data.draw(st.integers(0, len(trace) - 1))
    check_evidence(formula, trace, index, data.draw(st.randoms(use_true_random=True)))


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_evidence_for_windows_and_the_past():
    draw = random.Random(0)
    for formula, trace in random_cases(500):
        for index in {0, draw.randrange(len(trace))}:
            check_evidence(formula, trace, index, draw)


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_evidence_cites_comparisons_by_their_text():
    for formula, trace in random_cases(150, numbers=True):
        oracle, rule = Oracle(trace), assess(formula, trace)["1"]
        for node in all_nodes(rule):
            reason = node.why(t0=len(trace) // 2)
            assert str(reason).endswith(".")
            for text, span, truth in reason.evidence:
                assert all(oracle.holds(parse(text), t) == truth for t in span)


def check_evidence(formula, trace, index, draw, times=None):
    reason = assess(formula, Trace(trace, start=5, times=times))["1"].why(t0=5 + index)
    cited = {(label, t, present) for label, span, present in reason.evidence for t in span}
    assert cited == cited_by_tree(reason)
    assert all((label in trace[t - 5]) == present for label, t, present in cited)
    assert reason.decided is None or all(t <= reason.decided for _, t, _ in cited)
    assert str(reason).endswith(".")
    for chance in (0, 1, 0.5, 0.5, 0.2, 0.8):
        other = [{label for label in "abc" if draw.random() < chance} for _ in trace]
        for label, t, present in cited:
            (other[t - 5].add if present else other[t - 5].discard)(label)
        assert Oracle(other, clock=times).holds(formula, index) == reason.holds


@pytest.mark.parametrize(
    ("rule", "trace", "text"),
    [
        ("F b | F a", "- a b", "a came at step 1."),
        ("G !a", "- - -", "there was no a in steps 0 to 2."),
        ("G(a -> F b)", "- -", "nothing set it off: there was no a in steps 0 to 1."),
        ("G(a -> F b)", "a - -", "a at step 0 set it off; b never came in steps 0 to 2."),
        ("G(a & !c -> X b)", "a -", "a with no c at step 0 set it off; there was no b at step 1."),
        ("a U b", "a a b", "b came at step 2, and a held throughout steps 0 to 1."),
        ("X a", "-", "the trace ended at step 0, with no next step for a."),
        (
            "F(a & F(b & F c))",
            "c a a b -",
            "a came at step 1 and b came at step 3, but c never came in steps 3 to 4.",
        ),
        (
            "F(a & X b)",
            "a a -",
            "a came at step 0, but there was no b at step 1, and later tries failed too.",
        ),
        ("F(a & b & F c)", "a a+b -", "a and b held at step 1, but c never came in steps 1 to 2."),
        ("G F a", "a -", "there was no a at step 1."),
        (
            "G(c -> b) & G(a -> b)",
            "a+b",
            "a at step 0 set off `b`; b came at step 0; nothing set off `b`: "
            "there was no c at step 0.",
        ),
        (
            "G(a -> G(b -> c))",
            "a -",
            "a at step 0 set it off; nothing set off `c`: there was no b in steps 0 to 1.",
        ),
        (
            "G(tilted -> F[0,2] !tilted)",
            "- tilted tilted tilted -",
            "tilted at step 1 set it off; it had until step 3, and was still tilted.",
        ),
        ("F[0,1] a", "- - a", "it had until step 1, and a never came in steps 0 to 1."),
        (
            "F[0,9] a",
            "- -",
            "it had until step 9, but the trace ended at step 1, and a never came in steps 0 to 1.",
        ),
        ("F[0,9] a", "- a", "a came at step 1, in time for step 9."),
        ("F[5,9] a", "- a", "the trace ended at step 1, and a counts only from step 5."),
        ("a U[2,3] b", "a - b", "there was no a at step 1, and b did not count until step 2."),
        ("G(a -> O[1,2] b)", "b - - a", "a at step 3 set it off; there was no b in steps 1 to 2."),
        (
            "G(a -> Y b)",
            "a",
            "a at step 0 set it off; there is no step before step 0 for b.",
        ),
        ("!a | X(!a | X(!a | X !a))", "a a a a", "a held throughout steps 0 to 3."),
        ("G !(a & b)", "a a+b", "a and b held at step 1."),
        ("F(a & F b)", "b a -", "a came at step 1, but b never came in steps 1 to 2."),
    ],
)
def test_sentences(rule, trace, text):
    assert str(assess(rule, steps(trace))["1"].why()) == text


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@pytest.mark.parametrize(
    ("rule", "speeds", "text"),
    [
        ("G(speed < 2)", [1.5, 2.3141], "speed was 2.31 at step 1, so `speed < 2` failed."),
        ("G(speed <= 2)", [2.00041], "speed was 2.0004 at step 0, so `speed <= 2` failed."),
        ("G(speed < 2)", [2.0031], "speed was 2.003 at step 0, so `speed < 2` failed."),
        ("G !fast", [1.5, 12345.6], "fast came at step 1 (speed was 12346)."),
        ("G(speed < 2)", [1.5, None], "speed was missing at step 1, so `speed < 2` failed."),
        (
            "G(speed < 2)",
            [None, 1.5],
            "speed was missing at step 0, so `speed < 2` failed "
            "(to leave out the first step, write G[1,]).",
        ),
        (
            "G(fast -> F[0,2] !fast)",
            [3, 2.5, 4, 0],
            "fast at step 0 set it off (speed was 3); it had until step 2, and was still fast "
            "(speed was 4).",
        ),
        (
            "F[0,2](speed < 2)",
            [3, 2.5, 4],
            "it had until step 2, and `speed < 2` never held in steps 0 to 2 "
            "(at the closest, speed was 2.5 at step 1).",
        ),
        (
            "G(double > 1 -> speed < 2)",
            [3],
            "speed was 3 at step 0, so `speed < 2` failed, while double was 6.",
        ),
    ],
)
def test_sentences_give_the_values(rule, speeds, text):
    define = {"fast": "speed > 2", "double": "2 * speed"}
    result = assess(rule, [{"speed": speed} for speed in speeds], define=define)
    assert str(result["1"].why()) == text


def test_an_early_breach_is_explained_from_the_start_of_a_long_trace_alone():
    ticks = np.arange(1_000_000)
    trace = Trace.from_columns({"a": ticks == 7, "b": ticks > 500})
    reason = assess("G(a -> F[0,30] b)", trace)["1"].why()
    assert reason.evidence == [("a", range(7, 8), True), ("b", range(7, 38), False)]
    assert reason._citations.evaluation.length == 100_000


def test_an_open_obligation_shows_when_it_is_due():
    result = assess({"serve": "G(a -> c | F[0,30] b)"}, steps("- a - b"))
    assert str(result.at(2)) == "serve.1.2: opened at step 1, due by step 31, kept at step 3"


def test_the_reason_decided_first_wins_over_the_one_begun_first():
    rule = assess("G((a -> X X X c) & (b -> c))", steps("a b - -"))["1"]
    assert rule.why().evidence == [("b", range(1, 2), True), ("c", range(1, 2), False)]


def test_text_stays_short_on_a_million_steps_and_on_a_thousand_parts():
    ticks = np.arange(1_000_000)
    trace = Trace.from_columns({"a": ticks % 3 == 0, "b": ticks % 9 == 0})
    reason = assess("G(a -> F b)", trace)["1"].why()
    assert str(reason).startswith(
        "it was set off 333,334 times and met each time; first, a at step 0"
    )
    assert len(reason.parts) == 1_000_000
    assert reason.parts[-1].t0 == 999_999
    labels = [f"p{n}" for n in range(1000)]
    for rule in (
        " & ".join(f"F {x}" for x in labels),
        "G(" + " & ".join(labels) + ")",
        " & ".join(labels),
    ):
        reason = assess(rule, [labels, labels])["1"].why()
        assert len(str(reason)) < 200
        assert len(reason.evidence) == 1000


@given(WITH_TRIGGERS, RULES, TRACES)
def test_at_lists_the_obligations_open_at_each_step(first, second, trace):
    result = assess([first, second], Trace(trace, start=3))
    every = sorted((o for rule in result.rules for o in rule.obligations), key=lambda o: o.opened)
    for t in result.trace.steps:
        assert list(result.at(t)) == [o for o in every if o.opened <= t <= o.closed]


def test_obligations_that_close_together_read_as_one():
    result = assess({"serve": "G(a -> F b)"}, steps("a a a b a"))
    assert len(result.at(3)) == 3
    assert str(result.at(3)) == "serve.1.2: opened at steps 0 to 2, kept at step 3"


@pytest.mark.parametrize("ending", ["door", "-"])
def test_the_subtask_after_the_key_is_the_door(ending):
    result = assess(["F(key & F door)", "G(go -> F(key & F door))"], steps(f"go - key - {ending}"))

    def under_way(t):
        plain, triggered = rule_activities(result, t)
        return [(str(s.node.formula), s.since) for s in plain.subtasks + triggered.groups[0][1]]

    assert under_way(1) == [("F(key & F door)", 0)] * 2
    assert under_way(3) == [("F door", 2)] * 2
