"""What Kripke structures and labelled MDPs share: named states with labels, and runs."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.advice import unseen_caution
from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace, backing, trusted_trace
from rsa_sim.errors import RsaError, brief, listed, suggestion, warn
from rsa_sim.models.dynamics import Dynamics, Indices, Values, check_size, owners
from rsa_sim.models.graphs import state_labels
from rsa_sim.models.questions import form_cautions, refuse_unanswerable

if TYPE_CHECKING:
    from networkx import MultiDiGraph

    from rsa_sim.models.grid import Grid

TOLERANCE = 1e-9


class Model:
    """`states` and `actions` are in the order in which an environment numbers them."""

    states: list[Hashable]
    actions: list[Hashable]
    _dynamics: Dynamics
    _vocabulary: Labels | None = None
    _definitions: Definitions = NO_DEFINITIONS  # Its scenario's, as a lone rule brings none.
    _grid: Grid | None = None
    _from_env = False  # Then several states can share an observation.
    # By observation and action: what the env's action mask advises, though it allows the rest.
    _advised: NDArray[np.bool_] | None = None

    @classmethod
    def _with_states(cls, states: Iterable[Hashable]) -> Self:
        """The start of a model that needs no graph, and so no time to import NetworkX."""
        model = cls.__new__(cls)
        model.states = list(states)
        return model

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {state: number for number, state in enumerate(self.states)}

    @cached_property
    def _observations(self) -> Indices:
        """What an agent sees in each state."""
        return np.arange(len(self.states))

    @cached_property
    def _observation_count(self) -> int:
        return len(self.states)

    def to_networkx(self) -> MultiDiGraph[Hashable]:
        """A new graph of the model, with the attributes that the constructors read.

        Nodes have "labels"; edges have "action", "probability" and "reward". The graph does not
        say which states are initial, and a terminal state has no edge out.
        """
        import networkx as nx

        dynamics, states = self._dynamics, self.states
        graph: MultiDiGraph[Hashable] = nx.MultiDiGraph()
        for state, labels in zip(states, dynamics.labels, strict=True):
            graph.add_node(state, labels=labels)
        for edge, choice in enumerate(owners(dynamics.first_edge)):
            graph.add_edge(
                states[dynamics.choice_state[choice]],
                states[dynamics.target[edge]],
                action=self.actions[dynamics.action[choice]],
                probability=float(dynamics.probability[edge]),
                reward=float(dynamics.reward[edge]),
            )
        return graph

    def trace(self, run: Iterable[Hashable]) -> Trace:
        """The labels along a run, as a trace that `assess` and `audit` take.

        Args:
            run: A list of states, from an initial one. It is refused at its first illegal step.

        >>> from rsa_sim import assess, load_scenario
        >>> trace = load_scenario("muddy-yard").model.trace(["mud", "grass", "door"])
        >>> assess("G !inside", trace)["1"].step
        2
        """
        if isinstance(run, str | Set | Mapping) or not isinstance(run, Iterable):
            raise RsaError(f"a run is a list of states, not {brief(run)}")
        path: list[int] = []
        for step, state in enumerate(run):
            number = self._number(state, f"step {step} of the run")
            allowed = self._dynamics.successors[path[-1]] if path else self._dynamics.starts
            if number not in allowed:
                raise RsaError(f"step {step} of the run: {self._refusal(path, number, allowed)}")
            path.append(number)
        if not path:
            raise RsaError("a run needs at least one state")
        return self._trace(path)

    def _checked(self, rules: Rules | RuleSet, horizon: int | None = None) -> RuleSet:
        """An answer about a model has no list of unseen labels, so a doubtful one is warned of."""
        prepared = prepare(rules)
        prepared = prepared.defining(self._definitions.joined(prepared.definitions))
        seen = self._dynamics.occurring
        refuse_unanswerable(prepared, self._vocabulary, seen)
        for caution in form_cautions(prepared, horizon):
            warn(caution)
        if self._vocabulary is None or self._from_env:
            for label in sorted(prepared.labels - seen):
                warn(unseen_caution(label, seen))
        return prepared

    def _trace(self, path: Sequence[int]) -> Trace:
        trace = trusted_trace(
            tuple(self._dynamics.labels[state] for state in path),
            labels=self._vocabulary,
            ended="terminated" if self._dynamics.ended[path[-1]] else None,
            states=tuple(self.states[state] for state in path),
        )
        backing(trace).model = self
        return trace

    def _refusal(self, path: list[int], number: int, allowed: list[int]) -> str:
        state, options = brief(self.states[number]), listed(self.states[n] for n in allowed)
        if not path:
            return f"{state} is not an initial state; start in {options}"
        before = brief(self.states[path[-1]])
        if not allowed:
            return f"{state} cannot follow {before}, which is terminal"
        return f"there is no transition from {before} to {state}; it leads to {options}"

    def _number(self, state: Any, place: str) -> int:
        try:
            return self._numbers[tuple(state) if isinstance(state, list) else state]
        except (KeyError, TypeError):
            hint = suggestion(state, self.states[:2000])
            raise RsaError(f"{place}: there is no state {brief(state)}; {hint}") from None

    def _some_states(self, states: Any, place: str) -> list[int]:
        """The numbers of a collection of states, or of a lone one."""
        lone = isinstance(states, str) or not isinstance(states, Iterable)
        if lone or (isinstance(states, tuple) and states in self.states):
            states = [states]
        elif isinstance(states, Mapping) and _all_are(states, bool | np.bool_):
            states = [state for state, is_one in states.items() if is_one]
        return [self._number(state, place) for state in states]

    def _read_states(self, graph: Any) -> list[Labels]:
        """Take the states from a NetworkX graph, and return their labels."""
        if not hasattr(graph, "is_directed") or not graph.is_directed():
            raise RsaError(f"the graph must be a directed NetworkX graph, not {brief(graph)}")
        if not len(graph):
            raise RsaError("the graph has no states")
        check_size(len(graph), graph.number_of_edges())
        self.states = in_number_order(graph)
        return state_labels(graph, self.states)

    def _distribution(self, initial: Any) -> Values:
        weights = np.zeros(len(self.states))
        # `graph.nodes` is a mapping too, from each state to its attributes.
        if isinstance(initial, Mapping) and not _all_are(initial, Mapping):
            for state, chance in initial.items():
                if not is_probability(chance):
                    raise RsaError(f"initial: {brief(state)} has the probability {brief(chance)}")
                weights[self._number(state, "initial")] = chance
            if abs(weights.sum() - 1) > TOLERANCE:
                raise RsaError(f"initial: the probabilities sum to {weights.sum():.12g}, not 1")
        else:
            weights[self._some_states(initial, "initial")] = 1
        if not weights.any():
            raise RsaError("there is no initial state")
        return weights


def in_number_order(names: Iterable[Hashable]) -> list[Hashable]:
    """Distinct names as they come, or ascending if they are all whole numbers."""
    distinct: list[Any] = list(dict.fromkeys(names))
    return sorted(distinct) if all(isinstance(name, Integral) for name in distinct) else distinct


def _all_are(mapping: Mapping[Any, Any], kind: Any) -> bool:
    return all(isinstance(value, kind) for value in mapping.values())


def is_finite(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def is_probability(value: Any) -> bool:
    return is_finite(value) and bool(0 <= value <= 1 + TOLERANCE)
