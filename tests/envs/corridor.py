"""An environment whose episodes can be told in advance."""

import copy

import gymnasium
import numpy as np


class Corridor(gymnasium.Env):
    """Ends after three actions. It reuses its observation, its info and its set of labels."""

    observation_space = gymnasium.spaces.Box(0, 9, (1,))
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, extra_info=None):
        self.obs, self.info = np.zeros(1, np.float32), {"labels": set(), **(extra_info or {})}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.show(0, "start")

    def step(self, action):
        obs, info = self.show(self.obs[0] + 1, "ab"[action])
        return obs, 1.0, bool(obs[0] == 3), False, info

    def show(self, place, label):
        self.obs[0] = place
        self.info["labels"].clear()
        self.info["labels"].add(label)
        return self.obs, self.info


class Copying(gymnasium.Wrapper):
    """Gives out copies, which the env's next step or reset cannot change."""

    def reset(self, **arguments):
        return copy.deepcopy(self.env.reset(**arguments))

    def step(self, action):
        return copy.deepcopy(self.env.step(action))


def play(env, actions):
    """One episode, with a letter for each action."""
    env.reset()
    return [env.step("ab".index(letter)) for letter in actions]


def cartpole_labels(step):
    """Uses every field, so that any mix-up between steps changes the trace."""
    facts = {
        "right": step.obs[2] > 0,
        "tilted": abs(step.obs[2]) > 0.1,
        "pushed": step.action == 1,
        "first": step.action is None and step.reward == 0,
        "fell": step.terminated,
        "cut": step.truncated,
    }
    return [label for label, present in facts.items() if present]
