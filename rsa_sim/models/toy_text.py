"""Reading the `P` table of a Gymnasium toy-text environment."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError
from rsa_sim.models.dynamics import Edge, check_size
from rsa_sim.models.labelling import Labeller, Step
from rsa_sim.models.toy_text_checks import offers_mask


class Situation(NamedTuple):
    """A state of the model: an observation, with the labels and ending of an arrival at it."""

    observation: int
    labels: Labels
    ended: bool


def read_table(
    env: Any, labeller: Labeller
) -> tuple[list[Situation], dict[int, float], list[Edge]]:
    """The reachable situations, the chance of starting in each, and the edges between them."""
    inner = env.unwrapped
    numbers: dict[Situation, int] = {}
    situations: list[Situation] = []

    def reach(observation: Any, chance: float, *how: Any) -> int:
        inner.s = observation = int(observation)
        info = {"prob": chance}
        if hasattr(inner, "action_mask"):
            info["action_mask"] = inner.action_mask(observation)
        step = Step(observation, info, *how)
        step.env = inner
        try:
            situation = Situation(observation, labeller.label(step), step.terminated)
        except RsaError as error:
            raise RsaError(f"labelling state {observation}: {error}") from error.__cause__
        if numbers.setdefault(situation, len(situations)) == len(situations):
            situations.append(situation)
        return numbers[situation]

    missing = object()
    before = getattr(inner, "s", missing)
    edges: list[Edge] = []
    try:
        starts = np.asarray(inner.initial_state_distrib)
        initial = {reach(state, 1.0): float(starts[state]) for state in np.flatnonzero(starts)}
        for source, (observation, _, ended) in enumerate(situations):
            for action in range(0 if ended else inner.action_space.n):
                for chance, after, reward, ends in inner.P[observation][action]:
                    if chance:
                        target = reach(after, chance, action, reward, bool(ends))
                        edges.append((source, action, target, chance, reward))
            check_size(len(situations), len(edges))
    finally:
        if before is missing:
            vars(inner).pop("s", None)
        else:
            inner.s = before
    labeller.report()
    ordered = sorted(situations, key=lambda situation: situation.observation)
    place = {numbers[situation]: number for number, situation in enumerate(ordered)}
    edges = [(place[source], action, place[target], p, r) for source, action, target, p, r in edges]
    return ordered, {place[state]: chance for state, chance in initial.items()}, edges


def action_masks(env: Any) -> NDArray[np.bool_] | None:
    """By observation and action. A mask that allows nothing rules nothing out."""
    if not offers_mask(env.unwrapped):
        return None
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
