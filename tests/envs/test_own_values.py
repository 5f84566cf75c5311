"""Rules read the env's own values through other wrappers, or there is a warning."""

import json
import pickle
import warnings
from copy import copy
from functools import partial
from math import nan
from operator import attrgetter
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from rsa_sim import RsaError, RsaWarning, assess, audit, read_traces
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace, vector
from tests.envs.corridor import Copying, Corridor, play
from tests.envs.drivers import DRIVERS
from tests.envs.test_numbers import Scripted

FROZEN = Path(__file__).parents[1] / "files/format_1"
LABELS = {"b": lambda step: step.action == 1}
every_wrapper = pytest.mark.parametrize("driver", DRIVERS.values(), ids=DRIVERS)


def holds(info):
    return {name: bool(result["holds"]) for name, result in info["rules"].items()}


def penalising(env=None, **options):
    return MonitorRules(env or Corridor(), "G !b", LABELS, **{"penalty": 0.1, **options})


@every_wrapper
@pytest.mark.parametrize(
    "make", [penalising, lambda: penalising(penalising(), penalty=7, cost_key="outer")]
)
@pytest.mark.parametrize("actions", ["aba", "aab"])
def test_an_audit_reads_the_reward_before_the_penalty(driver, make, actions):
    labels = {"paid": lambda step: step.reward == 1}
    run = driver(make, {"path": "G[1,](reward == 1)", "label": "G[1,] paid"}, labels)
    assert all(holds(info) == {"path": True, "label": True} for info in run.play(actions))
    assert {trace.total_reward for trace in run.wrapper.traces} == {3}


def test_recorders_and_monitors_read_the_reward_before_the_penalty():
    outer = MonitorRules(penalising(), "G[1,](reward == 1)", cost_key="outer", penalty=5)
    env = RecordTrace(outer, define={"r": "reward"})
    assert [step[1] for step in play(env, "aba")] == [1, 0.9, 1]
    (rolled,) = rollout(penalising(), lambda obs: 1, define={"r": "reward"})
    for trace in (env.trace, rolled):
        assert trace.signals["reward"].tolist() == [0, 1, 1, 1]


def test_a_landers_crashes_show_under_a_penalty(need):
    need("Box2D")
    define = {"crashed": "terminated & reward == -100"}
    monitor = MonitorRules(
        gymnasium.make("LunarLander-v3"), "G !crashed", penalty=10, define=define
    )
    env = AuditRules(monitor, "G !crashed", define=define)
    for seed in range(3):
        env.reset(seed=seed)
        while "rules" not in (step := env.step(0))[4]:
            pass
        assert (step[1], env.unwrapped.game_over, holds(step[4])) == (-110, True, {"1": False})


@pytest.mark.parametrize(("actions", "remedy"), [("baa", "around MonitorRules"), ("aba", "inside")])
def test_a_reward_that_is_changed_after_the_penalty_is_warned_of(actions, remedy):
    class Bonus(gymnasium.Wrapper):
        def step(self, action):
            obs, reward, *rest = self.env.step(action)
            return obs, reward + 1, *rest

    env = AuditRules(Bonus(penalising()), "G(reward < 5)")
    with pytest.warns(RsaWarning, match=remedy) as warned:
        play(env, actions), play(env, actions)
    assert len(warned) == 1
    play(AuditRules(Bonus(penalising()), "G !b"), "aba")


@every_wrapper
@pytest.mark.parametrize("labels", [LABELS, lambda step: ["b"] * (step.action == 1)])
@pytest.mark.parametrize("limit", [2, 9])
def test_the_audit_and_its_log_agree_with_a_monitor_that_ends_the_episode(
    driver, labels, limit, tmp_path
):
    rules = {"safe": "G(!b | ends)", "ends": "F ends", "cut": "F cut", "far": "G(obs[0] < 9)"}
    define = {"ends": "terminated", "cut": "truncated"}

    def make():
        env = wrappers.TimeLimit(Corridor(), limit)
        return MonitorRules(env, rules, labels, terminate=True, define=define)

    run, found = driver(make, rules, labels, tmp_path / "log", define=define), []
    for actions in ["ab", "aab"[3 - min(limit, 3) :], "b"] * 2:
        ends = len(actions) == 3
        expected = {"safe": ends, "ends": ends, "cut": len(actions) == limit, "far": True}
        for info in run.play(actions):
            info = info.get("final_info", {}) | info
            assert (holds(info), info["cost"]) == (expected, 4 - sum(expected.values()))
            found.append(expected)
    traces = list(read_traces(tmp_path / "log"))
    assert [{r.name: r.holds for r in assess(rules, t).rules} for t in traces] == found
    assert audit(None, traces)["ends"].kept == sum(one["ends"] for one in found)


def test_a_monitor_warns_that_an_ending_is_an_ordinary_label():
    env = MonitorRules(Corridor(), "G !terminated")
    with pytest.warns(RsaWarning, match="'terminated' is an ordinary label") as warned:
        play(env, "aaa"), play(env, "aaa"), env.close()
    assert len(warned) == 1


@pytest.mark.parametrize(("label", "cost"), [("other", 3), ("terminated", 1)])
def test_with_no_vocabulary_only_a_bare_ending_is_an_ordinary_label(label, cost):
    """A label of that name, which occurs at the reset, replaces the ending everywhere."""
    rules = ["F terminated", "G[1,] !fell", "G[1,](terminated == 0)", "G[1,] !terminated", "F fell"]
    rules += ["X true & !fell"] * (label == "terminated")
    given = {
        "labels": lambda step: [label] * (step.action is None),
        "define": {"fell": "terminated"},
    }
    with warnings.catch_warnings(action="ignore", category=RsaWarning):
        steps = play(AuditRules(MonitorRules(Corridor(), rules, **given), rules, **given), "aaa")
    assert sum(step[4]["cost"] for step in steps) == cost
    assert list(holds(steps[-1][4]).values()).count(False) == cost


@every_wrapper
def test_a_log_knows_a_compared_label_that_an_episode_lacks(driver, tmp_path):
    run = driver(Corridor, "F(a + b == 1 & b > 0)", log=tmp_path / "log")
    run.play("aba", "aaa", "bbb")
    for log, copies in ((tmp_path / "log", run.copies), (FROZEN / "absent.jsonl", 1)):
        tally = audit(None, read_traces(log))["1"]
        assert (tally.kept, tally.unfinished) == (2 * copies, copies)
        with pytest.raises(RsaError, match="'c' is used as a number"):
            audit("G(c < 1)", read_traces(log))


def cart():
    return gymnasium.make("CartPole-v1")


class Shaped(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward / 100


CLIPPED = partial(wrappers.ClipReward, min_reward=0, max_reward=0.5)


@pytest.mark.parametrize("ours", [AuditRules, MonitorRules])
@pytest.mark.parametrize(
    ("theirs", "field", "other", "is_refused"),
    [
        (wrappers.NormalizeReward, "reward", "obs[0]", True),
        (CLIPPED, "reward", "obs[0]", True),
        (Shaped, "reward", "action", False),
        (lambda env: wrappers.TransformObservation(env, np.tanh, None), "obs[0]", "reward", False),
        (wrappers.NormalizeObservation, "obs[0]", "reward", True),
        (lambda env: wrappers.NormalizeReward(CLIPPED(env)), "reward", "obs[0]", True),
    ],
)
def test_a_wrapper_inside_that_changes_what_is_read_is_told(ours, theirs, field, other, is_refused):
    order = rf"put {ours.__name__} inside, as in (\w+\()+{ours.__name__}\(env"
    tells, kind = (pytest.raises, RsaError) if is_refused else (pytest.warns, RsaWarning)
    with tells(kind, match=order) as told:
        ours(theirs(cart()), "G !high", define={"high": f"{field} > 5"}).reset()
    assert is_refused or len(told) == 1
    ours(theirs(cart()), f"G({other} < 5)", define={"unused": field})
    theirs(ours(cart(), f"G({field} < 5)"))
    ours(wrappers.FlattenObservation(cart()), f"G({field} < 5)")


@pytest.mark.parametrize(
    "arguments",
    [
        {"labels": {"crash": lambda step: step.reward == -100}},
        {"labels": lambda step: ["crash" for _ in "x" if step.reward == -100]},
        {"define": {"crash": lambda step: step.reward == -100}},
        {"labels": {"crash": lambda step: attrgetter("reward")(step) < 0}},
        {"define": {"crash": lambda step: copy(step).reward == -100}},
    ],
)
def test_a_function_that_reads_a_changed_reward_is_refused(arguments):
    for wrap in (partial(AuditRules, rules="G !crash"), RecordTrace):
        with pytest.raises(RsaError, match="outside ClipReward"):
            wrap(CLIPPED(cart()), **arguments).reset()


@pytest.mark.parametrize("given", ["labels", "define"])
def test_a_function_that_the_rules_do_not_use_may_read_a_changed_value(given):
    functions = {"crash": lambda step: step.reward == -100, "far": lambda step: step.obs[0] > 9}
    AuditRules(wrappers.NormalizeObservation(cart()), "G !crash", **{given: functions}).reset()


def test_a_change_that_a_function_reads_only_at_the_end_withholds_the_pass():
    class Halved(gymnasium.Wrapper):
        def step(self, action):
            obs, reward, *rest = self.env.step(action)
            return obs, reward / 2, *rest

    labels = {"won": lambda step: step.terminated and step.reward == 1, "b": LABELS["b"]}
    env = AuditRules(Halved(Corridor()), "G !won", labels)
    with pytest.warns(RsaWarning, match="outside Halved, so the reward"):
        play(env, "aaa")
    assert audit("G !won", env.traces)["1"].undecided
    play(AuditRules(Halved(Corridor()), "G !b", labels), "aaa")


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.vector.NormalizeReward(gymnasium.make_vec("CartPole-v1", 2)),
        lambda: SyncVectorEnv([lambda: wrappers.NormalizeReward(cart())] * 2),
        lambda: AsyncVectorEnv([lambda: wrappers.NormalizeReward(cart())]),
    ],
)
def test_the_vector_wrapper_refuses_wrappers_at_either_level(make):
    envs = make()
    with pytest.raises(RsaError, match="outside NormalizeReward, so the reward"):
        vector.AuditRules(envs, "G(reward < 5)")
    envs.close()


def test_stable_baselines_clipping_is_refused(need):
    atari = need("stable_baselines3.common.atari_wrappers")
    with pytest.raises(RsaError, match="outside ClipRewardEnv"):
        AuditRules(atari.ClipRewardEnv(cart()), "G(reward < 5)")


class Counter:
    def __init__(self):
        self.steps = 0

    def __call__(self, step):
        self.steps = 0 if step.action is None else self.steps + 1
        return self.steps


def with_a_dict():
    last = {"obs": 0.0}

    def change(step):
        before, last["obs"] = last["obs"], float(step.obs[0])
        return last["obs"] - before

    return change


@every_wrapper
@pytest.mark.parametrize("make", [Counter, with_a_dict, lambda: Counter().__call__])
def test_a_shared_function_with_state_is_warned_of(driver, make):
    define = {"n": make()}
    inner = partial(RecordTrace, define=define) if driver is DRIVERS["single"] else Copying
    with pytest.warns(RsaWarning, match="'n' is a function that keeps state.*prev") as warned:
        driver(lambda: inner(Corridor()), "G(n < 9)", define=define).play("aaa", "aaa")
    assert len(warned) == 1


@pytest.mark.parametrize("as_mapping", [True, False])
def test_a_shared_labeller_with_state_withholds_the_pass(as_mapping, tmp_path):
    """Each reset of the other env starts the count again, so no step seems late."""
    count = Counter()
    labels = {"late": lambda step: count(step) > 2}
    if not as_mapping:

        def labels(step):
            return ["late"] * (count(step) > 2)

    log = tmp_path / "run.jsonl"
    env = AuditRules(Corridor(), "G !late", labels, log=log)
    other = AuditRules(Corridor(), "G !late", labels)
    env.reset()
    with pytest.warns(RsaWarning, match="(label 'late'|labeller) is a function that keeps state"):
        [(other.reset(), env.step(0)) for _ in range(3)]
    tally = audit(None, read_traces(log))["1"]
    assert (tally.kept, tally.passes) == (1, False)
    assert "keeps state" in tally.undecided[0]


def test_a_function_that_is_not_shared_or_has_no_state_is_not_warned_of():
    define, corridor = {"n": Counter()}, Corridor()
    first, second = (AuditRules(Corridor(), "G(n < 4)", define=define) for _ in "12")
    for env in (first, second, first, pickle.loads(pickle.dumps(first))):
        assert holds(play(env, "aaa")[-1][4]) == {"1": True}
    define = {"n": lambda step: corridor.obs[0]}
    play(AuditRules(RecordTrace(corridor, define=define), "G(n < 4)", define=define), "aaa")


HIDDEN = np.ma.array([1.0], mask=[True])


@pytest.mark.parametrize(
    ("source", "first", "second", "info"),
    [
        ("obs[0]", np.array([1.0]), HIDDEN, {}),
        ("obs[0]", np.ma.array([1.0]), np.ma.masked, {}),
        ("obs", np.array([1.0]), HIDDEN, {}),
        ("info.x", 0, 0, {"x": HIDDEN}),
        (lambda step: step.obs, 1, HIDDEN, {}),
    ],
)
def test_a_masked_value_is_missing(source, first, second, info):
    world = Scripted([first, second], [{"x": 1}, info])
    for wrapper in (AuditRules, MonitorRules):
        last = play(wrapper(world, "G(x == 1)", define={"x": source}), "a")[-1][4]
        assert last.get("cost") == 1 or holds(last) == {"1": False}


@pytest.mark.filterwarnings("ignore:the env is wrapped in TransformReward")
def test_a_masked_reward_is_missing():
    inner = wrappers.TransformReward(Corridor(), lambda reward: HIDDEN)
    (trace,) = rollout(penalising(inner), lambda obs: 1, define={"r": "reward"})
    np.testing.assert_equal([*trace.signals["reward"], trace.total_reward], [0, *[nan] * 4])


@pytest.mark.parametrize(
    "change",
    [
        {"states": [[2**63, 0]]},
        {"states": [0], "actions": [-(2**64)]},
        {"signals": {"x": ["\ud800"]}},
        {"writer": "\ud800"},
        {"rules": {"1": {"formula": "F a", "text": "\ud800"}}},
    ],
)
def test_a_value_that_no_log_can_hold_is_an_error_with_its_line(change, tmp_path):
    line = {"format": "rsa-sim-log/1", "trace": [["a"]]}
    (tmp_path / "log").write_text(f"{json.dumps(line)}\n{json.dumps(line | change)}\n")
    with pytest.raises(RsaError, match=r"line 2: .*repair or delete the line"):
        list(read_traces(tmp_path / "log"))
