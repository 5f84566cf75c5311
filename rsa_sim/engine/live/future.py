"""The automaton for a rule's future operators. A state is what the later steps must satisfy."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import assert_never

from rsa_sim.engine.live.diagrams import AGE, FALSE, GROUP, TRUE, Ageing, Diagrams
from rsa_sim.engine.live.terms import Kind, Letter, Term, Terms
from rsa_sim.errors import RsaError
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.printer import abridged

START = -1
# A monitor empties an automaton's caches when they hold more entries, so its memory is bounded.
MOST_CACHED = 50_000
_SLOW_STEP = 3000

# Reading a member of an enum is slow, and these are read in the inner loop.
_DELAY = Kind.DELAY
_UNTIL = Kind.UNTIL
_RELEASE = Kind.RELEASE


def verdict(state: int) -> bool | None:
    return state == TRUE if state in (FALSE, TRUE) else None


class Future:
    """An automaton whose state is START, or a diagram over timers and their ages.

    The diagrams are monotone, so a state is TRUE or FALSE exactly when Kleene's logic says so.
    Parts of the rule that speak of the past are leaves here, whose truth the letter must give.
    """

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.terms = Terms(formula)
        used = [self.terms.terms[number] for number in self.terms.used]
        self.keys: Letter = frozenset(term.key for term in used if term.kind is Kind.LEAF)
        self.timers = [self.terms.terms[number] for number in self.terms.timers]
        self.ageing = [*map(_ageing, self.timers)]
        self._first_variable = _first_variables(self.terms)
        self.diagrams = Diagrams(self.ageing)
        # For each letter, what it makes of each diagram node. States share most of their nodes.
        self._moves: dict[Letter, dict[int, int]] = {}
        self._move_count = 0
        # The diagram work of the slow steps, which can take long and yet add little to `size`.
        self.heavy_work = 0
        self._unfolded: dict[Letter, dict[int, int]] = {}

    def step(self, state: int, letter: Letter) -> int:
        if state in (FALSE, TRUE):
            return state
        letter &= self.keys
        moves = self._moves.get(letter)
        if moves and state in moves:
            return moves[state]
        try:
            values = self.values(letter)
            if moves is None:
                moves = {FALSE: FALSE, TRUE: TRUE, START: values[self.terms.root]}
                self._moves[letter] = moves
            known = len(moves)
            work = self.diagrams.work
            self.diagrams.substitute(state, partial(self._advance, values), self.diagrams, moves)
        except RsaError as error:
            raise RsaError(f"rule {abridged(self.formula)}: {error}") from None
        self._move_count += 1 + (len(moves) - known) // 8  # A node's entry is small.
        if self.diagrams.work - work > _SLOW_STEP:
            self.heavy_work += self.diagrams.work - work
        return moves[state]

    def accepts(self, state: int) -> bool:
        """Whether the rule holds if the trace ends here."""
        return self.diagrams.holds(state, lambda variable: self.timers[variable % AGE].flag)

    def waiting(self, state: int) -> list[bool]:
        """For each timer, whether the state waits for it."""
        running = {variable % AGE for variable in self.diagrams.variables(state)}
        return [timer in running for timer in range(len(self.timers))]

    def values(self, letter: Letter) -> dict[int, int]:
        """For each term, the diagram that the later steps must satisfy, given this step."""
        letter &= self.keys
        return self._unfolded.get(letter) or self._unfolded.setdefault(letter, self._unfold(letter))

    @property
    def size(self) -> int:
        """The number of entries that the caches hold."""
        unfolded = len(self._unfolded) * len(self.terms.used)
        return len(self.diagrams.nodes) + self._move_count + unfolded

    def forget(self, keep: Iterable[int]) -> dict[int, int]:
        """Empty the caches. State numbers become invalid; returns new ones for those in `keep`."""
        old = self.diagrams
        self.diagrams = Diagrams(self.ageing)
        self._moves.clear()
        self._move_count = 0
        self._unfolded.clear()
        new = self.diagrams
        return {s: START if s == START else old.substitute(s, new.node, new) for s in keep}

    def _advance(self, values: dict[int, int], variable: int) -> int:
        """What a variable becomes on the step for which the terms have these values."""
        kind, left, right, _, _, span = self.timers[variable % AGE]
        if variable % GROUP // AGE + 1 == span:
            return values[left if kind is _DELAY else right]
        diagrams = self.diagrams
        older = diagrams.node(variable + AGE if span else variable)
        if kind is _UNTIL:
            return diagrams.either(values[right], diagrams.both(values[left], older))
        if kind is _RELEASE:
            return diagrams.both(values[right], diagrams.either(values[left], older))
        return older

    def _unfold(self, letter: Letter) -> dict[int, int]:
        diagrams = self.diagrams
        values: dict[int, int] = {}
        for number in self.terms.used:
            kind, left, right, flag, key, _ = self.terms.terms[number]
            match kind:
                case Kind.LEAF:
                    values[number] = TRUE if (key in letter) == flag else FALSE
                case Kind.BOTH:
                    values[number] = diagrams.both(values[left], values[right])
                case Kind.EITHER:
                    values[number] = diagrams.either(values[left], values[right])
                case Kind.DELAY | Kind.UNTIL | Kind.RELEASE:
                    values[number] = diagrams.node(self._first_variable[number])
                case Kind.CONSTANT:
                    values[number] = TRUE if flag else FALSE
                case _:
                    assert_never(kind)
        return values


def _ageing(timer: Term) -> Ageing:
    if timer.kind is _DELAY or timer.span is None:
        return Ageing.UNRELATED
    return Ageing.HARDER if timer.kind is _UNTIL else Ageing.EASIER


def _first_variables(terms: Terms) -> dict[int, int]:
    """The variable of age 0 for each timer, by its term's number. This sets the variable order."""
    groups = dict(zip(terms.timers, range(len(terms.timers)), strict=True))
    windows = defaultdict(list)
    delays = defaultdict(list)
    for number in terms.timers:
        term = terms.terms[number]
        conjunct = terms.places[number].conjunct
        if term.kind is not _DELAY and term.span:
            windows[conjunct].append(number)
        elif term.span not in (None, 1):
            delays[conjunct].append(number)
    # Order inner windows before outer ones: a step is then linear in their width, not quadratic.
    for numbers in windows.values():
        groups |= zip(numbers, [groups[number] for number in reversed(numbers)], strict=True)
    # One conjunct's long delays share a group, so those of one age are adjacent.
    for numbers in delays.values():
        groups |= dict.fromkeys(numbers, groups[numbers[0]])
    return {number: groups[number] * GROUP + timer for timer, number in enumerate(terms.timers)}
