import json
import random

import numpy as np
import pytest

from rsa_sim import RsaError, RsaWarning, RuleMonitor, assess

DEFINE = {
    "gap": "x - v[1]",
    "near": "abs(gap) < 1",
    "same": "near",
    "calm": "same & !flag | sqrt(x) > 1",
    "y": "flag + calm",
}


def live(rule, steps, define=None):
    """Whether the rule holds, and its decided step."""
    monitor, decided = RuleMonitor(rule, define=define), None
    for t, step in enumerate(steps):
        monitor.step(step)
        if decided is None and monitor.verdicts["1"] is not None:
            decided = t
    return monitor.finish()["1"], decided


def offline(rule, steps, define=None):
    result = assess(rule, steps, define=define)["1"]
    return result.holds, result.decided()


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_the_shared_number_cases(shared):
    for line in (shared / "cases/numbers.jsonl").read_text().splitlines():
        case = json.loads(line)
        expected = tuple(case["nodes"]["1"][key][0] for key in ("holds", "decided"))
        assert live(case["formula"], case["trace"]) == expected


@pytest.mark.parametrize(
    "rule",
    [
        "G(near -> F[0,2] calm)",
        "F(y == 2 & Y !same)",
        "G[1,](flag >= 0) | F[4,6] gap / x > 1",
        "info.cost < 2 U v[-1] ** 0.5 > x",
    ],
)
def test_verdicts_with_gaps_are_those_of_assess(rule):
    draw = random.Random(0)

    def step(t):
        x, cost = draw.choices([-1, 0, 0.5, np.float32(1.1), 2.5, float("inf")], k=2)
        whole = {"x": x, "v": np.array([0, draw.uniform(-1, 2)]), "info": {"cost": cost}}
        whole["flag"] = draw.random() < 0.5
        lost = draw.choice(list(whole)) if t != 1 and draw.random() < 0.15 else None
        whole.pop(lost, None)
        return whole | {lost: None} if lost in ("x", "v") and draw.random() < 0.5 else whole

    for _ in range(60):
        steps = [step(t) for t in range(8)]
        # A gap can help a rule with a negation, so its cautious form may be decided elsewhere.
        compared = slice(1 if "!same" in rule else 2)
        assert live(rule, steps, DEFINE)[compared] == offline(rule, steps, DEFINE)[compared]


@pytest.mark.parametrize(
    ("rule", "steps", "message"),
    [
        ("G !(sped > 2)", [{"speed": 2.5}], "'sped' is used as a number.*did you mean 'speed'"),
        ("G !(pace > 2)", [{"speed": 2.5}], "'pace' is used as a number"),
        ("G !(pace > 2)", [["fast"]], "'pace' is used as a number"),
        ("G !(x-1 > 2)", [{"x": 2.5}], "spaces round the minus"),
        ("G !(speed > 2)", [{"speed": None}], "missing at every step"),
        ("G !speed", [{"speed": 0}, {"speed": 2.5}], "2.5 at step 1.*`speed > 0`"),
        ("G !crash", [{"crash": 0}, {"crash": None}], "missing at step 1"),
        ("G obs[2] < 1", [{"obs": [0.5, 0.5]}], r"from obs\[0\] to obs\[1\]"),
        ("G obs < 1", [{"obs": [0.5, 0.5]}], "pick one number"),
        ("G x < 1", [{"x": "0.5"}], "expected true, false or a number"),
    ],
)
def test_what_assess_refuses_is_refused(rule, steps, message):
    for way in (live, offline):
        with pytest.raises(RsaError, match=message):
            way(rule, steps)


def test_a_refused_step_changes_nothing_and_a_gap_cannot_help():
    monitor = RuleMonitor("G[1,] !(x > 1) & F[1,1] x == 1")
    monitor.step({"x": None})
    with pytest.raises(RsaError, match="step 1"):
        monitor.step({"x": "high"})
    assert monitor.step({"x": 1}) == ()
    assert [monitor.step({}) for _ in range(3)] == [("1",), (), ()]


def test_no_ending_is_supplied_and_a_loose_always_is_warned_of():
    monitor = RuleMonitor("F over", define={"over": "terminated | truncated"})
    monitor.step([])
    assert monitor.finish() == {"1": False}
    monitor.step({"truncated": True})
    assert monitor.finish() == {"1": True}
    with pytest.warns(RsaWarning, match="does not reach past the arrow"):
        RuleMonitor("G low -> !fast")
