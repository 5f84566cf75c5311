import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binomtest

from rsa_sim import RsaError, Trace, assess, audit

RESULT = assess({"wipe": "G(muddy -> F wiped)"}, Trace([[], ["muddy"], ["wiped"]], start=10))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trace([]), "at least one step"),
        (lambda: Trace(["grass"]), r"step 0.*kripke\.trace\(run\)"),
        (lambda: Trace([frozenset(), "a"]), "step 1.*bare string"),
        (lambda: assess("F a", [[], {"a": 0.5}]), "0.5 at step 1.*`a > 0`"),
        (lambda: Trace([{"a": "false"}]), "'a', step 0: expected true"),
        (lambda: Trace([[1]], start=4), "step 4: a label is"),
        (lambda: Trace([[["a"]]]), "step 0"),
        (lambda: Trace({"a": [True]}), "from_columns"),
        (lambda: Trace([["b"]], labels=["a"]), "'b' is not among"),
        (lambda: Trace([[]], ended="done"), "ended cannot"),
        (lambda: assess("a", Trace.from_columns({"a": [1, 2]})), "2 at step 1"),
        (lambda: assess("a", Trace.from_columns({"a": [np.nan]})), "missing at step 0"),
        (lambda: Trace.from_columns({"a": ["0"]}), "'0'"),
        (lambda: Trace.from_columns({"a": [1], "b": [1, 0]}), "differ in length"),
        (lambda: Trace.from_columns({}), "at least one step"),
        (lambda: assess([], [[]]), "no rule"),
        (lambda: assess({"a.b": "a"}, [[]]), "no dot"),
        (lambda: assess({"2": "a"}, [[]]), "own position"),
        (lambda: assess({"r": ["a"]}, [[]]), "rule 'r': a rule is text"),
        (lambda: assess("G !crsh", Trace([[]], labels=["crash"])), "did you mean 'crash'"),
        (lambda: assess("Fa", Trace.from_columns({"a": [1]})), "did you mean `F a`"),
        (lambda: RESULT["wip"], "did you mean 'wipe'"),
        (lambda: RESULT["wipe.2"], "only child 1"),
        (lambda: RESULT["wipe.1"].timesets(), "points of interest are: 11"),
        (lambda: RESULT["wipe.1"].status(10, t0=11), "t0 <= t"),
        (lambda: bool(RESULT["wipe.1"]), "holds_at"),
        (lambda: RESULT.status(0), r"steps 10\.\.12"),
        (lambda: RESULT.at(10.5), "whole number"),
        (lambda: audit("a", []), "no trace"),
        (lambda: audit("a", "log.jsonl"), "read_traces"),
        (lambda: audit(None, [[[]]]), "no rule"),
        (lambda: audit("a", {"x": [[]], "y": []}), "trace 'y'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(RsaError, match=message):
        call()


def test_ids_numbers_and_plain_values():
    node = RESULT["1.1.2"]
    assert (node.id, node.number, str(node.formula)) == ("wipe.1.2", "1.1.2", "F wiped")
    assert pickle.loads(pickle.dumps(RESULT)).records() == [
        {"trace": None, "rule": "wipe", "formula": "G(muddy -> F wiped)", "holds": True,
         "outcome": "kept", "step": 12, "obligations": 1}
    ]  # fmt: skip
    assert ("1" in RESULT, "wipe.1" in RESULT, "wipe.2" in RESULT) == (True, True, False)
    for lazy in (RESULT.at(11), RESULT["wipe"].why()):
        assert str(lazy) == str(pickle.loads(pickle.dumps(lazy)))
    assert repr(RESULT) == "<Assessment of 3 steps: wipe kept>"


def test_columns_and_label_sets_are_the_same_trace_and_are_copied():
    column = np.arange(9001) % 7 == 0
    trace = Trace.from_columns({"a": column, "b": column * 0}, start=2)
    assert trace == Trace([{"a": flag} for flag in column], start=2)
    column[:] = False
    assert (trace[2], trace[3], trace[9], trace[-1]) == ({"a"}, set(), {"a"}, set())
    assert assess("F a & F b", trace).unseen_labels == ["b"]


def test_counting_obligations_builds_none():
    obligations = assess("G(a -> F b)", Trace.from_columns({"a": [1] * 99, "b": [0] * 99}))[
        "1"
    ].obligations
    assert len(obligations) == 99
    assert "_table" not in vars(obligations._table)


def test_summary_counts_endings():
    endings = [None, "terminated", "truncated", "interrupted"]
    shapes = [[["a"], ["b"]], [[]], [["a", "c"]], [["a"]]]
    summary = audit(
        "G(a -> !c U b) & G(d -> a)", (Trace(s, ended=e) for s in shapes for e in endings)
    )
    tally = summary["1"]
    assert (tally.kept, tally.untriggered, tally.broken, tally.unfinished) == (3, 3, 4, 3)
    assert (tally.timed_out, tally.interrupted, tally.rate) == (1, 3, 6 / 13)
    assert (summary.holds, summary.unseen_labels) == (False, ["d"])
    assert [failure.trace.name for failure in tally.failures] == [
        "8",
        "9",
        "10",
        "11",
        "12",
        "13",
        "14",
    ]


@pytest.mark.parametrize("held", [0, 1, 7, 20])
def test_the_interval_is_clopper_pearson(held):
    tally = audit("F a", [[["a"]]] * held + [[[]]] * (20 - held))["1"]
    assert tally.interval == pytest.approx(tuple(binomtest(held, 20).proportion_ci()))


def test_interrupted_traces_alone_are_no_pass():
    summary = audit("G !a", [Trace([[]], ended="interrupted")])
    assert (summary.holds, summary["1"].rate, summary["1"].interval) == (False, None, (0, 1))


def test_threads_share_a_rule_set():
    draw = np.random.default_rng(0)
    traces = [[{"a": a, "b": b} for a, b in draw.random((12, 2)) < 0.5] for _ in range(4000)]
    rules = ["G(a -> WX WX WX WX (a | b))", "a U b"]
    with ThreadPoolExecutor(4) as pool:
        assert audit(rules, traces, executor=pool) == audit(rules, traces)


def test_a_trace_has_read_only_conditions():
    given = {"wind": np.float32(2.5), "map": "lake"}
    trace = Trace.from_columns({"a": [True]}, conditions=given)
    assert Trace(trace).conditions == trace.conditions == {"wind": 2.5, "map": "lake"}
    assert Trace([[]]).conditions == {}
    with pytest.raises(TypeError):
        trace.conditions["wind"] = 3
    for wrong in ([1], {"wind": float("nan")}, {"wind": [1]}, {3: 1}):
        with pytest.raises(RsaError, match="condition"):
            Trace([[]], conditions=wrong)
