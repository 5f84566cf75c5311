"""Shortest routes between a model's states, from which `strategies.runs` draws test runs."""

from functools import lru_cache

from rsa_sim.engine.steps import Labels
from rsa_sim.models.dynamics import Dynamics

# These bound the time and the memory that a large model takes.
_MOST_SEARCHED = 5000
_SEARCHES_KEPT = 128


class Routes:
    """A route lists the states after its source. It is empty only if the source is terminal.

    A target that cannot be reached is replaced by one that can, so that no random draw is
    wasted.
    """

    def __init__(self, model: Dynamics, most_moves: int) -> None:
        self._successors = model.successors
        self._most_moves = most_moves
        self._parents = lru_cache(_SEARCHES_KEPT)(self._search)
        firsts: dict[Labels, int] = {}
        for state, labels in enumerate(model.labels):
            firsts.setdefault(labels, state)
        # One state for each set of labels, so that rare labels are visited as often as common ones.
        self.landmarks = list(firsts.values())

    def one_move(self, source: int, target: int) -> list[int]:
        options = self._successors[source]
        return [target if target in options else options[target % len(options)]] if options else []

    def towards(self, source: int, target: int) -> list[int]:
        """A shortest route of at least one move."""
        parents = self._parents(source)
        if not parents:
            return []
        backwards = [target if target in parents else list(parents)[target % len(parents)]]
        while (before := parents[backwards[-1]]) != source:
            backwards.append(before)
        return backwards[::-1]

    def _search(self, source: int) -> dict[int, int]:
        """For each state within reach, the one before it on a shortest route."""
        parents: dict[int, int] = {}
        frontier = [source]
        for _ in range(self._most_moves):
            found = []
            for state in frontier:
                for after in self._successors[state]:
                    if after not in parents:
                        parents[after] = state
                        found.append(after)
            if not found or len(parents) > _MOST_SEARCHED:
                break
            frontier = found
        return parents
