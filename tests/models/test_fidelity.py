"""`from_gymnasium` does not pass a table off as an env that does something else."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv

from rsa_sim import LabelledMDP, RsaError, RsaWarning
from rsa_sim.agents import RandomAgent
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace
from tests.models.worlds import LAKE_LABELS


class Mirrored(gymnasium.ActionWrapper):
    def action(self, action):
        return 3 - action


class Stickier(wrappers.StickyAction):
    pass


class StepLimit(wrappers.TimeLimit):
    def step(self, action):
        return super().step(0)


class Captioned(gymnasium.Wrapper):
    def render(self):
        return "a lake"


class Windy(FrozenLakeEnv):
    def step(self, action):
        return super().step(0)


class StartsAnywhere(FrozenLakeEnv):
    def reset(self, **options):
        super().reset(**options)
        self.s = int(self.np_random.integers(4))
        return self.s, {}


class Dry(FrozenLakeEnv):
    def __init__(self):
        super().__init__(is_slippery=False)

    def action_mask(self, state):
        """`step` never puts this in `info`."""
        return np.array([1, 0, 0, 0])


def patched(env):
    env.unwrapped.step = lambda action: FrozenLakeEnv.step(env.unwrapped, 0)
    return env


def modelled(wrap):
    env = wrap(gymnasium.make("FrozenLake-v1", is_slippery=False, render_mode="ansi"))
    return LabelledMDP.from_gymnasium(wrappers.TimeLimit(env, 50), LAKE_LABELS)


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (lambda env: wrappers.StickyAction(env, 0.25), "StickyAction"),
        (lambda env: Stickier(Mirrored(env), 0.25), "Stickier"),
        (lambda env: wrappers.DelayObservation(env, 1), "DelayObservation"),
    ],
)
def test_dynamics_known_to_differ_are_refused(wrap, name):
    with pytest.raises(RsaError, match=f"{name} changes the env's dynamics.*env.unwrapped"):
        modelled(wrap)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (Mirrored, "Mirrored may change what the env does.*env.unwrapped"),
        (lambda env: StepLimit(env, 9), "StepLimit may change"),
        (lambda env: wrappers.TransformObservation(env, abs, None), "TransformObservation may"),
        (lambda env: wrappers.ClipReward(env, 0, 0.5), "ClipReward changes the rewards"),
        (lambda env: MonitorRules(env, "G !hole", LAKE_LABELS, penalty=1), "changes the rewards"),
        (lambda env: MonitorRules(env, "G !hole", LAKE_LABELS, terminate=True), "end episodes"),
        (lambda env: Windy(), "Windy has its own step.*comparing rollouts"),
        (lambda env: Mirrored(StartsAnywhere()), "Mirrored.*StartsAnywhere has its own reset"),
        (patched, "FrozenLakeEnv has its own step"),
    ],
)
def test_dynamics_that_may_differ_give_one_warning(wrap, cause):
    with pytest.warns(RsaWarning, match=cause) as caught:
        modelled(wrap)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "wrap",
    [
        Captioned,
        wrappers.Autoreset,
        wrappers.RecordEpisodeStatistics,
        wrappers.RenderCollection,
        lambda env: wrappers.StickyAction(env, 0),
        lambda env: wrappers.StickyAction(env, 0.25).unwrapped,
        lambda env: RecordTrace(env, LAKE_LABELS),
        lambda env: AuditRules(env, "G !hole", LAKE_LABELS),
        lambda env: MonitorRules(env, "G !hole", LAKE_LABELS),
        lambda env: Dry(),
    ],
)
def test_harmless_wrappers_and_subclasses_are_silent(wrap):
    assert modelled(wrap).probability("!hole U goal", 6, "best") == 1


def test_stable_baselines_monitor_is_harmless(need):
    monitor = need("stable_baselines3.common.monitor").Monitor
    assert modelled(monitor).probability("!hole U goal", 6, "best") == 1


def test_a_mask_that_no_agent_is_shown_does_not_count():
    mdp = LabelledMDP.from_gymnasium(Dry(), LAKE_LABELS)
    # Two of the 16 pairs of moves lead to the nearest hole.
    assert mdp.probability("G !hole", 2, RandomAgent(Dry())) == 14 / 16
