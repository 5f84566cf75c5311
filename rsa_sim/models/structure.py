"""The internal data of a model: its states, actions and dynamics, and checks on their input."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine import causes
from rsa_sim.engine.advice import split_operator, unseen_warning
from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleLike, Rules, RuleSet, prepare
from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError, brief, suggestion, warn
from rsa_sim.logic.seconds import checked_dt
from rsa_sim.models.dynamics import Dynamics, Indices, Values, check_size
from rsa_sim.models.networkx_input import state_labels
from rsa_sim.models.rule_translation import refuse_unanswerable

if TYPE_CHECKING:
    from rsa_sim.models.grid import Grid

TOLERANCE = 1e-9


class Structure:
    """A model's named states. Whoever builds the model adds `actions` and `dynamics`."""

    actions: list[Hashable]
    dynamics: Dynamics
    vocabulary: Labels | None = None
    definitions: Definitions = NO_DEFINITIONS  # Its scenario's, as a lone rule brings none.
    dt: float | None = None  # The seconds that a step lasts, if its scenario says.
    grid: Grid | None = None
    from_env = False  # Then several states can share an observation.
    unknown_labels: Labels = frozenset()  # Those that need what its env's table does not show.
    # By observation and action: what the env's action mask advises, though it allows the rest.
    advised: NDArray[np.bool_] | None = None
    names_actions = True  # A Kripke structure's actions only count its successors.

    def __init__(self, states: Iterable[Hashable]) -> None:
        self.states = list(states)
        self.observation_count = len(self.states)
        self.observations: Indices = np.arange(len(self.states))  # What an agent sees in each.

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        return {state: number for number, state in enumerate(self.states)}

    def checked(
        self, rules: Rules | RuleSet, horizon: int | None = None, dt: float | None = None
    ) -> RuleSet:
        """The rules, prepared for this model, with warnings of what they may not mean."""
        prepared = self._prepared(rules, dt)
        idle = [] if horizon is None else prepared.idle_windows(horizon + 1)
        for warning in prepared.misreadings + idle:
            warn(warning)
        self._warn_of_unseen(prepared)
        return prepared

    def asked(self, rule: RuleLike, horizon: int | None, dt: float | None) -> Rule:
        """The rule of a question whose answer is a bare number or run, which cannot be withheld.

        So what would leave the rule undecided in `check` is refused.
        """
        prepared = self._prepared([rule], dt)
        for cause in causes.of_form(prepared, None if horizon is None else horizon + 1):
            raise RsaError(f"rule {brief(prepared.names[0])}: {cause}")
        seen = self.dynamics.occurring
        for label in sorted(prepared.labels - seen - prepared.declared):
            meant = causes.meant_by(label, prepared.definitions, seen)
            meant = meant or split_operator(label, seen)
            if meant and self.vocabulary is None:
                raise RsaError(
                    f"the label {brief(label)} never occurs; did you mean {brief(meant)}? Mend the "
                    "spelling, or if it is meant, write `false` in its place"
                )
        self._warn_of_unseen(prepared)
        return prepared.rules[0]

    def _prepared(self, rules: Rules | RuleSet, dt: float | None) -> RuleSet:
        prepared = self.in_steps(prepare(rules), dt)
        prepared = prepared.defining(self.definitions.joined(prepared.definitions))
        refuse_unanswerable(prepared, self.vocabulary, self.dynamics.occurring)
        if unknown := prepared.labels & self.unknown_labels:
            raise RsaError(
                f"the label {brief(min(unknown))} depends on step.truncated, which a model is not "
                "told; leave that out of the label, and end the episodes with the horizon"
            )
        return prepared

    def _warn_of_unseen(self, rules: RuleSet) -> None:
        seen = self.dynamics.occurring
        if self.vocabulary is None or self.from_env:
            for label in sorted(rules.labels - seen):
                warn(unseen_warning(label, seen))

    def in_steps(self, rules: RuleSet, dt: float | None = None) -> RuleSet:
        """The rules with their windows in seconds as steps. A given `dt` wins over the model's."""
        remedy = "the model has no clock; give the seconds that a step lasts, with --dt"
        return rules.in_steps(checked_dt(dt) or rules.dt or self.dt, remedy)

    def number(self, state: Any, place: str) -> int:
        try:
            return self.numbers[tuple(state) if isinstance(state, list) else state]
        except (KeyError, TypeError):
            hint = suggestion(state, self.states[:2000])
            raise RsaError(f"{place}: there is no state {brief(state)}; {hint}") from None

    def some_states(self, states: Any, place: str) -> list[int]:
        """The numbers of a collection of states, or of a lone one."""
        lone = isinstance(states, str) or not isinstance(states, Iterable)
        if lone or (isinstance(states, tuple) and states in self.states):
            states = [states]
        elif isinstance(states, Mapping) and _all_are(states, bool | np.bool_):
            states = [state for state, is_one in states.items() if is_one]
        return [self.number(state, place) for state in states]

    def distribution(self, initial: Any) -> Values:
        weights = np.zeros(len(self.states))
        # `graph.nodes` is a mapping too, from each state to its attributes.
        if isinstance(initial, Mapping) and not _all_are(initial, Mapping):
            for state, chance in initial.items():
                if not is_probability(chance):
                    raise RsaError(f"initial: {brief(state)} has the probability {brief(chance)}")
                weights[self.number(state, "initial")] = chance
            if abs(weights.sum() - 1) > TOLERANCE:
                raise RsaError(f"initial: the probabilities sum to {weights.sum():.12g}, not 1")
        else:
            weights[self.some_states(initial, "initial")] = 1
        if not weights.any():
            raise RsaError("there is no initial state")
        return weights


def read_states(graph: Any) -> tuple[Structure, list[Labels]]:
    """The states of a NetworkX graph, and their labels."""
    if not hasattr(graph, "is_directed") or not graph.is_directed():
        raise RsaError(f"the graph must be a directed NetworkX graph, not {brief(graph)}")
    if not len(graph):
        raise RsaError("the graph has no states")
    check_size(len(graph), graph.number_of_edges())
    states = in_number_order(graph)
    return Structure(states), state_labels(graph, states)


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
