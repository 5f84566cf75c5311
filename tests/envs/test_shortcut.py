"""A wrapper's results, which mostly come by the engine's shortcut, are those of `assess`."""

import random
from math import inf

import pytest

from rsa_sim import Trace, assess, parse
from rsa_sim.engine.shortcut import Shortcut
from rsa_sim.envs import AuditRules
from tests.drawing import random_formula
from tests.envs.corridor import play
from tests.envs.test_numbers import Scripted

DEFINITIONS = [
    {},
    {"a": "x > 0"},
    {"b": "y", "y": "x >= 0 | c"},
    {"b": "terminated | c & x < 1", "y": "x * x - 1"},
    {"a": "info.a", "c": "b"},
]


def random_step(draw, is_first):
    numbers = (
        [-1, 0, 0.5, 1]
        + [inf] * (draw.random() < 0.05)
        + [None] * (is_first or draw.random() < 0.02)
    )
    return {"a": draw.random() < 0.5, "b": draw.random() < 0.5, "c": draw.random() < 0.5} | {
        name: draw.choice(numbers) for name in "xy"
    }


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_results_equal_those_of_assess(monkeypatch):
    answers, findings = [], Shortcut.findings
    monkeypatch.setattr(
        Shortcut, "findings", lambda *given: answers.append(findings(*given)) or answers[-1]
    )
    draw = random.Random(0)
    labels = {name: lambda step, name=name: step.info[name] for name in "abc"}
    for _ in range(150):
        rules = [random_formula(draw, draw.randint(1, 2), True), parse("G(c -> F x > 0)")]
        define = {"x": "info.x", "y": "info.y"} | draw.choice(DEFINITIONS)
        env = AuditRules(Scripted([0]), rules, labels, define=define)
        # Few kinds of step, so that they come again.
        pool = [random_step(draw, False) for _ in range(4)]
        starts = [random_step(draw, True) for _ in range(2)]
        for _ in range(16):
            steps = [draw.choice(starts), *draw.choices(pool, k=draw.randint(1, 7))]
            env.unwrapped.script = [(0, step) for step in steps]
            results = play(env, "a" * (len(steps) - 1))[-1][4]["rules"]
            if any(all(step[name] is None for step in steps) for name in "xy"):
                continue
            keyed = [{"info": step, **{name: step[name] for name in "abc"}} for step in steps]
            trace = Trace(keyed, ended="terminated")
            assert list(results.values()) == [
                {
                    "holds": rule.holds,
                    "outcome": rule.outcome,
                    "step": rule.step,
                    "obligations": len(rule.obligations),
                    **({} if rule.margin is None else {"margin": rule.margin}),
                }
                for rule in assess(rules, trace, define=define).rules
            ], (rules, define, steps)
            for name in "abc":
                truth = assess(f"F {name}", trace, define=define)["1.1"].truth().tolist()
                assert [name in step for step in env.trace] == truth
    assert sum(map(bool, answers)) > 400
