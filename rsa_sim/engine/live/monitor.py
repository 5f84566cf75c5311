"""Following rules live, one step at a time."""

from __future__ import annotations

from typing import Any

from rsa_sim.engine.live.automaton import START, Automaton, verdict
from rsa_sim.engine.live.diagrams import FALSE
from rsa_sim.engine.rules import Rules, prepare
from rsa_sim.engine.steps import StepLike, as_labels
from rsa_sim.errors import RsaError

_MOST_MOVES = 30_000
_MOST_PER_RULE = 50_000


# The state of all rules. It maps a step to the next one and the rules that break, and _STATES to
# each rule's own state. It is a plain dict because a subclass is far slower to look up in.
_Joint = dict[Any, Any]
_STATES = object()


class RuleMonitor:
    """Turns true or false at exactly each rule's decided step, in bounded memory."""

    def __init__(self, rules: Rules) -> None:
        prepared = prepare(rules)
        self._names = prepared.names
        self._automata = [Automaton(rule.formula) for rule in prepared]
        self._joints: dict[tuple[int, ...], _Joint] = {}
        self._moves = 0
        self.reset()

    def reset(self) -> None:
        """Start a new trace."""
        self._now = self._find((START,) * len(self._names))

    def step(self, labels: StepLike) -> tuple[str, ...]:
        """Read the next step, and return the names of the rules that it broke."""
        broken: tuple[str, ...]
        try:
            self._now, broken = self._now[labels]
        except (KeyError, TypeError):
            self._now, broken = self._learn(labels)
        return broken

    @property
    def verdicts(self) -> dict[str, bool | None]:
        """For each rule True, False, or None while it is open."""
        return dict(zip(self._names, map(verdict, self._states), strict=True))

    def finish(self) -> dict[str, bool]:
        """Whether each rule holds, the trace having ended."""
        if START in self._states:
            raise RsaError("a trace needs at least one step; call step() before finish()")
        rules = zip(self._names, self._automata, self._states, strict=True)
        return {name: automaton.accepts(state) for name, automaton, state in rules}

    def __repr__(self) -> str:
        words = {True: "holds", False: "broken", None: "open"}
        return f"<RuleMonitor {', '.join(f'{n}: {words[v]}' for n, v in self.verdicts.items())}>"

    def __getstate__(self) -> dict[str, Any]:
        # Without the moves: they are a cache, and too deep a graph to pickle.
        return {**vars(self), "_now": self._states, "_joints": {}, "_moves": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._now = self._find(state["_now"])

    @property
    def _states(self) -> tuple[int, ...]:
        return self._now[_STATES]  # type: ignore[no-any-return]

    def _find(self, states: tuple[int, ...]) -> _Joint:
        if states not in self._joints:
            self._joints[states] = {_STATES: states}
        return self._joints[states]

    def _learn(self, step: StepLike) -> tuple[_Joint, tuple[str, ...]]:
        labels = as_labels(step)
        if labels in self._now:
            return self._now[labels]  # type: ignore[no-any-return]
        if self._moves > _MOST_MOVES or any(a.size > _MOST_PER_RULE for a in self._automata):
            self._forget()
        before = self._states
        after = tuple(
            a.step(state, labels) for a, state in zip(self._automata, before, strict=True)
        )
        changes = zip(self._names, before, after, strict=True)
        broken = tuple(name for name, old, new in changes if new == FALSE != old)
        self._moves += 1
        move = self._now[labels] = (self._find(after), broken)
        return move

    def _forget(self) -> None:
        rules = zip(self._automata, self._states, strict=True)
        for joint in self._joints.values():
            joint.clear()  # They form cycles; this frees them without waiting for the collector.
        self._joints.clear()
        self._moves = 0
        self._now = self._find(
            tuple(a.forget(state) if a.size > _MOST_PER_RULE else state for a, state in rules)
        )
