"""One way to play episodes through any recorder, so that all of them face the same tests.

A driver is built from a function that makes a single env, and the wrapper's arguments. Its
`copies` of that env act alike, so each episode is recorded that many times.
"""

from functools import partial

import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList

from rsa_sim.envs import AuditRules, vector
from tests.conftest import import_or_skip
from tests.envs.corridor import Copying


class Driver:
    copies: int

    def reset(self):
        """Start new episodes, whether or not some are running."""
        self.wrapper.reset()

    def step(self, action):
        """Give every copy the action, and return their infos."""
        raise NotImplementedError

    def next_episode(self):
        """Go on after an episode's end, as this recorder's users do."""
        self.reset()

    def play(self, *episodes):
        """Play episodes of a letter per action, and return the infos of the last step."""
        for number, letters in enumerate(episodes):
            self.next_episode() if number and self.has_ended else self.reset()
            self.has_ended, infos = False, None
            for letter in letters:
                infos = self.step("ab".index(letter))
        return infos


class Single(Driver):
    copies = 1

    def __init__(self, make_env, *arguments, **options):
        self.wrapper = AuditRules(make_env(), *arguments, **options)

    def step(self, action):
        _, _, terminated, truncated, info = self.wrapper.step(action)
        self.has_ended = terminated or truncated
        return [info]


class Vector(Driver):
    copies = 2

    def __init__(self, mode, make_env, *arguments, **options):
        # In same-step mode Gymnasium resets a sub-env before any wrapper has seen its last step.
        make = (lambda: Copying(make_env())) if mode is AutoresetMode.SAME_STEP else make_env
        envs = SyncVectorEnv([make] * self.copies, autoreset_mode=mode)
        envs.env_fns = []  # Lambdas do not pickle.
        self.mode, self.wrapper = mode, vector.AuditRules(envs, *arguments, **options)
        # Kept, as older releases of Gymnasium close the envs when a wrapper is collected.
        self.listed = DictInfoToList(self.wrapper)

    def step(self, action):
        *_, terminated, truncated, infos = self.listed.step([action] * self.copies)
        self.has_ended = (terminated | truncated).all()
        return infos

    def next_episode(self):
        if self.mode is AutoresetMode.NEXT_STEP:
            self.step(1)  # The envs reset, and ignore the action.
        elif self.mode is AutoresetMode.DISABLED:
            self.wrapper.reset(options={"reset_mask": np.ones(self.copies, bool)})


class MultiAgent(Driver):
    copies = 2

    def __init__(self, make_env, *arguments, **options):
        import_or_skip("pettingzoo")
        from tests.envs import zoo

        env = zoo.SideBySide({agent: make_env() for agent in range(self.copies)})
        self.wrapper = zoo.AuditRules(env, *arguments, **options)

    def step(self, action):
        infos = self.wrapper.step(dict.fromkeys(self.wrapper.agents, action))[4]
        self.has_ended = not self.wrapper.agents
        return list(infos.values())


DRIVERS = {
    "single": Single,
    "pettingzoo": MultiAgent,
    **{f"vector-{mode.name.lower()}": partial(Vector, mode) for mode in AutoresetMode},
}
