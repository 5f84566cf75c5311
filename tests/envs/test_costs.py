"""`MonitorRules` as the per-step cost of a safe-RL learner."""

import random

import gymnasium
import pytest

from rsa_sim import RsaError, Trace, assess
from rsa_sim.envs import MonitorRules


class Script(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, steps):
        self.steps = steps

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return 0, dict(self.steps[0])

    def step(self, action):
        self.t += 1
        return 0, 0.0, self.t == len(self.steps) - 1, False, dict(self.steps[self.t])


def play(rules, steps, **options):
    define = {name: f"info.{name} > 0" for name in "ab"} | {"x": "info.a"}
    env = MonitorRules(Script(steps), rules, define=define, **options)
    for _ in range(2):  # The second episode must start afresh.
        env.reset()
        transitions = [env.step(0) for _ in steps[1:]]
    return transitions


def costs(rules, steps, key="cost", **options):
    return [transition[4][key] for transition in play(rules, steps, **options)]


def expected_costs(body, start, steps):
    """Follow the rule from one step after another, on the whole trace so that it keeps its past."""
    trace = Trace([step | {"x": step["a"]} for step in steps])
    found = [0] * len(steps)
    while start < len(steps):
        rule = assess(f"G[{start},]({body})", trace)["1"]
        found[rule.step] += not rule.holds
        start = len(steps) if rule.outcome != "broken" else rule.step + 1
    return [found[0] + found[1], *found[2:]]  # A reset has no cost, so the next step pays.


@pytest.mark.parametrize(
    "body",
    ["a", "a -> F[0,2] b", "a -> F[5,7] b", "a -> O[1,3] b", "a -> X(b S a)", "total(x, 4) < 3"],
)
def test_each_breach_costs(body):
    draw = random.Random(body)
    for start in (0, 0, 1, 3):
        steps = [{name: draw.random() < 0.6 for name in "ab"} for _ in range(30)]
        expected = expected_costs(body, start, steps)
        assert costs(f"G[{start},]({body})", steps, repeat=True) == expected


STEPS = [{"a": a, "b": 0} for a in (0, 1, 1, 0, 1)]
RULES = {"calm": "G !a", "done": "F b", "brief": "G[0,3] !a"}


def test_each_rule_can_have_its_own_key():
    options = {"repeat": True, "cost_key": {"calm": "cost_calm", "2": "cost_done"}}
    assert costs(RULES, STEPS, "cost_calm", **options) == [1, 1, 0, 1]
    assert costs(RULES, STEPS, "cost_done", **options) == [0, 0, 0, 1]
    assert costs(RULES, STEPS, **options) == [2, 1, 0, 2]
    assert costs(RULES, STEPS) == [2, 0, 0, 1]


@pytest.mark.parametrize(
    ("key", "message"),
    [({"clam": "c"}, "did you mean 'calm'"), ({"calm": "cost"}, "the sum"), ({"calm": "a"}, "'a'")],
)
def test_a_wrong_key_is_refused(key, message):
    with pytest.raises(RsaError, match=message):
        costs(RULES, STEPS, cost_key=key)


def test_the_observation_follows_a_rule_again_too():
    shown = [t[0]["rules"][0] for t in play("G[1,] !a", STEPS, repeat=True, observe=True)]
    assert shown[0] == shown[1] == shown[3] != shown[2]
    with pytest.raises(RsaError, match="past operator"):
        play("G(a -> O b)", STEPS, repeat=True, observe=True)
