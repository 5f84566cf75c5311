"""A row for each episode of an audit: what it was, and how each rule fared on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import isnan
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.trace_data import Condition
from rsa_sim.questions.audit.codes import CODE_OF, Code

# One rule on one episode. A number that the rule does not have is NaN.
_FIELDS = [("code", np.uint8), ("margin", float), ("lapses", np.int64), ("lapse_steps", np.int64)]
_EXTRA_FIELDS = [
    ("outcome", np.uint8),
    ("step", np.int64),
    ("boundary", float),  # This and the next are from `Boundary.on`.
    ("trigger_boundary", float),
    ("boundary_if_last", float),  # For an interrupted episode that is the last of its env.
]
RESULT = np.dtype(_FIELDS)
FULL_RESULT = np.dtype([*_FIELDS, *_EXTRA_FIELDS])  # For an audit with extras.

Results = NDArray[np.void]
Positions = NDArray[np.intp]

_RULE_COLUMNS = ("trace", "rule", "holds", "outcome", "step", "margin", "lapses")
_COLUMNS = (*_RULE_COLUMNS, "steps", "ended", "return", "seed")
_OUTCOMES = {code: outcome.value for outcome, code in CODE_OF.items()}


class EpisodeRow(msgspec.Struct, gc=False):
    """All that an audit keeps of a trace, besides its results. A key that is unknown is 0."""

    steps: int
    ended: str | None
    total_reward: float | None
    agent: str | None
    is_searched: bool
    file: str | None
    conditions: Mapping[str, Condition]
    horizon: int | None  # The one that cut it short.
    agent_files: str = ""
    env: tuple[str, int] | None = None  # The writer and the sub-env, if the source names them.
    number: int | None = None  # Among the episodes of that writer.
    joint_key: int = 0  # The agents of one PettingZoo episode share it.
    steps_key: int = 0  # Of the agent, the seed or generator state, the conditions and the steps.
    is_repeat: bool = False  # An earlier episode has the same `steps_key`.
    is_excusable: bool = False  # It was interrupted, and counts otherwise as its env's last.
    # Only an audit with extras has these.
    name: str | None = None
    seed: int | None = None
    position: int = 0  # In the whole source.

    def values(self, by: Sequence[str]) -> tuple[Condition | None, ...]:
        """Its file, its agent or its condition, for each name."""
        own = {"file": self.file, "agent": self.agent}
        return tuple([own.get(name) or self.conditions.get(name) for name in by])


class Rows:
    """The `episodes` in the source's order, and each rule's results, by its tally's name."""

    def __init__(self) -> None:
        self.episodes: list[EpisodeRow] = []
        self.more: dict[tuple[int, str], dict[str, str]] = {}  # Columns, by position and rule.
        self._results: dict[str, list[tuple[Positions, Results]]] = defaultdict(list)

    def add_results(self, rule: str, positions: Positions, results: Results) -> None:
        self._results[rule].append((positions, results))

    def results(self, rule: str) -> tuple[Positions, Results]:
        """The positions of the episodes that have the rule, and its result on each."""
        positions, results = map(np.concatenate, zip(*self._results[rule], strict=True))
        return positions, results

    def records(self) -> Iterator[dict[str, Any]]:
        """A dict per episode and rule. All have the same keys."""
        names = dict.fromkeys(name for episode in self.episodes for name in episode.conditions)
        has_agents = len({episode.agent for episode in self.episodes}) > 1
        own = [*_COLUMNS, *["agent"] * has_agents]
        columns = [*own, *(f"conditions.{n}" if n in own else n for n in names)]
        tables = {}
        for rule in self._results:
            positions, results = self.results(rule)
            places = np.full(len(self.episodes), -1)
            places[positions] = np.arange(len(positions))
            tables[rule] = places, results
        for position, episode in enumerate(self.episodes):
            played = episode.steps, episode.ended, episode.total_reward, episode.seed
            about = *played, *[episode.agent] * has_agents, *map(episode.conditions.get, names)
            for rule, (places, results) in tables.items():
                if places[position] < 0:
                    continue
                _, margin, lapses, _, outcome, step, *_ = results[places[position]].item()
                verdict = outcome <= Code.UNTRIGGERED, _OUTCOMES[outcome], step
                row = episode.name, rule, *verdict, None if isnan(margin) else margin, lapses
                record = dict(zip(columns, (*row, *about), strict=True))
                yield record | self.more[episode.position, rule] if self.more else record
