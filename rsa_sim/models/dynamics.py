"""A model's transitions, probabilities and rewards, as flat arrays."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsa_sim import limits
from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Indices = NDArray[np.intp]
Values = NDArray[np.float64]
# Source, action, target, probability and reward, with the states by number.
Edge = tuple[int, Hashable, int, Any, Any]


@dataclass(eq=False)
class Dynamics:
    """A choice is an action of one state, and an edge is one of its outcomes.

    The choices of state `s` are `first_choice[s]:first_choice[s + 1]`, and likewise for edges.
    A state with no choice ends the episode.
    """

    labels: list[Labels]
    initial: Values
    first_choice: Indices
    action: Indices
    first_edge: Indices
    target: Indices
    probability: Values
    reward: Values

    @cached_property
    def ended(self) -> NDArray[np.bool_]:
        return np.equal(np.diff(self.first_choice), 0)

    @cached_property
    def choice_state(self) -> Indices:
        return owners(self.first_choice)

    @cached_property
    def starts(self) -> list[int]:
        return list(np.flatnonzero(self.initial).tolist())

    @cached_property
    def links(self) -> tuple[Indices, Indices, Indices]:
        """Each state's distinct successors as (offsets, targets), and each edge's place there."""
        count = len(self.labels)
        source = self.choice_state[owners(self.first_edge)]
        pairs, link = np.unique(source * count + self.target, return_inverse=True)
        first = offsets(np.bincount(pairs // count, minlength=count))
        return first, pairs % count, link - first[source]

    @cached_property
    def successors(self) -> list[list[int]]:
        first = self.links[0].tolist()
        targets = self.links[1].tolist()
        return [targets[low:high] for low, high in pairwise(first)]

    @cached_property
    def matrix(self) -> csr_array[np.float64]:
        """Probabilities, choices by states."""
        from scipy.sparse import csr_array

        shape = (len(self.action), len(self.labels))
        return csr_array((self.probability, self.target, self.first_edge), shape=shape, copy=True)

    @cached_property
    def mean_reward(self) -> Values:
        weighted = self.probability * self.reward
        return np.asarray(np.bincount(owners(self.first_edge), weighted, len(self.action)), float)

    def choices(self, state: int) -> range:
        return range(self.first_choice[state], self.first_choice[state + 1])

    def edges(self, choice: int) -> slice:
        return slice(self.first_edge[choice], self.first_edge[choice + 1])

    def after(self, state: int) -> list[int]:
        """One state's successors, without listing those of all states."""
        low, high = self.first_edge[self.first_choice[state : state + 2]]
        return list(self.target[low:high].tolist())

    def per_state(self, combine: np.ufunc, of_choices: Values, at_end: Values) -> Values:
        """Combine the values of each state's choices; a state without any gets `at_end`."""
        values = at_end.copy()
        if len(of_choices):
            going, firsts = self._going
            values[going] = combine.reduceat(of_choices, firsts)
        return values

    def near_best(self, of_choices: Values, slack: float = 0.0) -> NDArray[np.bool_]:
        """Whether each choice is its state's best, give or take a share `slack` of that value."""
        best = self.per_state(np.maximum, of_choices, self.initial)[self.choice_state]
        return of_choices >= (best - slack * np.abs(best) if slack else best)

    def first_best(self, of_choices: Values) -> Indices:
        """For each state that has choices, the first of its best."""
        best = np.flatnonzero(self.near_best(of_choices))
        return best[np.searchsorted(best, self._going[1])]

    @cached_property
    def occurring(self) -> Labels:
        """The labels that some state has."""
        return frozenset[str]().union(*set(self.labels))

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr([sorted(labels) for labels in self.labels]).encode())
        for numbers in (self.first_choice, self.action, self.first_edge, self.target):
            digest.update(numbers.astype("<i8").tobytes())
        for values in (self.initial, self.probability, self.reward):
            digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def _going(self) -> tuple[Indices, Indices]:
        going = np.flatnonzero(~self.ended)
        return going, self.first_choice[going]


def from_edges(
    labels: list[Labels],
    initial: Values,
    source: ArrayLike,
    action: ArrayLike,
    target: ArrayLike,
    probability: ArrayLike,
    reward: ArrayLike,
) -> Dynamics:
    """Dynamics from one entry per edge, in any order. Impossible edges are dropped."""
    chance = np.asarray(probability, float)
    source = np.asarray(source, np.intp)
    action = np.asarray(action, np.intp)
    order = np.lexsort((action, source))
    order = order[chance[order] > 0]
    source = source[order]
    action = action[order]
    chance = chance[order]
    firsts = np.flatnonzero(np.diff(source, prepend=-1) | np.diff(action, prepend=-1))
    first_edge = np.append(firsts, len(order))
    choice = owners(first_edge)
    return Dynamics(
        labels,
        initial / initial.sum(),
        offsets(np.bincount(source[firsts], minlength=len(labels))),
        action[firsts],
        first_edge,
        np.asarray(target, np.intp)[order],
        chance / np.bincount(choice, chance)[choice],  # Sums that are 1 but for rounding.
        np.asarray(reward, float)[order],
    )


def check_size(states: int, transitions: int) -> None:
    sizes = (
        ("states", states, limits.MODEL_STATES),
        ("transitions", transitions, limits.MODEL_TRANSITIONS),
    )
    for what, size, limit in sizes:
        if size > limit:
            raise RsaError(f"the model has {size:,} {what}, and the limit is {limit:,}")


def offsets(counts: ArrayLike) -> Indices:
    return np.append(0, np.cumsum(counts, dtype=np.intp))


def owners(first: Indices) -> Indices:
    """For each item, the number of the range of `first` that holds it."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def gather(first: Indices, which: Indices) -> tuple[Indices, Indices]:
    """The items of some ranges of `first`, and the offsets of those ranges among them."""
    counts = first[which + 1] - first[which]
    gathered = offsets(counts)
    return np.repeat(first[which] - gathered[:-1], counts) + np.arange(gathered[-1]), gathered
