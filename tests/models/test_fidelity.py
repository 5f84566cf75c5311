"""`from_gymnasium` does not pass a table off as an env that does something else."""

import random
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv

from rsa_sim import LabelledMDP, RsaError
from rsa_sim.agents import RandomAgent
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace
from tests.models.worlds import LAKE_LABELS, TAXI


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


class Counting(gymnasium.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        return super().step(action)


class Locked(Counting):
    def __init__(self, env):
        super().__init__(env)
        self.lock = threading.Lock()


class Tiring(Counting):
    def reset(self, **options):
        self.steps = 0
        return super().reset(**options)

    def step(self, action):
        return super().step(action if self.steps < 500 else 0)


class GivingUp(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, terminated, _, info = super().step(action)
        return obs, reward, terminated, (obs, action) == (9, 2), info


class RareGust(gymnasium.ActionWrapper):
    def action(self, action):
        return 0 if self.np_random.random() < 1e-9 else action


class OwnGust(gymnasium.ActionWrapper):
    luck = random.Random(0)

    def action(self, action):
        return 0 if self.luck.random() < 0.01 else action


class Informing(gymnasium.Wrapper):
    def __init__(self, env, **entries):
        super().__init__(env)
        self.entries = entries

    def step(self, action):
        *results, info = super().step(action)
        return *results, info | self.entries


class Rewritten(FrozenLakeEnv):
    tilt = 0.0

    def step(self, action):
        options = self.P[self.s][action]
        chances = np.array([option[0] for option in options])
        chances[0] += self.tilt
        picked = self.np_random.choice(len(options), p=chances / chances.sum())
        _, self.s, reward, terminated = options[picked]
        return self.s, reward, terminated, False, {}


class Tilted(Rewritten):
    tilt = 0.01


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
        (Mirrored, "Mirrored: in a trial, action . in state 0 gave the obs.*env.unwrapped"),
        (lambda env: StepLimit(env, 9), "StepLimit: in a trial"),
        (lambda env: wrappers.TransformObservation(env, lambda s: s % 15, None), "observation 0"),
        (lambda env: wrappers.ClipReward(env, 0, 0.5), "ClipReward.*state 14 gave the reward 0.5"),
        (lambda env: MonitorRules(env, "G !hole", LAKE_LABELS, penalty=1), "changes the rewards"),
        (lambda env: MonitorRules(env, "G !hole", LAKE_LABELS, terminate=True), "episodes end"),
        (lambda env: Windy(), "Windy: in a trial.*trust_table=True"),
        (lambda env: Mirrored(StartsAnywhere()), "Mirrored and StartsAnywhere: in a trial, a res"),
        (lambda env: Tilted(), "Tilted: in a trial.*gave the observation"),
        (lambda env: Tiring(env.unwrapped), "Tiring: in a trial"),
        (GivingUp, "only some episodes were truncated"),
        (RareGust, "drew other random numbers"),
        (OwnGust, "OwnGust: in a trial"),
        (lambda env: Informing(env, action_mask=np.array([1, 0, 0, 0])), "gave the action mask"),
        (lambda env: Counting(wrappers.TimeLimit(env, 2)), "did not see all that action"),
        (lambda env: Counting(RecordTrace(env, LAKE_LABELS)), "would record a trial"),
        (Locked, "a trial on a copy raised TypeError.*env.unwrapped"),
        (patched, "FrozenLakeEnv cannot be copied"),
    ],
)
def test_dynamics_that_are_not_shown_to_be_the_tables_are_refused(wrap, cause):
    with pytest.raises(RsaError, match=cause):
        modelled(wrap)


def test_a_label_that_only_a_wrapper_gives_is_refused():
    env = Informing(gymnasium.make("FrozenLake-v1"), alarm=True)
    with pytest.raises(RsaError, match=r"gave the labels \['alarm'\], where the model has \[\]"):
        LabelledMDP.from_gymnasium(env, {"alarm": lambda step: "alarm" in step.info})


def test_a_trusted_table_gets_no_trial():
    mdp = LabelledMDP.from_gymnasium(Windy(is_slippery=False), LAKE_LABELS, trust_table=True)
    assert mdp.probability("!hole U goal", 6, "best") == 1


@pytest.mark.parametrize("name", ["FrozenLake8x8-v1", "CliffWalking-v1", TAXI])
def test_a_trial_covers_each_toy_text_env_and_leaves_it_alone(name):
    counting = Counting(gymnasium.make(name))
    recording = RecordTrace(counting, {})
    assert LabelledMDP.from_gymnasium(recording, {}).states
    assert (counting.steps, len(recording.traces)) == (0, 0)


def test_a_step_of_its_own_that_follows_the_table_is_silent():
    mdp = LabelledMDP.from_gymnasium(Rewritten(), LAKE_LABELS)
    assert mdp.probability("!hole U goal", 100, "best") == pytest.approx(0.74419, abs=1e-5)


@pytest.mark.parametrize(
    "wrap",
    [
        Captioned,
        Counting,
        lambda env: Informing(env, note=1),
        lambda env: wrappers.ClipReward(env, 0, 1),
        lambda env: wrappers.TransformObservation(env, abs, None),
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
