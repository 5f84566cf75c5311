import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import Trace, assess
from rsa_sim.engine.explain.agenda import agenda
from tests.engine.truth.test_semantics import RULES, TRACES, WITH_TRIGGERS
from tests.oracle import Oracle


def steps(text):
    return [[] if word == "-" else word.split("+") for word in text.split()]


def cited_by_tree(reason):
    if reason.node.formula.label:
        return {(reason.node.formula.label, reason.t0, reason.holds)}
    return set().union(*map(cited_by_tree, reason.parts))


@settings(max_examples=500)
@given(RULES | WITH_TRIGGERS, TRACES, st.data())
def test_evidence_is_true_sufficient_and_no_later_than_decided(formula, trace, data):
    index = data.draw(st.integers(0, len(trace) - 1))
    reason = assess(formula, Trace(trace, start=5))["1"].why(t0=5 + index)
    cited = {(label, t, present) for label, span, present in reason.evidence for t in span}
    assert cited == cited_by_tree(reason)
    assert all((label in trace[t - 5]) == present for label, t, present in cited)
    assert reason.decided is None or all(t <= reason.decided for _, t, _ in cited)
    assert str(reason).endswith(".")
    draw = data.draw(st.randoms(use_true_random=True))
    for chance in (0, 1, 0.5, 0.5, 0.2, 0.8):
        other = [{label for label in "abc" if draw.random() < chance} for _ in trace]
        for label, t, present in cited:
            (other[t - 5].add if present else other[t - 5].discard)(label)
        assert Oracle(other).holds(formula, index) == reason.holds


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
        ("F(a & b & F c)", "a a+b -", "a and b came at step 1, but c never came in steps 1 to 2."),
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
        ("F(a & F b)", "b a -", "a came at step 1, but b never came in steps 1 to 2."),
    ],
)
def test_sentences(rule, trace, text):
    assert str(assess(rule, steps(trace))["1"].why()) == text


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
        plain, triggered = agenda(result, t)
        return [(str(s.node.formula), s.since) for s in plain.subtasks + triggered.groups[0][1]]

    assert under_way(1) == [("F(key & F door)", 0)] * 2
    assert under_way(3) == [("F door", 2)] * 2
