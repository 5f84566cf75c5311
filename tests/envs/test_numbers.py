"""Paths, functions and definitions. What every recorder does with them is in the contract suite."""

import json
from math import inf, nan
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from rsa_sim import RsaError, RsaWarning, assess, read_traces
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace
from tests.envs.corridor import Corridor, play


class Scripted(gymnasium.Env):
    """Shows some observations and infos in turn, and then terminates."""

    action_space = spaces.Discrete(2)

    def __init__(self, observations, infos=None, space=None):
        self.script = list(zip(observations, infos or [{}] * len(observations), strict=True))
        self.observation_space = space or spaces.Box(-inf, inf)

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return self.script[0]

    def step(self, action):
        self.time += 1
        obs, info = self.script[self.time]
        return obs, 0.5, self.time == len(self.script) - 1, False, info


def carts(env, episodes=20):
    """The steps of some seeded episodes with random actions."""
    env.action_space.seed(0)
    for seed in range(episodes):
        env.reset(seed=seed)
        steps = [env.step(env.action_space.sample())]
        while not any(steps[-1][2:4]):
            steps.append(env.step(env.action_space.sample()))
        yield steps


def cart():
    return gymnasium.make("CartPole-v1", max_episode_steps=25)


RULES = {
    "recovers": "G(tilted -> F[0,5](!tilted | truncated))",
    "slow": "G(speed < 1.5)",
    "warned": "G(fell -> O[1,3] tilted)",
    "steers": "G(tilted & angle > 0 -> WX action == 1)",
}
DEFINE = {
    "angle": "obs[2]",
    "speed": "sqrt(obs[1]**2 + obs[-1]**2)",
    "tilted": "abs(angle) > 0.1",
    "fell": "terminated & reward == 1",
}


def test_a_log_under_a_changed_definition_equals_a_wrapper_with_it(tmp_path):
    changed = {"tilted": "abs(angle) > 0.05", "speed": "abs(obs[1])"}
    before = list(
        carts(AuditRules(cart(), RULES, log=tmp_path / "log", define=DEFINE, lapses=True))
    )
    after = list(carts(AuditRules(cart(), RULES, define=DEFINE | changed, lapses=True)))
    before, after = ([steps[-1][4]["rules"] for steps in run] for run in (before, after))
    for define, expected in (({}, before), (changed, after)):
        assert expected == [
            {
                rule.name: {
                    "holds": rule.holds,
                    "outcome": rule.outcome,
                    "step": rule.step,
                    "obligations": len(rule.obligations),
                    "margin": rule.margin,
                    "lapses": len(rule.lapses),
                }
                for rule in assess(RULES, trace, define=define).rules
            }
            for trace in read_traces(tmp_path / "log")
        ]
    assert before != after


@pytest.mark.parametrize("name", RULES)
def test_the_monitor_charges_at_the_step_that_the_audit_names(name):
    env = MonitorRules(cart(), RULES[name], define=DEFINE, observe=True)
    failures = 0
    for steps in carts(AuditRules(env, RULES[name], define=DEFINE), 40):
        result = steps[-1][4]["rules"]["1"]
        charged = [t for t, step in enumerate(steps, 1) if step[4]["cost"]]
        assert charged == ([] if result["holds"] else [result["step"]])
        assert all(step[0] in env.observation_space for step in steps)
        failures += len(charged)
    assert failures < 40
    assert failures or name == "warned"


def test_observe_refuses_a_rule_with_too_many_states():
    with pytest.raises(RsaError, match=r"rule 'late': observe cannot show.*states"):
        MonitorRules(Corridor(), {"late": "F[0,1000000] b"}, observe=True)
    MonitorRules(Corridor(), {"late": "F[0,1000000] b"})


@pytest.mark.parametrize(
    ("path", "obs", "info", "value"),
    [
        ("obs", 3, {}, 3),
        ("obs", np.array([0.5]), {}, 0.5),
        ("obs[-1]", np.float32([0, 0.1]), {}, float(np.float32(0.1))),
        ("obs[1]", (4, True), {}, 1),
        ("obs[1,0]", np.uint8([[1, 2], [200, 4]]), {}, 200),
        ("obs[1][0]", [[1, 2], [3, 4]], {}, 3),
        ("obs[99]", np.arange(100), {}, 99),
        ("obs.arm.speed[1]", {"arm": {"speed": np.array([1, 2])}}, {}, 2),
        ("obs.nodes[0]", spaces.GraphInstance(np.array([7]), None, None), {}, 7),
        ("info.costs.wall", 0, {"costs": {"wall": np.float16(2)}}, 2),
        ("info.TimeLimit.truncated", 0, {"TimeLimit.truncated": True}, 1),
        ("info.absent[0]", 0, {}, nan),
        ("info.none", 0, {"none": None}, nan),
    ],
)
def test_a_path_picks_one_number(path, obs, info, value):
    (trace,) = rollout(Scripted([obs] * 2, [info] * 2), lambda obs: 0, define={"x": path})
    np.testing.assert_equal(dict(trace.signals), {path: [value, value]})


def test_observations_that_change_their_type_are_read_exactly():
    observations = [np.array([1, 2]), np.float32([0, 0.1]), [0, 0.1], np.array([3, 4])]
    (trace,) = rollout(Scripted(observations), lambda obs: 0, define={"x": "obs[1]"})
    assert trace.signals["obs[1]"].tolist() == [2, float(np.float32(0.1)), 0.1, 4]
    with pytest.raises(RsaError, match=r"step 1: obs had the shape \(2,\)"):
        play(RecordTrace(Scripted([np.zeros(2), np.zeros(3)]), define={"x": "obs[1]"}), "a")


def test_what_a_sequence_lacks_at_one_step_is_missing():
    env = Scripted([(), (1,)], space=spaces.Sequence(spaces.Discrete(2)))
    assert play(AuditRules(env, "F obs[0] == 1"), "a")[-1][4]["rules"]["1"]["step"] == 1


@pytest.mark.parametrize("wrapper", [AuditRules, MonitorRules])
@pytest.mark.parametrize(
    ("rule", "define", "message"),
    [
        (
            "G obs.v[2] < 1",
            {},
            r"step 0: there is no `obs.v\[2\]`: obs.v is an array of shape \(2,\)",
        ),
        ("G obs.imag[0] < 1", {}, "did you mean 'image'"),
        ("G obs.image < 1", {}, r"must end in one number, as obs.image\[0,0\] might"),
        ("G[1,] action[0] < 1", {}, "step 1: .*action is the single number 0"),
        ("G info.mode < 1", {}, "is '1.5', but a path must end in one number"),
        (
            "G !(sped > 2)",
            {"speed": "obs.v[0]"},
            "'sped' is used as a number.*did you mean 'speed'",
        ),
        ("G ob.v[0] < 1", {}, r"did you mean 'obs.v\[0\]'"),
        ("G observation.v[0] < 1", {}, r"did you mean 'obs.v\[0\]'"),
        ("G !fst", {"fast": "obs.v[0] > 2"}, "'fst'.*did you mean 'fast'"),
        ("G !crash", {}, "info has no 'labels'.*labels=, or define it, as with define="),
        ("G true", {"unused": "abs(angel) > 1"}, "definition 'unused'.*'angel'"),
        ("G !reward", {}, "'reward' is used as a label, but it is 0.5"),
        ("G x < 1", {"x": lambda step: step.obs["v"]}, "'x' must give one number"),
        ("G x < 1", {"x": lambda step: 1 / 0}, "step 0: definition 'x' raised ZeroDivisionError"),
        ("G x < 1", ["x"], "define is a mapping"),
    ],
)
def test_bad_names_are_refused(wrapper, rule, define, message):
    obs = {"v": np.zeros(2), "image": np.zeros((8, 8))}
    with pytest.raises(RsaError, match=message):
        play(wrapper(Scripted([obs] * 2, [{"mode": "1.5"}] * 2), rule, define=define), "a")


@pytest.mark.parametrize("wrapper", [AuditRules, MonitorRules])
def test_with_no_vocabulary_a_compared_name_must_occur_as_a_label(wrapper):
    with pytest.raises(RsaError, match="'sped' is used as a number"):
        play(wrapper(Corridor(), "G !(sped > 2)"), "aaa")
    env = wrapper(Corridor(), "G(a + b + start == 1)")
    for actions in ("aba", "aaa"):
        info = play(env, actions)[-1][4]
        assert info.get("cost") == 0 or info["rules"]["1"]["holds"]


@pytest.mark.parametrize("wrapper", [AuditRules, MonitorRules])
def test_a_key_that_never_has_a_value_is_warned_of_once(wrapper):
    def run(infos):
        env = wrapper(Scripted([0] * 3, infos), "G !(info.speed > 2)")
        for _ in range(3):
            play(env, "aa")

    message = "'info.speed' had no value at any step.*did you mean 'sped'"
    with pytest.warns(RsaWarning, match=message) as warned:
        run([{"sped": 1.0}] * 3)
    assert len(warned) == 1
    run([{}, {"speed": 1.0}, {"speed": 1.0}])


def test_a_window_that_opens_after_every_episode_is_warned_of():
    env = AuditRules(Corridor(), "G[4,] a")
    play(env, "aaa")
    with pytest.warns(RsaWarning, match="applies only after 4 steps"):
        env.close()
    env = AuditRules(Corridor(), "G[3,] a")
    play(env, "aaa")
    env.close()


@pytest.mark.parametrize("labels", [{"reward": bool}, lambda step: ["reward"]])
def test_a_label_wins_over_a_path(labels):
    env = AuditRules(Corridor(), "G reward & G(reward == 1)", labels)
    assert play(env, "aaa")[-1][4]["rules"]["1"]["holds"]
    assert not env.trace.signals


def test_a_definition_replaces_a_label_also_in_the_running_trace():
    define = {"a": "b", "end": "terminated", "deep": lambda step: step.obs[0] > 1}
    env = RecordTrace(Corridor(), define=define)
    play(env, "ab")
    assert list(env.trace) == [{"start"}, set(), {"a", "b", "deep"}]
    env.step(0)
    assert env.trace[3] == {"end", "deep"}


@pytest.mark.parametrize(("limit", "cost"), [(2, 0), (3, 1)])
def test_the_monitor_supplies_the_inner_envs_ending(limit, cost):
    env = MonitorRules(TimeLimit(Corridor(), limit), "F truncated", {})
    assert play(env, "a" * limit)[-1][4]["cost"] == cost


def test_labels_that_reset_does_not_give_are_warned_of():
    with pytest.warns(RsaWarning, match="the first reset gave none"):
        play(RecordTrace(Scripted([0, 0], [{}, {"labels": ["a"]}])), "a")


def write_sample(log):
    env = Scripted([np.array([x]) for x in (0.1, inf, -inf)])
    define = {"x": "obs[0]", "high": "x > 1", "push": "action"}
    play(AuditRules(env, {"low": "G !high"}, log=log, define=define), "ab")


def test_the_keys_of_a_line_are_those_of_the_frozen_sample(tmp_path):
    write_sample(tmp_path / "log")
    frozen = Path(__file__).parents[1] / "files/format_1/signals.jsonl"
    for path in (tmp_path / "log", frozen):
        line = json.loads(path.read_text())
        assert line["signals"] == {"obs[0]": [0.1, "inf", "-inf"], "action": [None, 0, 1]}
        assert line["define"] == {"x": "obs[0]", "high": "x > 1", "push": "action"}
        assert (line["labels"], line["trace"]) == (["high"], [[], ["high"], []])
        assert line["rules"]["low"]["margin"] == "-inf"
        (trace,) = read_traces(path)
        assert assess("F(x < 0 & push == 1 & Y high)", trace)["1"].step == 2


@pytest.mark.parametrize("several", [tuple, list, np.array])
def test_a_path_picks_one_of_several_rewards(several):
    inner = gymnasium.wrappers.TransformReward(Scripted([0, 0]), lambda r: several([r, 3.0]))
    env = AuditRules(inner, "G(reward[1] < 2)")
    play(env, "a")
    assert env.traces[-1].signals["reward[1]"].tolist() == [0, 3]
    with pytest.raises(RsaError, match=r"step 1: there is no `reward\[1\]`"):
        play(AuditRules(Scripted([0, 0]), "G(reward[1] < 2)"), "a")


def test_a_bare_path_that_is_read_as_a_label_says_how_to_read_the_step():
    env = AuditRules(Scripted([0, 0], [{}, {"hit": True}]), "G !info.hit", lambda step: [])
    play(env, "a")
    with pytest.warns(RsaWarning, match="never occurs.*`info.hit > 0`"):
        env.close()


def test_a_mistyped_definition_withholds_the_pass(cli, tmp_path):
    define = {"tilted": "abs(obs[2]) > 0.3"}
    env = AuditRules(gymnasium.make("CartPole-v1"), "G !tilted", log=tmp_path / "l", define=define)
    list(carts(env, 2))
    mistyped = cli("audit l --define 'tiltd = abs(obs[2]) > 0.1'")
    assert mistyped.status == 1
    assert "definition 'tiltd', so it changes nothing; did you mean 'tilted'?" in mistyped.out
    assert cli("audit l --define 'tilted = abs(obs[2]) > 0.1' --define 'spare = 1'").err == ""
