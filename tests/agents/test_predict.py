"""Objects of a user's own with `predict`, which need no Stable-Baselines3."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from rsa_sim.agents import rollout


class Recording(gymnasium.Env):
    observation_space = spaces.Discrete(1)

    def __init__(self, action_space):
        self.action_space, self.actions = action_space, []

    def reset(self, *, seed=None, options=None):
        return 0, {"action_mask": [1, 0]}

    def step(self, action):
        self.actions.append(np.asarray(action).tolist())
        return 0, 0.0, False, False, {"action_mask": [0, 1]}


ONE, TWO = spaces.Discrete(9), spaces.Box(0, 9, (2,))
PAIR = spaces.Tuple([ONE, ONE])


def taken(space, **methods):
    env = Recording(space)
    list(rollout(env, type("Policy", (), methods)(), 2, max_steps=2))
    return env.actions


@pytest.mark.parametrize(
    ("space", "result", "action"),
    [
        (ONE, 3, 3),
        (ONE, np.array(3), 3),
        (ONE, np.array([3]), 3),
        (ONE, (3, None), 3),
        (ONE, (3, 0.5), 3),
        (TWO, np.array([3, 4]), [3, 4]),
        (TWO, np.array([[3, 4]]), [3, 4]),
        (TWO, (3, 4), [3, 4]),
        (TWO, (np.array([3, 4]), 0.5), [3, 4]),
        (PAIR, (3, 4), [3, 4]),
        (PAIR, ((3, 4), None), [3, 4]),
    ],
)
def test_predict_needs_no_keywords_and_may_return_the_action_alone(space, result, action):
    assert taken(space, predict=lambda self, state: result) == [action] * 4


def test_a_state_is_passed_on_and_is_none_at_a_reset():
    def named(self, observation, state=None, episode_start=None):
        assert episode_start.tolist() == [state is None]
        return state or 0, (state or 0) + 1

    def forwarded(self, observation, **keywords):
        assert keywords["deterministic"]
        return len(keywords.get("state", ())), (*keywords.get("state", ()), 0)

    assert taken(ONE, predict=named) == taken(ONE, predict=forwarded) == [0, 1, 0, 1]


@pytest.mark.parametrize("takes_seed", [False, True])
def test_an_object_with_predict_is_reset(takes_seed):
    def predict(self, observation, deterministic):
        self.steps += 1
        return self.steps, None

    def reset(self):
        self.steps = 0

    chosen = (lambda self, seed: reset(self)) if takes_seed else reset
    assert taken(ONE, predict=predict, reset=chosen) == [1, 2, 1, 2]


def test_the_mask_may_come_from_info():
    assert taken(ONE, predict=lambda self, obs, action_masks: action_masks.index(1)) == [0, 1] * 2
