"""The tightest value of a number: the verdict changes there, and nowhere else."""

import random
from collections import Counter
from math import inf, isfinite

import pytest

from rsa_sim import RsaError, Trace, assess, audit
from rsa_sim.engine.rules import prepare
from rsa_sim.questions.audit.tightest import Boundary

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
DEFINE = {"limit": 0.5, "cap": "limit", "near": "any(v < cap) & y < 0.9", "twice": "2 * limit"}
USES = ["x < limit", "limit >= diff(x)", "near", "!(total(x, 2) > cap)", "all(v <= limit)"]
SHAPES = [
    "G({p})",
    "G[1,](y > 0.5 -> {p})",
    "G(a -> F[0,2] {p})",
    "F({p} & X({q}))",
    "({p}) U[1,3] (a & ({q}))",
    "G(a -> O[0,2] {p}) | WX({q})",
    "G(!({p}) -> X a)",
    "G(!({p}) -> a & y > 0.9)",
]


def boundary_of(text):
    rules = prepare(text, DEFINE)
    return Boundary(rules.rules[0], "limit", rules.definitions)


def drawn_trace(draw):
    def step():
        x = draw.choice([None, *(draw.random() for _ in range(30))])
        return {"a": draw.random() < 0.5, "x": x, "y": draw.random(), "v": [draw.random(), 0.7]}

    steps = [step() | {"x": draw.random()}, *(step() for _ in range(draw.randint(1, 5)))]
    ended = draw.choice(["terminated", "terminated", "interrupted"])
    return Trace(steps, ended=ended, conditions={"side": draw.random() < 0.5})


def either_side(value, holds):
    """A value just on the safe side, and one just on the other."""
    values = (value + 1e-9, value - 1e-9) if isfinite(value) else (max(min(value, 99), -99),) * 2
    return values if holds == "above" else values[::-1]


def on_either_side(value, holds):
    """Whether each of those two values is beyond the boundary."""
    return [True, False] if isfinite(value) else [(value < 0) == (holds == "above")] * 2


def test_audits_just_either_side_of_both_values():
    draw, seen = random.Random(0), Counter()
    for _ in range(60):
        rule = draw.choice(SHAPES).format(p=draw.choice(USES), q=draw.choice(USES))
        rule = f"!({rule})" if draw.random() < 0.2 else rule
        traces, by = [drawn_trace(draw) for _ in range(12)], draw.choice([None, "side"])
        options = {"require": draw.choice([0.1, 0.3, 1]), "by": by}

        def tally(limit, rule=rule, traces=traces, options=options, **more):
            return audit(rule, traces, define=DEFINE | {"limit": limit}, **options, **more)["1"]

        found = tally(0.5, tightest="limit").tightest
        if isfinite(found.value):
            seen["value"] += 1
            assert [tally(v).holds for v in either_side(found.value, found.holds)] == [True, False]
        if found.passing_value is None:
            seen["none"] += 1
            limits = [either_side(found.value, found.holds)[0], -99, 0.2, 0.5, 0.8, 99]
            assert not any(tally(limit).passes for limit in limits), rule
        else:
            passes = [tally(v).passes for v in either_side(found.passing_value, found.holds)]
            assert passes == on_either_side(found.passing_value, found.holds), rule
            seen["passing"] += isfinite(found.passing_value)
        for trace in traces[:3]:
            value = audit(rule, [trace], define=DEFINE, tightest="limit")["1"].tightest.value
            results = [
                assess(rule, trace, define=DEFINE | {"limit": limit})["1"]
                for limit in either_side(value, found.holds)
            ]
            is_cut = trace.ended == "interrupted"
            is_safe = [r.outcome != "broken" if is_cut else r.holds for r in results]
            assert is_safe == on_either_side(value, found.holds), rule
    assert min(seen["value"], seen["passing"], seen["none"]) > 5, seen


def test_no_passing_value_is_claimed_where_nothing_would_set_the_rule_off():
    def tightest(traces):
        rule, define = "G(x > limit -> braking)", {"limit": 1}
        return audit(rule, traces, define=define, require=0.9, tightest="limit")["1"].tightest

    careless = 40 * [[{"x": 2.5, "braking": False}]]
    assert (tightest(careless).value, tightest(careless).passing_value) == (2.5, None)
    assert tightest([*careless, [{"x": 3.5, "braking": True}]]).passing_value == 2.5


def test_a_rule_without_the_number_has_no_tightest_value():
    traces = [[{"x": 0.25, "y": 2.5}], [{"x": 0.75, "y": 2.5}], [{"x": None, "y": 1.5}]]
    rules = ["G(x < limit)", "G(y < 3)", "G(y > limit)"]
    summary = audit(rules, traces, define=DEFINE, tightest="limit")
    assert [record["tightest"] for record in summary.records(full=True)] == [
        {"name": "limit", "holds": "above", "value": inf, "passing_value": None},
        None,
        {"name": "limit", "holds": "below", "value": 1.5, "passing_value": None},
    ]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("limit", "no rule uses 'limit'"),
        ("limt", "did you mean 'limit'"),
        ("twice", "plain number"),
        ("", "none named ''"),
        (0.5, "name of a definition"),
    ],
)
def test_a_name_that_cannot_be_tightened_is_refused(name, message):
    with pytest.raises(RsaError, match=message):
        audit("G(x < 1)", [[{"x": 0.5}]], define=DEFINE, tightest=name)


@pytest.mark.parametrize(
    "rule",
    [
        "G(x < twice)",
        "G(x + limit < 1)",
        "G(x == limit)",
        "G(limit < cap)",
        "G(count(x < limit) < 3)",
        "G(rise(near))",
        "G(total(near) < 3)",
        "G(x < limit & y > limit)",
        "G(a <-> near)",
        "G limit",
    ],
)
def test_any_other_use_is_refused(rule):
    with pytest.raises(RsaError, match="no tightest value of 'limit'"):
        boundary_of(rule)
