"""Following a rule with many deadlines running at once, at a cost independent of their number.

`G(a -> F[500,1000] b)` must remember every `a` of the last 500 steps. An automaton's state would
list them all and change at each step. Here each is put to sleep: it is taken out of the state,
and is not looked at until a timer of it runs out or a step decides one.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from rsa_sim.engine.live.diagrams import AGE, FALSE, GROUP, TRUE, Ageing
from rsa_sim.engine.live.future import MOST_CACHED, START, Future
from rsa_sim.engine.live.terms import Kind, Letter, Terms
from rsa_sim.logic.formula import Formula

# Up to this width, a window stays awake, and the automaton caches a state for each of its ages.
WIDEST_CACHED = 1024

_UNRELATED, _HARDER, _ = Ageing


class _Part(NamedTuple):
    """A conjunct of a state that can sleep for `steps` steps, unless a step decides a timer.

    `ageing` is that of all its windows if they have the same, and otherwise UNRELATED.
    """

    state: int
    steps: int
    timers: tuple[int, ...]
    ageing: Ageing


@dataclass(slots=True, eq=False)
class _Sleeper:
    """A sleeping conjunct: its state at step `since`, and the step at which it is `due` to wake."""

    state: int
    since: int
    due: int
    timers: tuple[int, ...]


# A state after a step: the conjunct that stays awake, and those that can sleep.
_Split = tuple[int, list[_Part]]


def can_schedule(terms: Terms) -> bool:
    """Whether all that the rule leaves open is a conjunction of parts that can sleep.

    That is so for `G(a -> F[20,30] b | G[5,9] c)`. It is not for `G(a -> F G[20,30] b)`, where any
    one of many running windows would do.
    """
    immediate = terms.immediate
    flat: set[int] = set()  # These have no until or release with a timer inside it.
    conjunctive: set[int] = set()
    for number in terms.used:
        term = terms.terms[number]
        is_repeated = term.kind in (Kind.UNTIL, Kind.RELEASE)
        if (immediate if is_repeated else flat).issuperset(term.parts):
            flat.add(number)
        # A disjunction is harmless if the step itself decides one of these operands.
        deciders = {Kind.EITHER: term.parts, Kind.UNTIL: [term.right], Kind.RELEASE: [term.left]}
        if number in flat or (
            conjunctive.issuperset(term.parts)
            and (term.kind not in deciders or not immediate.isdisjoint(deciders[term.kind]))
        ):
            conjunctive.add(number)
    return terms.root in conjunctive


class Schedule:
    """The rule holds if the awake state and all sleeping conjuncts do."""

    def __init__(self, formula: Formula) -> None:
        self._future = Future(formula)
        terms = self._future.terms
        # Until its span is over, a step can only age or decide such a timer. It starts no other.
        self._can_sleep = [
            timer.kind is Kind.DELAY or terms.immediate.issuperset(timer.parts)
            for timer in self._future.timers
        ]
        self._moves: dict[tuple[int, Letter], _Split] = {}
        self._settled: dict[Letter, list[int]] = {}
        self._most_cached = MOST_CACHED
        self.reset()

    def reset(self) -> None:
        self.verdict: bool | None = None
        self._awake = START
        self._now = 0
        # Dicts serve as ordered sets, so that the order does not depend on memory addresses.
        self._by_due: defaultdict[int, dict[_Sleeper, None]] = defaultdict(dict)
        self._by_timer: list[dict[_Sleeper, None]] = [{} for _ in self._can_sleep]
        self._strongest: dict[int, _Sleeper] = {}

    def step(self, letter: Letter) -> None:
        letter &= self._future.keys
        self._now += 1
        move = self._moves.get((self._awake, letter))
        awake, parts = move or self._move(self._awake, letter)
        woken = dict(self._by_due[self._now]) if self._now in self._by_due else {}
        for timer in self._settled[letter]:
            woken |= self._by_timer[timer]
        # Remove them all first: `_put_to_sleep` may drop a new sleeper as implied by one in
        # `_strongest`, which is right only if that one stays asleep.
        for sleeper in woken:
            self._remove(sleeper)
        for sleeper in woken:
            state = self._older(sleeper.state, self._now - 1 - sleeper.since)
            left, more = self._moves.get((state, letter)) or self._move(state, letter)
            awake = self._future.diagrams.both(awake, left)
            for part in more:
                self._put_to_sleep(part)
        for part in parts:
            self._put_to_sleep(part)
        self._awake = awake
        if awake == FALSE or (awake == TRUE and not self._by_due):
            self.verdict = awake == TRUE
        elif (woken or not move) and self._future.size > self._most_cached:
            self._forget()

    def accepts(self) -> bool:
        """Whether the rule holds if the trace ends here."""
        return all(map(self._future.accepts, self._states()))

    def _states(self) -> set[int]:
        return {self._awake, *(s.state for sleepers in self._by_due.values() for s in sleepers)}

    def _put_to_sleep(self, part: _Part) -> None:
        state, steps, timers, ageing = part
        # Of two sleepers with one state, keep the one that implies the other: the older if it is
        # "within n steps", and the younger if it is "for n steps".
        if other := self._strongest.get(state):
            if ageing is _HARDER:
                return
            self._remove(other)
        sleeper = _Sleeper(state, self._now, self._now + steps, timers)
        self._by_due[sleeper.due][sleeper] = None
        for timer in timers:
            self._by_timer[timer][sleeper] = None
        if ageing is not _UNRELATED:
            self._strongest[state] = sleeper

    def _remove(self, sleeper: _Sleeper) -> None:
        del self._by_due[sleeper.due][sleeper]
        if not self._by_due[sleeper.due]:
            del self._by_due[sleeper.due]
        for timer in sleeper.timers:
            del self._by_timer[timer][sleeper]
        self._strongest.pop(sleeper.state, None)

    def _settled_by(self, letter: Letter) -> list[int]:
        """The untils and releases that this step makes true or false, and does not just age."""
        values = self._future.values(letter)
        goes_on = {Kind.UNTIL: (TRUE, FALSE), Kind.RELEASE: (FALSE, TRUE)}
        return [
            number
            for number, timer in enumerate(self._future.timers)
            if timer.kind in goes_on
            and (values[timer.left], values[timer.right]) != goes_on[timer.kind]
        ]

    def _move(self, state: int, letter: Letter) -> _Split:
        if letter not in self._settled:
            self._settled[letter] = self._settled_by(letter)
        move = self._moves[state, letter] = self._split(self._future.step(state, letter))
        return move

    def _split(self, state: int) -> _Split:
        diagrams = self._future.diagrams
        required = diagrams.required(state)
        rest = diagrams.substitute(
            state, lambda v: TRUE if v in required else diagrams.node(v), diagrams
        )
        awake = []
        asleep = []
        for conjunct in [*map(diagrams.node, reversed(required)), rest]:
            if part := self._as_part(conjunct):
                asleep.append(part)
            else:
                awake.append(conjunct)
        return (reduce(diagrams.both, awake, TRUE) if asleep else state), asleep

    def _as_part(self, state: int) -> _Part | None:
        """None for a state that cannot sleep, or that the automaton follows more cheaply."""
        future = self._future
        ages = {divmod(variable % GROUP, AGE) for variable in future.diagrams.variables(state)}
        spans = {timer: future.timers[timer].span or 0 for _, timer in ages}
        ageings = {future.ageing[timer] for timer, span in spans.items() if span}
        long_ageings = {future.ageing[timer] for timer, span in spans.items() if span > 1}
        would_accumulate = _UNRELATED in long_ageings or len(long_ageings) > 1
        if not would_accumulate and max(spans.values(), default=0) <= WIDEST_CACHED:
            return None
        if not all(self._can_sleep[timer] for timer in spans):
            return None
        steps = min(spans[timer] - age for age, timer in ages if spans[timer])
        return _Part(state, steps, tuple(spans), ageings.pop() if len(ageings) == 1 else _UNRELATED)

    def _older(self, state: int, steps: int) -> int:
        """The state with each of its timers that has an end aged by some steps."""
        diagrams = self._future.diagrams
        timers = self._future.timers
        variable, low, high = diagrams.nodes[state]
        if (low, high) == (FALSE, TRUE):
            return diagrams.node(variable + steps * AGE)
        return diagrams.substitute(
            state, lambda v: diagrams.node(v + steps * AGE if timers[v % AGE].span else v), diagrams
        )

    def _forget(self) -> None:
        renamed = self._future.forget(self._states())
        self._awake = renamed[self._awake]
        for sleepers in self._by_due.values():
            for sleeper in sleepers:
                sleeper.state = renamed[sleeper.state]
        self._strongest = {sleeper.state: sleeper for sleeper in self._strongest.values()}
        self._moves.clear()
        self._settled.clear()
        # Renumbering visits every sleeper, so the more there are, the less often it is done.
        self._most_cached = MOST_CACHED + 2 * self._future.size + len(self._by_due)
