"""Carrying out a spec's `Steering`: logged actions, a held action, a redraw and an early end."""

import pickle
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from rsa_sim.agents.protocol import Agent
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import amended
from rsa_sim.envs.disturbances import Disturbances
from rsa_sim.envs.recording.actions import action_mask
from rsa_sim.envs.recording.episode import Episode
from rsa_sim.envs.rerun.generator_search import Generators, generators_of_env
from rsa_sim.envs.rerun.generators import (
    derived_seed,
    global_states,
    reseed,
    seed_global_generators,
    state_of,
)
from rsa_sim.envs.rerun.making import Env
from rsa_sim.files.log.replay_record import checksum
from rsa_sim.models.labelling import Step
from rsa_sim.running.agent_source import generators_of_agent
from rsa_sim.running.spec import Steering

# After so many steps of the agent's own, and at each double of it, the rule may be found decided.
_FIRST_LOOK = 16


@dataclass
class Notes:
    """What happened in an episode that its trace does not show. Taking notes costs time."""

    actions: list[Any] = field(default_factory=list)  # Copies of those that the env was given.
    held: int = 0  # For how many steps an action was held.
    first_other: int | None = None  # Where the agent first chose another action than was logged.
    has_drawn: bool = False  # Whether any random number was drawn after the redraw.


@dataclass
class Steerer:
    """Follows one episode in `play`, which gives it that episode's env, agent and recording."""

    steering: Steering
    env: Env
    agent: Agent
    episode: Episode
    notes: Notes | None
    disturbances: Disturbances | None

    def __post_init__(self) -> None:
        active = self.disturbances.active if self.disturbances else {}
        self._delay = int(active.get("action.delay", 0))
        self._first_other: int | None = None
        self._step = -1  # The latest one that was checked.
        self._held = 0
        self._look = _FIRST_LOOK
        self._has_strayed = False
        self._redrawn: Generators = {}
        self._states_at_redraw = b""

    def check(self, step: Step, has_unseeded_info: bool = False) -> None:
        """Take the next step, and compare it with the log if a logged action led to it."""
        steering = self.steering
        self._step += 1
        if self._step > steering.first_actions:
            return
        cause = steering.logged.difference(step, self._step, has_unseeded_info)
        if cause and (steering.redraw is None or self._step <= steering.redraw.step):
            raise steering.logged.mismatch(self._step, cause, self.env)
        # With other luck, the logged actions may lead where the next of them cannot be taken.
        self._has_strayed = cause is not None

    def prepare_action(self) -> bool:
        """Redraw if this is the step for it, and say whether the episode goes on."""
        steering = self.steering
        since_logged = self._step - steering.first_actions
        if self._has_strayed or (since_logged == 0 and not steering.plays_on):
            return False
        if steering.until_decided and since_logged == self._look:
            self._look *= 2
            if self._is_decided(steering.until_decided):
                return False
        if steering.redraw and steering.redraw.step == self._step:
            self._redraw(steering.redraw.seed)
        return True

    def steered(self, chosen: Any, info: dict[str, Any]) -> Any:
        """The action to take, where the agent has `chosen` one at a step with this `info`."""
        steering = self.steering
        hold = steering.hold
        since_logged = self._step - steering.first_actions
        action = chosen
        if hold and since_logged == self._held < hold.steps and self._allows(hold.action, info):
            action = deepcopy(hold.action)  # An env may change it in place.
            self._held += 1
        if self.disturbances:  # Also under a logged action, so that its draws stay in step.
            action = self.disturbances.action(action, info)
        logged = steering.logged.actions
        # Under a delay, an agent that takes over finds the other's last actions still on their way.
        on_their_way = 0 if self._first_other is None else self._delay
        if since_logged >= on_their_way or self._step >= len(logged):
            return action
        is_compared = self._first_other is None and (self.notes or self._delay)
        if is_compared and not _is_same(action, logged[self._step]):
            self._first_other = self._step
        action = logged[self._step]
        return action if type(action) is int else deepcopy(action)

    def finish(self) -> None:
        """Complete the notes."""
        if self.notes:
            self.notes.held = self._held
            self.notes.first_other = self._first_other
            self.notes.has_drawn = self._states_at_redraw not in (b"", self._states())

    def _allows(self, action: Any, info: dict[str, Any]) -> bool:
        return is_allowed(action, self.env.action_space, mask_of(self.env, info))

    def _redraw(self, seed: int) -> None:
        # The generators are looked for again, as the reset or a step may have made new ones.
        self._redrawn = generators_of_agent(self.agent) | generators_of_env(self.env)
        if self.disturbances:
            self._redrawn |= self.disturbances.generators
        seed_global_generators(derived_seed(seed, 0))
        reseed(self._redrawn, seed)
        if self.notes:
            self._states_at_redraw = self._states()

    def _states(self) -> bytes:
        return pickle.dumps((list(map(state_of, self._redrawn.values())), global_states()))

    def _is_decided(self, rule: RuleSet) -> bool:
        so_far = amended(self.episode.trace(), ended="interrupted")
        return Findings(rule, so_far).evaluation.decided(rule.rules[0].formula, 0) is not None


def mask_of(env: Env, info: dict[str, Any]) -> Any:
    """Which discrete actions are allowed, or None. It is a copy, as an env may reuse its array."""
    mask = action_mask(env, info) if isinstance(env.action_space, Discrete) else None
    return None if mask is None else np.array(mask, bool)


def is_allowed(action: Any, space: Any, mask: Any) -> bool:
    """Whether a mask from `mask_of` allows an action of the space."""
    return mask is None or bool(mask[action - space.start])


def _is_same(action: Any, logged: Any) -> bool:
    try:
        return checksum(action) == checksum(logged) or np.allclose(action, logged, atol=1e-6)
    except (TypeError, ValueError):
        return False
