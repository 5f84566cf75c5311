"""A rule as a deterministic automaton, built only as far as it is used.

The live monitor, the verdict table, the run search and the probabilities all step through this.
"""

from rsa_sim.engine.live.diagrams import FALSE, TRUE, Diagrams
from rsa_sim.engine.live.terms import Kind, Terms
from rsa_sim.engine.steps import Labels
from rsa_sim.errors import RsaError
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.printer import abridged

START = -1


class Automaton:
    """A state is START, or a diagram over what is left for the next step.

    The diagrams are monotone, so a state is TRUE or FALSE exactly when Kleene's logic says so.
    """

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.labels = formula.labels
        self._terms = Terms(formula)
        self._pending = [self._terms.terms[number] for number in self._terms.pending]
        self._variables = {number: rank for rank, number in enumerate(self._terms.pending)}
        self._diagrams = Diagrams()
        self._moves: dict[tuple[int, Labels], int] = {}
        self._unfolded: dict[Labels, dict[int, int]] = {}

    def step(self, state: int, labels: Labels) -> int:
        if state in (FALSE, TRUE):
            return state
        key = (state, labels & self.labels)
        if key not in self._moves:
            try:
                self._moves[key] = self._progress(*key)
            except RsaError as error:
                raise RsaError(f"rule {abridged(self.formula)}: {error}") from None
        return self._moves[key]

    def accepts(self, state: int) -> bool:
        """Whether the rule holds if the trace ends here."""
        return self._diagrams.holds(state, lambda variable: self._pending[variable].flag)

    def waiting(self, state: int) -> list[bool]:
        """For each temporal part of the rule, whether the state waits for it."""
        variables = {self._diagrams.nodes[node][0] for node in self._diagrams.below(state)}
        return [variable in variables for variable in range(len(self._pending))]

    @property
    def size(self) -> int:
        """The number of entries that the caches hold."""
        unfolded = len(self._unfolded) * len(self._terms.used)
        return len(self._diagrams.nodes) + len(self._moves) + unfolded

    def forget(self, state: int) -> int:
        """Empty the caches. All states become void; the result is the new name of this one."""
        old, self._diagrams = self._diagrams, Diagrams()
        self._moves.clear()
        self._unfolded.clear()
        return (
            START if state == START else old.substitute(state, self._diagrams.node, self._diagrams)
        )

    def _progress(self, state: int, labels: Labels) -> int:
        values = self._unfolded.get(labels) or self._unfolded.setdefault(
            labels, self._unfold(labels)
        )
        if state == START:
            return values[self._terms.root]
        return self._diagrams.substitute(
            state, lambda variable: values[self._pending[variable].left], self._diagrams
        )

    def _unfold(self, labels: Labels) -> dict[int, int]:
        """What each term leaves for the next step, given this one."""
        diagrams = self._diagrams
        values: dict[int, int] = {}
        for number in self._terms.used:
            kind, left, right, flag, label = self._terms.terms[number]
            if kind is Kind.LABEL:
                values[number] = TRUE if (label in labels) == flag else FALSE
            elif kind is Kind.BOTH:
                values[number] = diagrams.both(values[left], values[right])
            elif kind is Kind.EITHER:
                values[number] = diagrams.either(values[left], values[right])
            elif kind is Kind.PENDING:
                values[number] = diagrams.node(self._variables[number])
            else:
                values[number] = TRUE if flag else FALSE
        return values


def verdict(state: int) -> bool | None:
    return state == TRUE if state in (FALSE, TRUE) else None
