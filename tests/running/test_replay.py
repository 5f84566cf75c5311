"""A logged episode runs again exactly, and no other episode passes for it."""

import copy
import json
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.utils.env_checker import data_equivalence

from rsa_sim import RsaError, RsaWarning, Trace, audit, read_traces
from rsa_sim.envs import AuditRules, replay

LABELS = {"over": lambda step: step.terminated}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def logged(env, episodes=3, act=None, seed=None, options=None, **more):
    """The last episode's trace from the log, and what the env gave in it."""
    env = AuditRules(env, {"goes-on": "G !over"}, LABELS, log="run.jsonl", **more)
    env.action_space.seed(0)
    for _ in range(episodes):
        seen, is_over = [(copy.deepcopy(env.reset(seed=seed, options=options)[0]), 0.0)], False
        while not is_over:
            obs, reward, *ends, _ = env.step(act() if act else env.action_space.sample())
            seen.append((copy.deepcopy(obs), reward))
            is_over = any(ends)
    return list(read_traces("run.jsonl"))[-1], seen


def edited(change):
    line = json.loads(Path("run.jsonl").read_text().splitlines()[-1])
    change(line)
    Path("edited.jsonl").write_text(json.dumps(line))
    return next(read_traces("edited.jsonl"))


def is_replayed(trace, seen, env=None):
    return data_equivalence([(s.obs, s.reward) for s in replay(trace, env)], seen, exact=True)


@pytest.mark.parametrize(
    ("package", "name", "arguments"),
    [
        ("gymnasium", "CartPole-v1", {}),
        ("gymnasium", "Pendulum-v1", {"g": 5.0, "max_episode_steps": 300}),
        ("gymnasium", "FrozenLake-v1", {"desc": ["SFF", "FFH", "FFG"]}),
        ("gymnasium", "Blackjack-v1", {}),
        ("minigrid", "MiniGrid-DoorKey-5x5-v0", {"max_steps": 40}),
        ("Box2D", "LunarLander-v3", {"enable_wind": True}),
        ("Box2D", "LunarLanderContinuous-v3", {}),
    ],
)
def test_the_third_unseeded_episode_replays_alone(package, name, arguments, need):
    need(package)
    trace, seen = logged(gymnasium.make(name, **arguments))
    assert is_replayed(trace, seen)
    reused = gymnasium.make(name, **arguments)
    assert is_replayed(trace, seen, reused)
    assert is_replayed(pickle.loads(pickle.dumps(trace)), seen, reused)
    *_, last = replay(trace)
    assert (last.terminated, last.truncated) == (trace.ended == "terminated", not last.terminated)


def test_a_seed_and_reset_options_are_kept():
    options = {"low": 0.1, "high": np.float64(0.15)}
    assert is_replayed(*logged(gymnasium.make("CartPole-v1"), seed=7, options=options))


class Echo(gymnasium.Env):
    """Shows the action that it was given, types and all, and then spoils it."""

    observation_space, action_space = spaces.Text(500), spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        self.left = 4
        return "", {}

    def step(self, action):
        shown, self.left = repr(action), self.left - 1
        if isinstance(action, np.ndarray):
            action *= 0
        return shown, 0.0, not self.left, False, {}


def test_actions_come_back_with_their_types():
    actions = [
        np.array([[0.1, 2]], np.float32),
        1,
        {"move": (np.int8(3), [0.5, np.float32(0.1)]), "say": "hi", "fire": np.array(True)},
        np.array([0.1]),
    ]
    assert is_replayed(*logged(Echo(), 1, iter(actions).__next__), Echo())


def test_a_path_into_an_action_that_the_env_changes_is_no_difference():
    assert is_replayed(
        *logged(Echo(), 1, lambda: np.array([0.5]), define={"a": "action[0]"}), Echo()
    )


def test_episodes_that_an_autoreset_began_or_a_reset_cut_replay():
    env = wrappers.Autoreset(gymnasium.make("CartPole-v1"))
    env = AuditRules(env, "G !over", LABELS, log="run.jsonl")
    seen = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(25))]
    env.close()
    traces = list(read_traces("run.jsonl"))
    assert [trace.ended for trace in traces] == ["terminated", "terminated", "interrupted"]
    assert np.array_equal([step.obs for trace in traces for step in replay(trace)], seen)


def test_an_altered_action_is_caught_even_where_it_changes_nothing():
    lake = gymnasium.make("FrozenLake-v1", is_slippery=False, max_episode_steps=5)
    logged(lake, act=lambda: 0)  # Left and up both stay in the corner.
    steps = replay(edited(lambda line: line["replay"]["actions"].__setitem__(2, 3)))
    assert [next(steps).obs for _ in range(3)] == [0, 0, 0]
    with pytest.raises(RsaError, match="at step 3: its action was changed"):
        next(steps)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        (
            "Pendulum-v1",
            {"g": 9.0},
            r"step 1: the observation .*; the env has g=9.0 for the logged 10",
        ),
        ("CartPole-v1", {"sutton_barto_reward": True}, "step 1: the reward 0.0 is not"),
        ("CartPole-v1", {"max_episode_steps": 3}, "step 3: the episode was truncated, but in"),
    ],
)
def test_an_env_with_other_arguments_is_caught(name, arguments, message):
    trace, _ = logged(gymnasium.make(name))
    with pytest.raises(RsaError, match=message):
        list(replay(trace, gymnasium.make(name, **arguments)))


def test_other_arguments_that_change_no_step_give_a_warning():
    def lake(*rows):
        return gymnasium.make("FrozenLake-v1", desc=rows, is_slippery=False)

    trace, seen = logged(lake("SH", "FG"), act=lambda: 2)
    with pytest.warns(RsaWarning, match="desc=.*may look different"):
        assert is_replayed(trace, seen, lake("SH", "HG"))


def test_an_argument_that_one_side_left_out_counts_at_its_default():
    def lake(**arguments):
        return gymnasium.make("FrozenLake-v1", is_slippery=False, max_episode_steps=3, **arguments)

    for then, now in (({}, {"desc": ["SF", "HG"]}), ({"map_name": "8x8"}, {})):
        trace, seen = logged(lake(**then), act=lambda: 0)
        with pytest.warns(RsaWarning, match="may look different"):
            assert is_replayed(trace, seen, lake(**now))
    assert is_replayed(*logged(lake(), act=lambda: 0), lake(desc=None, map_name="4x4"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line["signals"]["reward"].__setitem__(2, 7), "step 2: reward is 1.0, but"),
        (lambda line: line["signals"]["action"].__setitem__(3, 7), "step 3: action is 0.0, but"),
        (lambda line: line.update({"return": 500}), "step 4: the return is 4.0, but"),
    ],
)
def test_each_logged_number_is_checked(change, message):
    env = gymnasium.make("CartPole-v1", max_episode_steps=4)
    assert is_replayed(*logged(env, act=lambda: 0, define={"sum": "reward + action"}))
    with pytest.raises(RsaError, match=message):
        list(replay(edited(change)))


def test_a_function_that_is_named_like_a_path_is_no_difference():
    define = {"reward": lambda step: 7.5, "info.cost": lambda step: 2.5}
    assert is_replayed(*logged(gymnasium.make("CartPole-v1"), define=define))


def test_a_wrapper_with_a_memory_is_named_as_the_cause():
    trace, _ = logged(wrappers.NormalizeObservation(gymnasium.make("CartPole-v1")))
    with pytest.raises(RsaError, match="NormalizeObservation remembers earlier episodes"):
        list(replay(trace, wrappers.NormalizeObservation(gymnasium.make("CartPole-v1"))))


def sticky():
    env = wrappers.StickyAction(gymnasium.make("CartPole-v1"), 0.5)
    return wrappers.FrameStackObservation(env, 2)


def test_wrappers_must_be_given_and_the_error_names_them():
    trace, seen = logged(sticky())
    with pytest.raises(RsaError, match=r"step 0.*FrameStackObservation, StickyAction.*a function"):
        list(replay(trace))
    before = Path("run.jsonl").read_bytes()
    assert is_replayed(trace, seen, AuditRules(sticky(), "F over", LABELS, log="run.jsonl"))
    assert Path("run.jsonl").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"options": {"odd": object()}}, "its reset options were not logged"),
        ({"options": {"odd": "\ud800"}}, "it could not be written"),
        ({"act": object}, "an action was not logged"),
        ({"replay": False}, "it has no replay data"),
        ({}, "its env had no id"),
    ],
)
def test_what_cannot_be_logged_costs_only_the_replay(options, cause):
    trace, _ = logged(Echo(), **options)
    assert audit(None, read_traces("run.jsonl"))["goes-on"].broken == 3
    with pytest.raises(RsaError, match=f"cannot be replayed: {cause}"):
        replay(trace)


def test_the_episode_after_one_that_could_not_be_logged_replays():
    env = AuditRules(Echo(), "F over", LABELS, log="run.jsonl")
    for options in ({"odd": object()}, None):
        env.reset(options=options)
        for _ in range(4):
            env.step(0)
    assert len(list(replay(list(read_traces("run.jsonl"))[1], Echo()))) == 5


def test_arguments_that_are_not_plain_need_the_env():
    def lake():
        return gymnasium.make("FrozenLake-v1", desc=np.asarray(["SH", "FG"], dtype="c"))

    trace, seen = logged(lake())
    assert is_replayed(trace, seen, lake())
    with pytest.raises(RsaError, match="arguments that a log cannot hold"):
        replay(trace)


@pytest.mark.parametrize(
    "change",
    [
        lambda line: line.update(replay="buffer-3"),
        lambda line: line.update(replay={"mine": 1}),
        lambda line: line["replay"]["actions"].pop(),
        lambda line: line["trace"].pop(),
        lambda line: line["replay"].update(action_types=[[0, "O"]]),
        lambda line: line["replay"]["generator"].update(state={"state": "?"}),
    ],
)
def test_a_line_with_a_faulty_replay_is_audited_but_not_replayed(change):
    logged(gymnasium.make("CartPole-v1"))
    trace = edited(change)
    assert len(audit(None, [trace])) == 1
    with pytest.raises(RsaError, match="cannot be replayed"):
        replay(trace)


def test_a_line_that_went_through_another_tool_replays():
    _, seen = logged(gymnasium.make("Pendulum-v1", max_episode_steps=9))
    assert is_replayed(edited(lambda line: line.update({"return": float("nan")})), seen)


def test_a_log_cannot_import_a_module(monkeypatch, tmp_path, cli):
    (tmp_path / "named_by_a_log.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    logged(gymnasium.make("CartPole-v1"))
    trace = edited(lambda line: line["replay"]["env"].update(id="named_by_a_log:CartPole-v1"))
    with pytest.raises(RsaError, match="a file cannot name code"):
        list(replay(trace))
    assert cli("replay edited.jsonl").status == 2
    assert "named_by_a_log" not in sys.modules
    assert cli("replay edited.jsonl --env named_by_a_log:CartPole-v1").status == 0
    assert sys.modules.pop("named_by_a_log")


def test_only_a_logged_trace_replays():
    with pytest.raises(RsaError, match="no replay data"):
        replay(Trace([["a"]]))
    with pytest.raises(RsaError, match="read_traces"):
        replay("run.jsonl")


class Meter(Echo):
    """Its state shows in `info` alone."""

    def __init__(self, cost=1.0, labels=("on",)):
        self.info = {"cost": cost, "labels": labels}

    def reset(self, *, seed=None, options=None):
        return super().reset()[0], {"labels": []}

    def step(self, action):
        return *super().step(action)[:4], self.info


def test_what_the_rules_read_from_info_is_checked_too():
    define = {"dear": "info.cost > 2", "always": lambda step: True}
    env = AuditRules(Meter(), "G(on -> !dear)", log="run.jsonl", define=define)
    env.reset()
    for _ in range(4):
        env.step(0)
    (trace,) = read_traces("run.jsonl")
    assert len(list(replay(trace, Meter()))) == 5
    with pytest.raises(RsaError, match=r"step 1: info.cost is 3.0, but in the log it is 1.0"):
        list(replay(trace, Meter(cost=3)))
    with pytest.raises(RsaError, match="step 1: the label 'on' is not as in the log"):
        list(replay(trace, Meter(labels=[])))
