"""A Kripke structure or a labelled MDP as a Gymnasium environment."""

from __future__ import annotations

import operator
from bisect import bisect
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from rsa_sim.envs import drawing
from rsa_sim.errors import RsaError, brief, listed, suggestion
from rsa_sim.files.scenario import LoadedScenario
from rsa_sim.files.scenario.reader import read_scenario
from rsa_sim.files.text import PathLike
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.model import structure_of

SCENARIO_ID = "rsa_sim/Scenario-v0"

# The action taken, and its outcomes' cumulative probabilities, next states and rewards.
_Move = tuple[Hashable, list[float], list[int], list[float]]


@dataclass(slots=True)
class Run:
    """The states and actions of the running episode. Wrappers add them to a trace."""

    path: list[int]
    actions: list[Hashable]


class ModelEnv(gymnasium.Env[Any, Any]):
    """A Gymnasium env that runs a model. It has no step limit of its own.

    Args:
        scenario: A `Kripke` or a `LabelledMDP`, or a scenario by name, by path or as an object.
        render_mode: None, "ansi" or "rgb_array".

    The observation is the state's position in `model.states`; on a grid, `row * width + column`;
    in a model from `from_gymnasium`, that env's observation. An action is a position in
    `model.actions`. `info` has the "labels", and an "action_mask" if states differ in their
    actions or the model's env has a mask. An action that a state lacks does what its first does.

    >>> env = ModelEnv("muddy-yard-grid")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(3)
    >>> env.state, reward, sorted(info["labels"])
    ((2, 1), -1.0, ['outside'])
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: PathLike | LoadedScenario | Kripke | LabelledMDP = "muddy-yard-grid",
        *,
        render_mode: str | None = None,
    ) -> None:
        if isinstance(scenario, LoadedScenario):
            if scenario.model is None:
                raise RsaError(
                    f"scenario {brief(scenario.title)} has no world that is a model; "
                    "that takes [transitions], [actions] or [grid]"
                )
            scenario = scenario.model
        elif not isinstance(scenario, Kripke | LabelledMDP):
            scenario = read_scenario(scenario).world()
        self.model = scenario
        self._structure = structure_of(scenario)
        dynamics = self._structure.dynamics
        if over := [scenario.states[state] for state in dynamics.starts if dynamics.ended[state]]:
            raise RsaError(
                f"an episode cannot start in a terminal state, as it would in {listed(over)}"
            )
        modes = self.metadata["render_modes"]
        if render_mode not in (None, *modes):
            raise RsaError(
                f"there is no render mode {brief(render_mode)}; {suggestion(render_mode, modes)}"
            )
        self.render_mode = render_mode
        self.observation_space = Discrete(self._structure.observation_count)
        self.action_space = Discrete(len(scenario.actions))
        self._labels = dynamics.labels
        self._ended = dynamics.ended.tolist()
        self._observations = self._structure.observations.tolist()
        self._start_bounds = np.cumsum(dynamics.initial[dynamics.starts])[:-1].tolist()
        self._is_masked = bool(
            (np.diff(dynamics.first_choice)[~dynamics.ended] < len(scenario.actions)).any()
        )
        self._moves: dict[tuple[int, int], _Move] = {}
        self._run = Run([], [])

    @property
    def state(self) -> Hashable:
        """The name of the current state."""
        return self.model.states[self._current()]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        """Start an episode in an initial state. `options` is not used."""
        super().reset(seed=seed)
        state = self._structure.dynamics.starts[bisect(self._start_bounds, self.np_random.random())]
        self._run = Run([state], [])
        return self._observations[state], self._info(state)

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        """Take an action: (observation, reward, terminated, False, info)."""
        try:
            taken, bounds, targets, rewards = self._moves[
                self._run.path[-1], operator.index(action)
            ]
        except (LookupError, TypeError):
            taken, bounds, targets, rewards = self._cache_move(self._current(), action)
        outcome = bisect(bounds, self.np_random.random()) if bounds else 0
        state = targets[outcome]
        self._run.path.append(state)
        self._run.actions.append(taken)
        return (
            self._observations[state],
            rewards[outcome],
            self._ended[state],
            False,
            self._info(state),
        )

    def render(self) -> Any:
        """The current state as text or as an RGB array, by `render_mode`."""
        if self.render_mode is None:
            return None
        draw = drawing.as_text if self.render_mode == "ansi" else drawing.as_image
        self._current()
        return draw(self._structure, self._run.path)

    def __repr__(self) -> str:
        return f"<ModelEnv of {self.model}>"

    def _current(self) -> int:
        if not self._run.path:
            raise gymnasium.error.ResetNeeded("call reset() first")
        return self._run.path[-1]

    def _info(self, state: int) -> dict[str, Any]:
        info: dict[str, Any] = {"labels": self._labels[state]}
        if (advised := self._structure.advised) is not None:
            info["action_mask"] = advised[self._observations[state]].astype(np.int8)
        elif self._is_masked:
            dynamics = self._structure.dynamics
            mask = info["action_mask"] = np.zeros(len(self.model.actions), np.int8)
            mask[dynamics.action[dynamics.choices(state)]] = 1
        return info

    def _cache_move(self, state: int, action: Any) -> _Move:
        dynamics = self._structure.dynamics
        names = self.model.actions
        if not self.action_space.contains(action):
            raise RsaError(
                f"an action is a number from 0 to {len(names) - 1}, for {listed(names)}; "
                f"not {brief(action)}"
            )
        choices = dynamics.choices(state)
        move: _Move = (names[action], [], [state], [0.0])  # After the end, nothing happens.
        if choices:
            choice = next((c for c in choices if dynamics.action[c] == action), choices[0])
            edges = dynamics.edges(choice)
            bounds = np.cumsum(dynamics.probability[edges])[:-1].tolist()
            move = (
                names[dynamics.action[choice]],
                bounds,
                dynamics.target[edges].tolist(),
                dynamics.reward[edges].tolist(),
            )
        self._moves[state, int(action)] = move
        return move


def run_of(env: ModelEnv) -> Run:
    return env._run  # noqa: SLF001
