"""An env that plays a case's episodes, and the arguments with which a wrapper reads them."""

from itertools import cycle
from math import inf, isnan, nan

import gymnasium
import numpy as np

from tests.paths.cases import VECTOR

# Where the observation holds each column. The others are in `info` and the reward.
PLACES = {name: place for place, name in enumerate(["obs[0]", "x", "a", "b", "terminated"])}


class Scripted(gymnasium.Env):
    """Plays the episodes in turn, from `first` on, whatever the actions."""

    observation_space = gymnasium.spaces.Box(-inf, inf, (len(PLACES),), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, case, first=0):
        self.episodes = cycle(case.episodes[first:] + case.episodes[:first])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        steps, self.ended, _ = next(self.episodes)
        self.steps = steps[::-1]
        obs, *_, info = self.step(0)
        return obs, info

    def step(self, action):
        step = self.steps.pop()
        values = {name: value for name, value in step.items() if value is not None}
        obs = np.array([values.get(name, nan) for name in PLACES])
        info = {"y": values["info.y"]} if "info.y" in values else {}
        if vector := [step[name] for name in VECTOR if name in step]:
            info["v"] = vector
        ended = None if self.steps else self.ended
        return obs, values.get("reward", 0.0), ended == "terminated", ended == "truncated", info


def arguments(case, declared=True):
    """For any wrapper. Unless the labels are `declared`, a function gives them."""

    def x(step):
        return None if isnan(value := step.obs[PLACES["x"]]) else value

    predicates = {name: lambda step, at=PLACES[name]: step.obs[at] == 1 for name in case.labels}

    def labeller(step):
        return [name for name, is_true in predicates.items() if is_true(step)]

    return {
        "rules": case.rules,
        "labels": predicates if declared else labeller,
        "define": ({"x": x} if "x" in case.columns else {}) | case.define,
        "dt": case.dt,
    }


def text_arguments(case):
    """For an experiment, which takes no labeller and no function."""
    define = {name: f"obs[{PLACES[name]}] == 1" for name in case.labels}
    define |= {"x": f"obs[{PLACES['x']}] + 0"} if "x" in case.columns else {}
    return {"rules": case.rules, "define": define | case.define, "dt": case.dt}
