"""An action with NaN in it withholds the pass, whatever kind of agent gave it."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from rsa_sim import RsaWarning, simulate
from rsa_sim.agents import ScriptedAgent, rollout


class Lenient(gymnasium.Env):
    """It takes any action, and ends after two."""

    action_space = spaces.Box(-1, 1, (2,))
    observation_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return 0, {}

    def step(self, action):
        self.steps += 1
        return self.steps, 0.0, False, self.steps == 2, {}


def diverging(observation):
    return np.float32([1, np.nan if observation else 0])


class Acting:
    def act(self, observation, info):
        return diverging(observation)


class Resetting(Acting):
    def reset(self, seed=None):
        pass


class Predicting:
    def predict(self, observation, deterministic):
        return diverging(observation), None


class Masking:
    def predict(self, observation, action_masks):
        return diverging(observation), None


def causes(agent):
    summary = simulate(Lenient, agent, rules="G !terminated", episodes=1, horizon=5)
    return " ".join(summary["1"].undecided)


@pytest.mark.parametrize(
    "agent",
    [diverging, Acting, Resetting, Predicting, Masking, ScriptedAgent(map(diverging, (0, 1)))],
)
def test_each_kind_of_agent(agent):
    assert "an action with NaN" in causes(agent)


@pytest.mark.parametrize(
    "action_with",
    [
        float,
        np.float32,
        np.array,
        lambda x: np.array([[np.inf, -np.inf], [x, 0]]),
        lambda x: np.array([None, x]),
        lambda x: [0, x],
        lambda x: {"gear": np.int64(1), "say": "go", "rest": (np.zeros(0), np.float16([x]))},
    ],
)
def test_each_form_of_action(action_with):
    assert "an action with NaN" in causes(lambda _: action_with(np.nan))
    assert causes(lambda _: action_with(0.5)) == ""


def test_a_tensor(need):
    tensor = need("torch").tensor([0, np.nan], requires_grad=True)
    with pytest.warns(RsaWarning, match="an action with NaN"):
        next(rollout(Lenient(), lambda _: tensor))
