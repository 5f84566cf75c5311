"""A row for each episode of an audit: what it was, and how each rule fared on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.questions.audit.codes import (
    CODES,
    UNTRIGGERED,
)

# One rule on one episode. A number that the rule does not have is NaN.
RESULT = np.dtype(
    [
        ("code", np.uint8),
        ("outcome", np.uint8),
        ("step", np.int64),
        ("margin", float),
        ("lapses", np.int64),
        ("lapse_steps", np.int64),
        ("boundary", float),  # This and the next are from `Boundary.on`.
        ("trigger_boundary", float),
        ("boundary_if_last", float),  # For an interrupted episode that is the last of its env.
    ]
)
Results = NDArray[np.void]

_RULE_COLUMNS = ("trace", "rule", "holds", "outcome", "step", "margin", "lapses")
_EPISODE_COLUMNS = ("steps", "ended", "return", "seed")


class EpisodeRow(NamedTuple):
    """All that an audit keeps of a trace, besides its results."""

    name: str | None
    steps: int
    ended: str | None
    total_reward: float | None
    seed: int | None
    conditions: Mapping[str, Condition]
    agent: str | None
    is_searched: bool
    file: str | None
    joint: int = 0  # The key that the agents of one PettingZoo episode share.
    is_repeat: bool = False  # An earlier episode has the same seed and steps.

    @classmethod
    def of(cls, trace: Trace, joint: int = 0) -> EpisodeRow:
        data = data_of(trace)
        played = trace.name, data.length, trace.ended, trace.total_reward
        source = data.agent, data.is_searched, data.file, joint
        return cls(*played, data.seed, data.conditions, *source)

    def values(self, by: Sequence[str]) -> tuple[Condition | None, ...]:
        """Its file, its agent or its condition, for each name."""
        own = {"file": self.file, "agent": self.agent}
        return tuple([own.get(name) or self.conditions.get(name) for name in by])


def named(episodes: list[EpisodeRow], first: int) -> list[EpisodeRow]:
    """An episode with no name is called by its position in the source."""
    return [e._replace(name=str(n)) if e.name is None else e for n, e in enumerate(episodes, first)]


class Rows:
    """The `episodes` in the source's order, and each rule's results, by its tally's name."""

    def __init__(self) -> None:
        self.episodes: list[EpisodeRow] = []
        self._results: dict[str, list[tuple[NDArray[np.intp], Results]]] = defaultdict(list)

    def add_results(self, rule: str, positions: NDArray[np.intp], results: Results) -> None:
        self._results[rule].append((positions, results))

    def results(self, rule: str) -> tuple[NDArray[np.intp], Results]:
        """The positions of the episodes that have the rule, and its result on each."""
        positions, results = map(np.concatenate, zip(*self._results[rule], strict=True))
        return positions, results

    def records(self) -> Iterator[dict[str, Any]]:
        """A dict per episode and rule. All have the same keys."""
        fixed, outcomes = (*_RULE_COLUMNS, *_EPISODE_COLUMNS), [o.value for o in CODES]
        names = dict.fromkeys(name for episode in self.episodes for name in episode.conditions)
        columns = [*fixed, *(f"conditions.{name}" if name in fixed else name for name in names)]
        tables = {}
        for rule in self._results:
            positions, results = self.results(rule)
            places = np.full(len(self.episodes), -1)
            places[positions] = np.arange(len(positions))
            tables[rule] = places, results
        for position, episode in enumerate(self.episodes):
            played = episode.steps, episode.ended, episode.total_reward, episode.seed
            about = *played, *map(episode.conditions.get, names)
            for rule, (places, results) in tables.items():
                if (place := places[position]) >= 0:
                    _, outcome, step, margin, lapses, *_ = results[place].item()
                    verdict = outcome <= UNTRIGGERED, outcomes[outcome], step
                    row = episode.name, rule, *verdict, None if isnan(margin) else margin, lapses
                    yield dict(zip(columns, (*row, *about), strict=True))
