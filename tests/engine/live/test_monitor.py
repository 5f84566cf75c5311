import copy
import json
import pickle
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import RsaError, RuleMonitor, Trace, audit, parse
from rsa_sim.engine.live import long_windows as wide
from rsa_sim.engine.live import monitor as monitor_module
from rsa_sim.engine.live import past, recent_steps, schedule
from rsa_sim.strategies import formulas, traces
from tests.counting import bytes_held, calls
from tests.oracle import Oracle

LABELS = ["a", "b", "c"]
RULES = formulas(LABELS) | formulas(LABELS, max_leaves=6, windows=True, past=True)
TRACES = traces(LABELS, max_size=12)


def follow(monitors, rules, trace):
    steps, before = list(trace), {}
    rules = {str(number): rule for number, rule in enumerate(rules, 1)}
    for t, step in enumerate(steps):
        oracle = Oracle(steps[: t + 1])
        now = {name: (None, True, False)[oracle.kleene(rule, 0, t)] for name, rule in rules.items()}
        holds = {name: oracle.holds(rule, 0) for name, rule in rules.items()}
        broken = tuple(n for n in rules if now[n] is False and before.get(n) is None)
        for monitor in monitors:
            assert (monitor.step(step), monitor.verdicts, monitor.finish()) == (broken, now, holds)
        before = now


def random_steps(draw, chances, length):
    return [frozenset(x for x in chances if draw.random() < chances[x]) for _ in range(length)]


@settings(max_examples=300)
@given(st.lists(RULES, min_size=1, max_size=3), TRACES, TRACES)
def test_the_monitor_agrees_with_the_oracle_after_every_step(rules, first, second):
    monitor = RuleMonitor(rules)
    follow([monitor], rules, first)
    monitor.reset()
    follow([monitor], rules, second)


def monitor_by(way, rule):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(monitor_module, "is_wide", lambda _: way != "automaton")
        patch.setattr(wide, "_has_large_states", lambda _: way == "recent steps")
        return RuleMonitor(rule)


# Each of the monitor's ways of following a rule must be right for every rule.
WAYS = ["automaton", "schedule", "recent steps"]
EITHER_WAY = pytest.mark.parametrize("way", WAYS)
SHAPES = [
    "G(a -> {0})",
    "F(a & {0})",
    "G(a -> {0} | {1})",
    "G({0} <-> {1})",
    "F(a & {0} & {1})",
    "(a -> {0}) U (b & {1})",
    "G(a -> G({0} | X c)) | F {1}",
    "G(a -> F{2} ({0} & {1}))",
    "G(a -> {0} R{2} {1})",
]


def overlapping_windows(draw):
    def window():
        low = draw.choice([0, 0, 1, 2, 5])
        return f"[{low},{draw.choice([low, low + 1, low + 3, low + 6, ''])}]"

    def part():
        p, q = draw.choices(["a", "b", "c", "!a", "!b", "!c"], k=2)
        op = draw.choice("FFGGUUROHS")
        return f"({p if op in 'URS' else ''} {op}{window()} {q})"

    return parse(draw.choice(SHAPES).format(part(), part(), window()))


def test_windows_that_run_at_once_agree_with_the_oracle(monkeypatch):
    monkeypatch.setattr(schedule, "WIDEST_CACHED", 2)
    monkeypatch.setattr(recent_steps, "STEPS_PER_SUMMARY", 1)
    draw = random.Random(0)
    for _ in range(250):
        rule = overlapping_windows(draw)
        chances = {label: draw.choice([0.1, 0.5, 0.9]) for label in LABELS}
        follow([monitor_by(way, rule) for way in WAYS], [rule], random_steps(draw, chances, 18))


@EITHER_WAY
def test_emptying_the_caches_and_pickling_change_nothing(way, monkeypatch):
    monkeypatch.setattr(schedule, "WIDEST_CACHED", 2)
    for module in (monitor_module, past, schedule):
        monkeypatch.setattr(module, "MOST_CACHED", -1_000_000)
    draw = random.Random(1)
    for _ in range(60):
        rule = overlapping_windows(draw)
        steps = random_steps(draw, {"a": 0.3, "b": 0.7, "c": 0.7}, 14)
        monitor = monitor_by(way, rule)
        follow([monitor], [rule], steps)
        loaded = pickle.loads(pickle.dumps(monitor))
        for step in steps:
            assert (loaded.step(step), loaded.finish()) == (monitor.step(step), monitor.finish())


@EITHER_WAY
def test_the_shared_window_cases(way, shared):
    for line in (shared / "cases/windows.jsonl").read_text().splitlines():
        case = json.loads(line)
        holds, decided = (case["nodes"]["1"][key][0] for key in ("holds", "decided"))
        monitor = monitor_by(way, case["formula"])
        for t, step in enumerate(case["trace"]):
            monitor.step(step)
            assert monitor.verdicts["1"] == (None if decided is None or t < decided else holds)
        assert monitor.finish()["1"] == holds


def calls_per_step(rule, steps):
    monitor = RuleMonitor(rule)
    count = calls(lambda: [monitor.step(step) for step in steps])
    assert monitor.verdicts["1"] is None
    return count / len(steps)


@pytest.mark.parametrize(
    "rule",
    [
        "G(a -> F[0,{w}] b)",
        "G(a -> G[0,{w}] !never)",
        "G(a -> F[{half},{w}] b)",
        "G(a -> !never U[2,{w}] b)",
        "G(a -> !never U[{half},{w}] b)",
        "G(a -> F[{half},{w}] b | F[{half},{w}] never | X never)",
        "G(a -> F[{half},] b | F never)",
        "G(F[0,{w}] b | G[0,{w}] !never)",
        "G(a -> F[0,{w}] never | G[0,{w}] !never)",
        "G(b -> G(a -> G[{half},{w}] !never))",
        "F(a & F[{half},{w}] never) & G(a -> F[{half},{w}] b)",
        "(a -> F[{half},{w}] b) U never",
        "F G[{half},{w}] a",
        "G(a -> H[{half},{w}] !never) & G(never -> a S[{half},{w}] a)",
        "G(never -> O[0,{w}] b)",
    ],
)
def test_the_work_of_a_step_does_not_grow_with_the_window(rule):
    draw = random.Random(0)
    steps = [{"b"} if t % 90 == 0 else {"a"} if draw.random() < 0.5 else () for t in range(1500)]
    for width in (1000, 1_000_000_000):
        assert calls_per_step(rule.format(w=width, half=width // 2), steps) < 250


NESTED = [
    "G(G[20,100] a -> F[0,10] G[20,50] b)",
    "G(F[0,30] G[0,100] F[0,30] c)",
    "F(G[0,300] F[3,303] (a & c) & F never)",
    "G(c -> (F[0,8] a <-> c) <-> (F[0,100] G[0,100] !a U[0,5] F G a))",
    "G(c -> F[0,10] G[20,50] F never | F G[20,50] c)",
]


@pytest.mark.parametrize("rule", NESTED)
def test_nested_windows_take_little_work_and_flat_memory(rule, monkeypatch):
    monkeypatch.setattr(recent_steps, "STEPS_PER_SUMMARY", 20)
    steps = random_steps(random.Random(0), {"a": 1, "b": 1, "c": 0.9}, 1500)
    assert calls_per_step(rule, steps[:25]) < 100
    monitor, sizes = RuleMonitor(rule), []
    for t, step in enumerate(steps):
        monitor.step(step)
        sizes += [len(pickle.dumps(monitor))] if t in (800, 1499) else []
    assert sizes[1] < sizes[0] + 40  # Keeping every step would add 87 bytes for each label.


@pytest.mark.parametrize("rule", NESTED)
def test_short_episodes_are_audited_under_nested_windows_with_little_work(rule):
    draw = random.Random(0)
    chances = {"a": 1, "b": 1, "c": 0.9, "never": 0}
    episodes = [Trace(random_steps(draw, chances, 24), labels=[*chances]) for _ in range(6)]
    assert calls(lambda: audit(rule, episodes)) < 30_000


@settings(max_examples=150)
@given(formulas(LABELS, max_leaves=6, windows=True), st.randoms(use_true_random=True))
def test_a_summary_of_old_steps_changes_no_verdict(rule, draw):
    rule = parse(draw.choice(["G({})", "F({})", "G(c -> F({}))", "G F({})"]).format(rule))
    chances = {label: draw.choice([0.05, 0.5, 0.95]) for label in LABELS}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recent_steps, "STEPS_PER_SUMMARY", draw.choice([1, 4]))
        monitor, other = monitor_by("recent steps", rule), monitor_by("automaton", rule)
        for step in random_steps(draw, chances, 50):
            assert monitor.step(step) == other.step(step)
            assert (monitor.verdicts, monitor.finish()) == (other.verdicts, other.finish())


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize(
    "rule", ["G(a -> F[4,5] b)", "G(a -> F[0,5] b)", "G(O[5,5] a -> b)", "G(a -> F[0,1] G[4,40] b)"]
)
def test_a_copy_is_independent(clone, rule):
    monitor = RuleMonitor(rule)
    monitor.step({"a": True})
    other = clone(monitor)
    assert ("1",) in [other.step({}) for _ in range(6)]
    assert monitor.verdicts == {"1": None}
    with pytest.raises(RsaError, match="step 1: "):
        monitor.step({"a": "text"})
    assert not any(monitor.step({"b": True}) for _ in range(6))
    assert monitor.finish() == {"1": True} != other.finish()


@pytest.mark.parametrize(
    ("rule", "chances"),
    [
        ("G a U F b", {"a": 1}),
        (" & ".join(f"(F a{n} | F b{n})" for n in range(30)), {f"a{n}": 0.01 for n in range(29)}),
        (" & ".join(f"(X F a{n} | X X F b{n})" for n in range(30)), {"a1": 0.5}),
        ("G(a -> " + "X " * 20 + "b)", {"a": 0.5, "b": 1}),
        ("G(a -> " + "X " * 20 + "b | " + "X " * 20 + "c)", {"a": 0.5, "b": 1, "c": 0.5}),
        ("G(a -> F[0,1000000000] b)", {"a": 0.5}),
        ("G(a -> F[50,1000000000] b)", {"a": 0.5}),
        ("G(a -> F[0,50] b | G[0,50] c)", {"a": 0.5, "c": 1}),
        ("G(b -> O[50,1000000000] a | O[50,] a)", {"a": 0.5}),
    ],
    ids=lambda given: given[:40] if isinstance(given, str) else "",
)
def test_memory_is_flat(rule, chances, monkeypatch):
    monkeypatch.setattr(monitor_module, "MOST_CACHED", 1000)
    monkeypatch.setattr(schedule, "MOST_CACHED", 300)
    monkeypatch.setattr(monitor_module, "_MOST_MOVES", 100)
    monitor, sizes = RuleMonitor(rule), []
    for t, step in enumerate(random_steps(random.Random(0), chances, 2000)):
        assert monitor.step(step) == ()
        if t % 37 == 0:
            sizes.append(bytes_held(monitor))
    assert max(sizes[28:]) < 1.3 * max(sizes[:28])


def test_a_deep_rule_is_monitored_and_a_monitor_pickles_mid_trace():
    monitor = RuleMonitor(" & ".join(f"G !p{n}" for n in range(1200)))
    monitor.step([])
    assert pickle.loads(pickle.dumps(monitor)).step({"p1199": True}) == ("1",)


@pytest.mark.parametrize("rule", ["G !a", "G(a -> F[50,60] b)"])
def test_bad_use_is_refused(rule):
    monitor = RuleMonitor(rule)
    with pytest.raises(RsaError, match="at least one step"):
        monitor.finish()
    with pytest.raises(RsaError, match="bare string"):
        monitor.step("a")
