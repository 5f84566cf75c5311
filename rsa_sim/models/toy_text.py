"""Reading the `P` table of a Gymnasium toy-text environment."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError
from rsa_sim.models.dynamics import Edge, check_size
from rsa_sim.models.labelling import Labeller, Step


class Situation(NamedTuple):
    """A state of the model: an observation, with the labels and ending of an arrival at it."""

    observation: int
    labels: Labels
    ended: bool


class Arrival(NamedTuple):
    """One way in which a reset or an action can turn out."""

    situation: Situation
    chance: float
    reward: float


class Table:
    """The part of an env's `P` that can be reached, with the labels of each arrival.

    Attributes:
        starts: The arrivals of a reset.
        moves: For each observation from which an episode goes on, the arrivals of each action.
        numbers: Each situation's number in the model. They are in the order of their observations.
        by_truncation: The labels that an arrival would gain or lose if a limit cut it off.
    """

    def __init__(self, inner: Any, labeller: Labeller) -> None:
        self.labeller = labeller
        self.moves: dict[int, list[list[Arrival]]] = {}
        self.by_truncation: Labels = frozenset()
        self._inner = inner
        missing = object()
        before = getattr(inner, "s", missing)
        try:
            chances = np.asarray(inner.initial_state_distrib)
            self.starts = [
                Arrival(self._situation(state, 1.0), float(chances[state]), 0.0)
                for state in np.flatnonzero(chances)
            ]
            reached = self._explore()
        finally:
            if before is missing:
                vars(inner).pop("s", None)
            else:
                inner.s = before
        labeller.report()
        ordered = sorted(dict.fromkeys(reached), key=lambda situation: situation.observation)
        self.numbers = {situation: number for number, situation in enumerate(ordered)}

    def edges(self) -> list[Edge]:
        edges: list[Edge] = [
            (source, action, self.numbers[after], chance, reward)
            for situation, source in self.numbers.items()
            if not situation.ended
            for action, arrivals in enumerate(self.moves[situation.observation])
            for after, chance, reward in arrivals
        ]
        check_size(len(self.numbers), len(edges))
        return edges

    def _explore(self) -> list[Situation]:
        """Fill in `moves`, and return the situation of each arrival."""
        reached = [start.situation for start in self.starts]
        for observation, _, ended in reached:
            if not ended and observation not in self.moves:
                actions = range(self._inner.action_space.n)
                self.moves[observation] = [self._arrivals(observation, a) for a in actions]
                reached += [each.situation for row in self.moves[observation] for each in row]
                check_size(len(self.moves), len(reached) - len(self.starts))
        return reached

    def _arrivals(self, observation: int, action: int) -> list[Arrival]:
        return [
            Arrival(self._situation(after, chance, action, reward, bool(ends)), chance, reward)
            for chance, after, reward, ends in self._inner.P[observation][action]
            if chance
        ]

    def _situation(self, observation: Any, chance: float, *how: Any) -> Situation:
        """`how` has a step's action, reward and `terminated`, and nothing for a reset."""
        inner = self._inner
        inner.s = observation = int(observation)
        info = {"prob": chance}
        if hasattr(inner, "action_mask"):
            info["action_mask"] = inner.action_mask(observation)
        step = Step(observation, info, *how)
        step.env = inner
        try:
            labels = self.labeller.label(step)
            if how:
                self.by_truncation |= labels ^ self.labeller.label(replace(step, truncated=True))
        except RsaError as error:
            raise RsaError(f"labelling state {observation}: {error}") from error.__cause__
        return Situation(observation, labels, step.terminated)


def action_masks(env: Any) -> NDArray[np.bool_]:
    """By observation and action. A mask that allows nothing rules nothing out."""
    masks = np.array(list(map(env.unwrapped.action_mask, range(env.observation_space.n))), bool)
    masks[~masks.any(axis=1)] = True
    return masks


def names(situations: list[Situation]) -> list[Hashable]:
    """The observation, where that is enough to tell a state from the others."""
    sharing = Counter(situation.observation for situation in situations)
    return [
        observation if sharing[observation] == 1 else (observation, tuple(sorted(labels)), ended)
        for observation, labels, ended in situations
    ]
