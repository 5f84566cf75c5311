"""A rule as a deterministic automaton, built only as far as it is used.

The live monitor, the verdict table, the run search and the probabilities all step through this.
"""

from rsa_sim.engine.live.diagrams import FALSE, TRUE
from rsa_sim.engine.live.future import START, Future
from rsa_sim.engine.live.past import Memory, Past
from rsa_sim.engine.live.terms import Letter
from rsa_sim.logic.formula import Formula, leaves


class Automaton:
    """A state is START, FALSE, TRUE, or a number for a pair: a `Future` state and a `Memory`.

    A rule with no past operator remembers nothing, and its states are those of its `Future`.
    """

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.keys: Letter = frozenset(leaf.label or leaf for leaf in leaves(formula))
        self._future = Future(formula)
        self._past = Past(formula)
        self._remembers = bool(self._past.blank)
        self._empty_caches()

    def step(self, state: int, letter: Letter) -> int:
        if not self._remembers or state in (FALSE, TRUE):
            return self._future.step(state, letter)
        key = (state, self.keys & letter)
        if key not in self._moves:
            future, memory = self._pairs[state]
            self._past.recall(memory)
            future = self._future.step(future, self._past.step(key[1]))
            self._moves[key] = self._number(future, self._past.memory)
        return self._moves[key]

    def accepts(self, state: int) -> bool:
        """Whether the rule holds if the trace ends here."""
        return self._future.accepts(self._future_state(state))

    def waiting(self, state: int) -> list[bool]:
        """For each part of the rule that looks ahead, whether the state waits for it."""
        return self._future.waiting(self._future_state(state))

    @property
    def size(self) -> int:
        """The number of entries that the caches hold."""
        return self._future.size + len(self._moves) + self._ages_kept

    @property
    def heavy_work(self) -> int:
        """A measure of the time that its slow steps have taken."""
        return self._future.heavy_work

    def forget(self, state: int) -> int:
        """Empty the caches. State numbers become invalid; returns the new number of this one."""
        future, memory = self._pairs.get(state, (state, ()))
        future = self._future.forget([future])[future]
        self._empty_caches()
        return self._number(future, memory) if memory else future

    def _empty_caches(self) -> None:
        self._pairs: dict[int, tuple[int, Memory]] = {START: (START, self._past.blank)}
        self._numbers = {self._pairs[START]: START}
        self._moves: dict[tuple[int, Letter], int] = {}
        self._ages_kept = 0

    def _future_state(self, state: int) -> int:
        return self._pairs[state][0] if state in self._pairs else state

    def _number(self, future: int, memory: Memory) -> int:
        if future in (FALSE, TRUE):
            return future
        number = self._numbers.setdefault((future, memory), TRUE + len(self._pairs))
        if number not in self._pairs:
            self._pairs[number] = future, memory
            self._ages_kept += sum(map(len, memory)) // 8  # An age takes far less memory.
        return number
