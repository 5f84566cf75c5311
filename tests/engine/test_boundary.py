"""The tightest value of a number: the verdict changes there, and nowhere else."""

import random
from math import inf, isfinite

import pytest

from rsa_sim import RsaError, Trace, assess, audit
from rsa_sim.engine.rules import prepare
from rsa_sim.engine.tightest import Boundary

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
]


def boundary_of(text):
    rules = prepare(text, DEFINE)
    return Boundary(rules.rules[0], "limit", rules.definitions)


def drawn_trace(draw):
    def step():
        x = draw.choice([None, *(draw.random() for _ in range(30))])
        return {"a": draw.random() < 0.5, "x": x, "y": draw.random(), "v": [draw.random(), 0.7]}

    steps = [step() | {"x": draw.random()}, *(step() for _ in range(draw.randint(1, 5)))]
    return Trace(steps, ended=draw.choice(["terminated", "terminated", "interrupted"]))


def either_side(value, holds):
    """A value just on the safe side, and one just on the other."""
    values = (value + 1e-9, value - 1e-9) if isfinite(value) else (max(min(value, 99), -99),) * 2
    return values if holds == "above" else values[::-1]


def test_audits_just_either_side_of_the_tightest_value():
    draw, finite = random.Random(0), 0
    for _ in range(80):
        rule = draw.choice(SHAPES).format(p=draw.choice(USES), q=draw.choice(USES))
        rule = f"!({rule})" if draw.random() < 0.3 else rule
        traces, boundary = [drawn_trace(draw) for _ in range(12)], boundary_of(rule)
        ended, cut = (
            [boundary.on(t) for t in traces if (t.ended == "interrupted") == is_cut]
            for is_cut in (False, True)
        )

        def tally(limit, rule=rule, traces=traces):
            return audit(rule, traces, define=DEFINE | {"limit": limit})["1"]

        found = boundary.tightest(ended, cut, 0.3)
        if isfinite(found.value):
            finite += 1
            assert [tally(v).holds for v in either_side(found.value, found.holds)] == [True, False]
        if found.passing_value is None:
            assert tally(99 if found.holds == "above" else -99).interval[0] < 0.3 or not ended
        elif isfinite(found.passing_value):
            lows = [tally(v).interval[0] for v in either_side(found.passing_value, found.holds)]
            assert lows[0] >= 0.3 > lows[1], rule
        for trace in traces[:3]:
            value = boundary.on(trace)
            results = [
                assess(rule, trace, define=DEFINE | {"limit": limit})["1"]
                for limit in either_side(value, found.holds)
            ]
            is_cut = trace.ended == "interrupted"
            is_safe = [r.outcome != "broken" if is_cut else r.holds for r in results]
            never = inf if found.holds == "above" else -inf
            assert is_safe == ([True, False] if isfinite(value) else [value != never] * 2), rule
    assert finite > 15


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
