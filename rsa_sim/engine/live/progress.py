"""A rule's progress as a few small numbers that depend on the rule alone."""

from itertools import compress, product

from rsa_sim.engine.live.automaton import START, Automaton, verdict
from rsa_sim.engine.steps import Labels
from rsa_sim.logic.formula import Formula

# Saved policies rely on the encoding, and so on these bounds.
_MOST_LABELS = 8
_MOST_STATES = 128

Moves = dict[int, list[int]]


class Progress:
    """For a small rule, one number: its state in the smallest automaton, counted breadth first.

    For a larger rule: its verdict, whether it would hold if the trace ended now, and a bit for
    each temporal part that it waits for. `sizes` says how many values each number can take.
    """

    def __init__(self, formula: Formula) -> None:
        automaton = Automaton(formula)
        self._labels = automaton.labels
        self._table = _smallest(automaton)
        self.sizes = (
            [len(self._table)] if self._table else [3, 2, *(2 for _ in automaton.waiting(0))]
        )
        self._state = 0

    def reset(self) -> None:
        self._state = 0

    def step(self, labels: Labels, automaton: Automaton, state: int) -> list[int]:
        """The numbers after a step, which took a monitor's `automaton` to `state`."""
        if self._table:
            self._state = self._table[self._state][labels & self._labels]
            return [self._state]
        return [
            (None, True, False).index(verdict(state)),
            automaton.accepts(state),
            *automaton.waiting(state),
        ]


def _smallest(automaton: Automaton) -> list[dict[Labels, int]]:
    """The moves of the smallest equivalent automaton, or [] if the rule is not small."""
    names = sorted(automaton.labels)
    if len(names) > _MOST_LABELS:
        return []
    letters = [frozenset(compress(names, flags)) for flags in product((0, 1), repeat=len(names))]
    moves: Moves = {}
    found = [START]
    for state in found:
        moves[state] = [automaton.step(state, letter) for letter in letters]
        found += [after for after in dict.fromkeys(moves[state]) if after not in found]
        if len(found) > _MOST_STATES:
            return []
    # Moore's refinement. Classes are numbered as they are met, so the start is 0.
    keys: list[object] = [
        state == START or (verdict(state), automaton.accepts(state)) for state in found
    ]
    count = 0
    while True:
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        classes = {state: numbers[key] for state, key in zip(found, keys, strict=True)}
        if len(numbers) == count:
            rows = {classes[state]: [classes[after] for after in moves[state]] for state in found}
            return [dict(zip(letters, row, strict=True)) for row in rows.values()]
        count = len(numbers)
        keys = [(classes[state], *(classes[after] for after in moves[state])) for state in found]
