"""`RuleMonitor`, which checks rules while an episode runs, one step at a time."""

from __future__ import annotations

from copy import deepcopy
from typing import Any, Self

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.live.automaton import Automaton
from rsa_sim.engine.live.diagrams import FALSE
from rsa_sim.engine.live.future import MOST_CACHED, START, verdict
from rsa_sim.engine.live.long_windows import LongWindowRule, is_wide
from rsa_sim.engine.live.reading import Reader
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.steps import StepLike, as_labels
from rsa_sim.engine.truth.cautious_form import cautious_formulas
from rsa_sim.errors import RsaError, warn
from rsa_sim.logic.seconds import checked_dt

_MOST_MOVES = 30_000

# The joint state of all automata. It maps a letter to the next joint state and the broken rules,
# and _STATES to each automaton's own state. It is a plain dict, because a subclass is slower.
_Joint = dict[Any, Any]
_STATES = object()


class LetterMonitor:
    """Follows rules over letters: steps that are already reduced to the leaves that are true."""

    def __init__(self, rules: RuleSet) -> None:
        assert not rules.is_timed
        self._names = rules.names
        formulas = cautious_formulas(rules)
        self._long = {
            name: LongWindowRule(rule) for name, rule in formulas.items() if is_wide(rule)
        }
        self._automata = {n: Automaton(rule) for n, rule in formulas.items() if n not in self._long}
        self._joints: dict[tuple[int, ...], _Joint] = {}
        self._moves = 0
        self.reset()

    def reset(self) -> None:
        """Start a new trace."""
        self._now = self._find((START,) * len(self._automata))
        self._has_begun = False
        for rule in self._long.values():
            rule.reset()

    def step(self, letter: Letter) -> tuple[str, ...]:
        """Read the next step, and return the names of the rules that it broke."""
        broken: tuple[str, ...]
        self._now, broken = self._now.get(letter) or self._move(letter)
        self._has_begun = True
        for name, rule in self._long.items():
            if rule.step(letter):
                broken = tuple(n for n in self._names if n == name or n in broken)
        return broken

    @property
    def verdicts(self) -> dict[str, bool | None]:
        """For each rule True, False, or None while it is open."""
        found = dict(zip(self._automata, map(verdict, self._now[_STATES]), strict=True))
        return {n: found[n] if n in found else self._long[n].verdict for n in self._names}

    def finish(self) -> dict[str, bool]:
        """Whether each rule holds, the trace having ended."""
        if START in self._now[_STATES] or (self._long and not self._has_begun):
            raise RsaError("a trace needs at least one step; call step() before finish()")
        automata = zip(self._automata.items(), self._now[_STATES], strict=True)
        found = {name: automaton.accepts(state) for (name, automaton), state in automata}
        return {n: found[n] if n in found else self._long[n].accepts() for n in self._names}

    def __repr__(self) -> str:
        words = {True: "holds", False: "broken", None: "open"}
        return f"<RuleMonitor {', '.join(f'{n}: {words[v]}' for n, v in self.verdicts.items())}>"

    def __copy__(self) -> Self:
        return deepcopy(self)  # A shallow copy would share the running windows.

    def __getstate__(self) -> dict[str, Any]:
        # Without the moves: they are a cache, and too deep a graph to pickle.
        return {**vars(self), "_now": self._now[_STATES], "_joints": {}, "_moves": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._now = self._find(state["_now"])

    def _find(self, states: tuple[int, ...]) -> _Joint:
        return self._joints.get(states) or self._joints.setdefault(states, {_STATES: states})

    def _move(self, letter: Letter) -> tuple[_Joint, tuple[str, ...]]:
        automata = self._automata
        if self._moves > _MOST_MOVES or any(a.size > MOST_CACHED for a in automata.values()):
            self._forget()
        after = []
        broken = []
        for (name, automaton), state in zip(automata.items(), self._now[_STATES], strict=True):
            after.append(automaton.step(state, letter))
            if after[-1] == FALSE != state:
                broken.append(name)
        self._moves += 1
        move = self._now[letter] = (self._find(tuple(after)), tuple(broken))
        return move

    def _forget(self) -> None:
        rules = zip(self._automata.values(), self._now[_STATES], strict=True)
        for joint in self._joints.values():
            joint.clear()  # They form cycles; this frees them without waiting for the collector.
        self._joints.clear()
        self._moves = 0
        self._now = self._find(
            tuple(a.forget(state) if a.size > MOST_CACHED else state for a, state in rules)
        )


class RuleMonitor(LetterMonitor):
    """Follows rules one step at a time, and reports a breach on the step that makes it certain.

    Args:
        rules: A rule, a list of rules, or a mapping from name to rule.
        define: Names for expressions and conditions that the rules use, as for `assess`.
        dt: The seconds that a step lasts, for windows such as `F[0,0.5s]`.

    Its memory does not grow with the trace. It is not told how a trace ends, so `terminated` and
    `truncated` are ordinary labels here. A copy goes on independently of the original.
    A missing value never helps a rule: one that `assess` calls unsure fails here.

    >>> monitor = RuleMonitor({"slows": "G(fast -> F[0,1] !fast)"}, define={"fast": "speed > 2"})
    >>> [monitor.step({"speed": speed}) for speed in (1.5, 2.5, 2.25)]
    [(), (), ('slows',)]
    >>> monitor.finish()
    {'slows': False}
    """

    def __init__(
        self, rules: Rules, *, define: Define | None = None, dt: float | None = None
    ) -> None:
        remedy = "the monitor has no clock; give the seconds that a step lasts, as in dt=0.02"
        prepared = prepare(rules, define).in_steps(checked_dt(dt), remedy)
        self._reader = Reader(prepared)
        super().__init__(prepared)
        # With no definition or comparison, a set of labels is a letter, and a step is one lookup.
        self._takes_labels = not any(rule.definitions or rule.compares for rule in prepared)
        self._is_direct = self._takes_labels and not self._long
        for misreading in prepared.misreadings:
            warn(misreading)

    def reset(self) -> None:
        """Start a new trace."""
        super().reset()
        self._reader.reset()

    def step(self, labels: StepLike) -> tuple[str, ...]:  # type: ignore[override]
        """Read the next step, and return the names of the rules that it broke.

        Args:
            labels: The labels that are true, or a mapping from name to true, false, a number, a
                vector, or None for a missing value. A step that is refused changes nothing.
        """
        if not self._is_direct:
            return self._read(labels)
        broken: tuple[str, ...]
        try:
            self._now, broken = self._now[labels]
        except (KeyError, TypeError):
            if hasattr(labels, "items"):
                return self._read(labels)
            letter = as_labels(labels)
            self._now, broken = self._now.get(letter) or self._move(letter)
        return broken

    def finish(self) -> dict[str, bool]:
        """Whether each rule holds if the trace ends here.

        It is an error if a compared name has had no value at any step.
        """
        holds = super().finish()
        self._reader.refuse_missing()
        self._reader.warn_of_slips()
        return holds

    def _move(self, letter: Letter) -> tuple[_Joint, tuple[str, ...]]:
        if self._takes_labels:  # Such steps pass the reader by, but each new one comes here.
            self._reader.see({key for key in letter if isinstance(key, str)})
        return super()._move(letter)

    def _read(self, labels: StepLike) -> tuple[str, ...]:
        if self._takes_labels and not hasattr(labels, "items"):
            self._reader.count = None
            return LetterMonitor.step(self, as_labels(labels))
        if self._is_direct and START not in self._now[_STATES]:
            self._reader.count = None
        self._is_direct = False  # From here on, steps are counted, so that errors can name them.
        return LetterMonitor.step(self, self._reader.letter(labels))
