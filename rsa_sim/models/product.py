"""The product of a model and a rule's automaton, built only as far as it is reachable."""

from array import array
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rsa_sim.engine.live.automaton import Automaton
from rsa_sim.engine.live.future import START, verdict
from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError, whole_number
from rsa_sim.logic.formula import NEXTS, Formula, bottom_up
from rsa_sim.logic.printer import abridged
from rsa_sim.models.dynamics import Dynamics, Indices, gather, offsets, owners
from rsa_sim.models.rule_translation import within_horizon

# The limit on states also bounds the transitions, and the automaton's larger cache entries.
_TRANSITIONS_PER_STATE = 20
_STATES_PER_ENTRY = 2
_ENTRIES_ALWAYS_ALLOWED = 100_000
# At this share of the limit, a search is refused if its forecast is that many times the limit.
_SHARE_BEFORE_FORECAST = 0.15
_FORECAST_TO_REFUSE = 8


class Exploration:
    """A breadth-first search over pairs of a model's state and an automaton's.

    It goes no further than `horizon` actions, nor past a verdict unless `past_verdicts`.
    """

    def __init__(
        self,
        model: Dynamics,
        formula: Formula,
        max_states: int,
        horizon: int | None = None,
        past_verdicts: bool = False,
    ) -> None:
        self.automaton = Automaton(formula)
        self._model = model
        self._horizon = horizon
        self._past_verdicts = past_verdicts
        self._limit = whole_number(max_states, "max_states", least=1)
        self._most_entries = max(self._limit // _STATES_PER_ENTRY, _ENTRIES_ALWAYS_ALLOWED)
        self._moves: dict[int, dict[Labels, int]] = {}
        # For each pair: its two states, the pair that found it, and whether it was expanded.
        self.states = array("q")
        self.memories = array("q")
        self.parents = array("q")
        self.expanded = bytearray()
        # The pairs that follow each expanded pair, in the order of the model's successors.
        self.following = array("q")

    def __iter__(self) -> Iterator[int]:
        """The pairs by number, nearest first."""
        model = self._model
        labels = model.labels
        count = len(labels)
        successors = model.successors
        edge_counts = np.diff(model.first_edge[model.first_choice]).tolist()
        states = self.states
        memories = self.memories
        following = self.following
        numbers: dict[int, int] = {}

        def reach(targets: list[int], memory: int, parent: int) -> None:
            moves = self._moves.setdefault(memory, {})
            for target in targets:
                after = moves.get(labels[target])
                if after is None:
                    after = moves[labels[target]] = self._learn(memory, labels[target])
                number = numbers.setdefault(after * count + target, len(states))
                if number == len(states):
                    states.append(target)
                    memories.append(after)
                    self.parents.append(parent)
                following.append(number)

        reach(model.starts, START, -1)
        del following[:]
        pair = depth = edges = 0
        layer_start = 0
        layer_end = len(states)
        shares: list[float] = []
        seen: set[int] = set()
        while pair < len(states):
            if len(states) > self._limit or edges > self._limit * _TRANSITIONS_PER_STATE:
                raise self._too_large()
            if pair == layer_end:
                seen_before = len(seen)
                seen.update(states[layer_start:layer_end])
                # Only growth that the rule causes is forecast, so a new model state starts over.
                shares = shares[-4:] if len(seen) == seen_before else []
                shares.append(max(pair / self._limit, self.automaton.size / self._most_entries))
                depth = depth + 1
                layer_start = layer_end
                layer_end = len(states)
                if len(shares) == 5 and shares[-1] > _SHARE_BEFORE_FORECAST:
                    self._refuse_early(shares, depth)
            yield pair
            state = states[pair]
            memory = memories[pair]
            goes_on = depth != self._horizon and (self._past_verdicts or verdict(memory) is None)
            self.expanded.append(goes_on)
            if goes_on:
                reach(successors[state], memory, pair)
                edges += edge_counts[state]
            pair += 1

    def path(self, pair: int) -> list[int]:
        """The model's states on a shortest way to a pair."""
        backwards = []
        while pair >= 0:
            backwards.append(self.states[pair])
            pair = self.parents[pair]
        return backwards[::-1]

    def _learn(self, memory: int, labels: Labels) -> int:
        after = self.automaton.step(memory, labels)
        if max(self.automaton.size, self.automaton.heavy_work) > self._most_entries:
            raise self._too_large()
        return after

    def _refuse_early(self, shares: list[float], depth: int) -> None:
        """`shares` has how much of the limit was used after each of the last five layers.

        Their growth goes on at least until the next end of a window, or the horizon. It is
        geometric only before a window opens. Layers are paired, as those of a grid alternate.
        """
        steps, is_opening = next((end for end in self._window_ends if end[0] >= depth), (0, False))
        pairs_left = (min(steps, self._horizon or steps) - depth) // 2
        earlier = shares[2] - shares[0]
        gain = shares[4] - shares[2]
        if pairs_left <= 0 or gain < 0.99 * earlier or not earlier:
            return
        is_geometric = is_opening and gain > 1.4 * earlier
        growth = (gain / earlier) ** min(pairs_left, 20) if is_geometric else pairs_left
        if gain * growth > _FORECAST_TO_REFUSE:
            raise self._too_large()

    @cached_property
    def _window_ends(self) -> list[tuple[int, bool]]:
        """In order, with True where one opens. A chain of nexts opens at its length."""
        parts = list(bottom_up(self.automaton.formula))
        nexts: dict[Formula, int] = {}
        for part in parts:
            nexts[part] = (part.op in NEXTS) + max(map(nexts.__getitem__, part.children), default=0)
        opens = {nexts[parts[-1]], *(part.window.low for part in parts)}
        ends = opens | {part.window.high or 0 for part in parts}
        return [(end, end in opens) for end in sorted(ends)]

    def _too_large(self) -> RsaError:
        return RsaError(
            f"the product of the model with `{abridged(self.automaton.formula)}` is past the limit "
            f"of {self._limit:,} states; raise it with --max-states"
        )


class Product:
    """The reachable pairs as a model. `holds` is 1 where ending would satisfy the rule."""

    def __init__(
        self,
        model: Dynamics,
        formula: Formula,
        horizon: int,
        max_states: int,
        *,
        past_verdicts: bool = False,
    ) -> None:
        formula = within_horizon(formula, horizon)
        found = Exploration(model, formula, max_states, horizon, past_verdicts)
        for _ in found:
            pass
        accepts = {memory: found.automaton.accepts(memory) for memory in set(found.memories)}
        self.horizon = horizon
        self.holds = np.array([accepts[memory] for memory in found.memories], float)
        # The model's state for each of ours, and the model's choice for each of ours.
        self.state: Indices = np.array(found.states, np.intp)
        expanded = np.frombuffer(found.expanded, np.bool_)
        sources = self.state[expanded]
        self.choice, first_of_source = gather(model.first_choice, sources)
        edges, first_edge = gather(model.first_edge, self.choice)
        first_link, _, place = model.links
        first_following = offsets(np.diff(first_link)[sources])
        source_of_edge = owners(first_of_source)[owners(first_edge)]
        initial = np.zeros(len(self.state))
        initial[: len(model.starts)] = model.initial[model.starts]
        self.dynamics = Dynamics(
            [model.labels[state] for state in found.states],
            initial,
            offsets(np.diff(model.first_choice)[self.state] * expanded),
            model.action[self.choice],
            first_edge,
            np.array(found.following, np.intp)[first_following[source_of_edge] + place[edges]],
            model.probability[edges],
            model.reward[edges],
        )

    def lift(self, path: list[int]) -> list[int]:
        """Our states along a run of the model, as far as it was explored."""
        lifted: list[int] = []
        options = self.dynamics.starts
        for state in path:
            if not options:
                break
            lifted.append(next(pair for pair in options if self.state[pair] == state))
            options = self.dynamics.after(lifted[-1])
        return lifted
