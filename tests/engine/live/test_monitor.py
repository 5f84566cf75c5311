import pickle
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import RsaError, RuleMonitor, assess
from rsa_sim.engine.live import monitor as monitor_module
from tests.engine.truth.test_semantics import RULES, TRACES


def follow(monitor, rules, trace):
    steps = list(trace)
    for t, step in enumerate(steps):
        broken = monitor.step(step)
        results = assess(rules, steps[: t + 1]).rules
        assert monitor.verdicts == {
            r.name: None if r.decided() is None else r.holds for r in results
        }
        assert monitor.finish() == {r.name: r.holds for r in results}
        assert broken == tuple(r.name for r in results if not r.holds and r.decided() == t)


@settings(max_examples=300)
@given(st.lists(RULES, min_size=1, max_size=3), TRACES, TRACES)
def test_the_monitor_agrees_with_the_engine_after_every_step(rules, first, second):
    monitor = RuleMonitor(rules)
    follow(monitor, rules, first)
    monitor.reset()
    follow(monitor, rules, second)


@given(RULES, TRACES)
def test_emptying_the_caches_changes_nothing(rule, trace):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(monitor_module, "_MOST_PER_RULE", 0)
        follow(RuleMonitor(rule), rule, trace)


@pytest.mark.parametrize(
    ("rule", "chances"),
    [
        ("G a U F b", {"a": 1}),
        (" & ".join(f"(F a{n} | F b{n})" for n in range(30)), {f"a{n}": 0.01 for n in range(29)}),
        (" & ".join(f"(X F a{n} | X X F b{n})" for n in range(30)), {"a1": 0.5}),
        ("G(a -> " + "X " * 20 + "b)", {"a": 0.5, "b": 1}),
        ("G(a -> " + "X " * 20 + "b | " + "X " * 20 + "c)", {"a": 0.5, "b": 1, "c": 0.5}),
    ],
    ids=["until", "thirty", "staggered", "delay", "two delays"],
)
def test_memory_is_bounded(rule, chances, monkeypatch):
    monkeypatch.setattr(monitor_module, "_MOST_PER_RULE", 3000)
    monkeypatch.setattr(monitor_module, "_MOST_MOVES", 300)
    draw, monitor = random.Random(0), RuleMonitor(rule)
    for _ in range(3000):
        assert (
            monitor.step({label for label, chance in chances.items() if draw.random() < chance})
            == ()
        )
        assert monitor._automata[0].size < 6000
        assert len(monitor._joints) < 310


def test_a_deep_rule_is_monitored_and_a_monitor_pickles_mid_trace():
    monitor = RuleMonitor(" & ".join(f"G !p{n}" for n in range(3000)))
    monitor.step([])
    assert pickle.loads(pickle.dumps(monitor)).step({"p2999": True}) == ("1",)


def test_bad_use_is_refused():
    monitor = RuleMonitor("G !a")
    with pytest.raises(RsaError, match="at least one step"):
        monitor.finish()
    with pytest.raises(RsaError, match="bare string"):
        monitor.step("a")
