"""Grid worlds: a map of tiles, and the transitions between its cells."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.steps import Labels
from rsa_sim.models.dynamics import Dynamics, Indices, Values, from_edges

ACTIONS = ("up", "down", "left", "right")
_SHIFTS = ((-1, 0), (1, 0), (0, -1), (0, 1))
_SIDES = ((2, 3), (2, 3), (0, 1), (0, 1))
_COLOURS = ("#cfe6bd", "#c9a27a", "#f3dd8e", "#b7d4f0", "#e6e0d4", "#d8bfe6", "#a8dcd5", "#f2b8ad")
_BLOCKED_COLOUR = "#555b66"


@dataclass(frozen=True)
class Grid:
    """`rows` are of equal length, and `legend` gives each of their characters a kind of tile."""

    rows: tuple[str, ...]
    legend: Mapping[str, str]
    blocked: frozenset[str]

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def colours(self) -> dict[str, str]:
        """A colour for each character, the same in every picture of the map."""
        kinds = [kind for kind in dict.fromkeys(self.legend.values()) if kind not in self.blocked]
        colours = {kind: _COLOURS[n % len(_COLOURS)] for n, kind in enumerate(kinds)}
        return {mark: colours.get(kind, _BLOCKED_COLOUR) for mark, kind in self.legend.items()}

    def open_cells(self) -> tuple[Indices, list[str]]:
        """The cells that are states, as `row * width + column`, and their kinds."""
        kinds = [self.legend[mark] for row in self.rows for mark in row]
        places = np.flatnonzero([kind not in self.blocked for kind in kinds])
        return places, [kinds[place] for place in places.tolist()]

    def dynamics(
        self,
        labels: Mapping[str, Labels],
        initial: Values,
        terminal: Collection[str],
        slip: float,
        step_reward: float,
        rewards: Mapping[str, float],
    ) -> Dynamics:
        places, kinds = self.open_cells()
        moves = self._moves(places)
        going = np.flatnonzero([kind not in terminal for kind in kinds])
        ways = [
            (action, way, 1 - slip if way == action else slip / 2)
            for action, sides in enumerate(_SIDES)
            for way in (action, *(sides if slip else ()))
        ]
        actions, directions, chances = (np.array(column) for column in zip(*ways, strict=True))
        source = np.repeat(going, len(ways))
        target = moves[directions][:, going].T.ravel()
        bonus = np.array([rewards.get(kind, 0.0) for kind in kinds])
        return from_edges(
            [labels[kind] for kind in kinds],
            initial,
            source,
            np.tile(actions, len(going)),
            target,
            np.tile(chances, len(going)),
            step_reward + bonus[target] * (target != source),
        )

    def _moves(self, places: Indices) -> NDArray[np.intp]:
        """For each direction, the state that each state moves to."""
        rows, columns = np.divmod(places, self.width)
        numbers = np.full((len(self.rows) + 2, self.width + 2), -1)
        numbers[rows + 1, columns + 1] = own = np.arange(len(places))
        reached = np.array(
            [numbers[rows + 1 + down, columns + 1 + right] for down, right in _SHIFTS]
        )
        return np.where(reached < 0, own, reached)
