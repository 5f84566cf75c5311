"""`Model`, the base class of `Kripke` and `LabelledMDP`, and turning a run into a trace."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

from rsa_sim.engine.trace import Trace, data_of, trusted_trace
from rsa_sim.errors import RsaError, brief, listed
from rsa_sim.models.dynamics import owners
from rsa_sim.models.structure import Structure

if TYPE_CHECKING:
    from networkx import MultiDiGraph


_Kind = TypeVar("_Kind", bound="Model")


class Model:
    """`states` and `actions` are in the order in which an environment numbers them."""

    _names_actions = False

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.states = structure.states
        self.actions = structure.actions
        structure.names_actions = self._names_actions

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Pickles from before `Structure` have its attributes on the model, with an underscore."""
        vars(self).update(stored)
        if "_structure" not in stored:
            structure = Structure(self.states)
            vars(structure).update({key.removeprefix("_"): part for key, part in stored.items()})
            Model.__init__(self, structure)

    def to_networkx(self) -> MultiDiGraph[Hashable]:
        """A new graph of the model, with the attributes that the constructors read.

        Nodes have "labels"; edges have "action", "probability" and "reward". The graph does not
        say which states are initial, and a terminal state has no edge out.
        """
        import networkx as nx

        dynamics = self._structure.dynamics
        states = self.states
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
        dynamics = self._structure.dynamics
        path: list[int] = []
        for step, state in enumerate(run):
            number = self._structure.number(state, f"step {step} of the run")
            allowed = dynamics.successors[path[-1]] if path else dynamics.starts
            if number not in allowed:
                raise RsaError(f"step {step} of the run: {self._refusal(path, number, allowed)}")
            path.append(number)
        if not path:
            raise RsaError("a run needs at least one state")
        return trace_along(self, path)

    def _refusal(self, path: list[int], number: int, allowed: list[int]) -> str:
        state = brief(self.states[number])
        options = listed(self.states[n] for n in allowed)
        if not path:
            return f"{state} is not an initial state; start in {options}"
        before = brief(self.states[path[-1]])
        if not allowed:
            return f"{state} cannot follow {before}, which is terminal"
        return f"there is no transition from {before} to {state}; it leads to {options}"


def structure_of(model: Model) -> Structure:
    return model._structure  # noqa: SLF001


def as_model(kind: type[_Kind], structure: Structure) -> _Kind:
    """A model that needs no graph, and so no time to import NetworkX."""
    model = kind.__new__(kind)
    Model.__init__(model, structure)
    return model


def trace_along(model: Model, path: Sequence[int], dt: float | None = None) -> Trace:
    structure = structure_of(model)
    trace = trusted_trace(
        tuple(structure.dynamics.labels[state] for state in path),
        labels=structure.vocabulary,
        ended="terminated" if structure.dynamics.ended[path[-1]] else None,
        states=tuple(model.states[state] for state in path),
        actions=_actions_along(structure, path) if structure.names_actions else None,
    )
    data_of(trace).model = model
    data_of(trace).dt = dt or structure.dt
    return trace


def _actions_along(structure: Structure, path: Sequence[int]) -> tuple[Hashable, ...] | None:
    """None unless each move can come from one action only."""
    dynamics = structure.dynamics
    actions = []
    for state, after in pairwise(path):
        fitting = [
            c for c in dynamics.choices(state) if after in dynamics.target[dynamics.edges(c)]
        ]
        if len(fitting) > 1:
            return None
        actions.append(structure.actions[dynamics.action[fitting[0]]])
    return tuple(actions)
