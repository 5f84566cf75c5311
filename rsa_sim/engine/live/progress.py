"""Encoding a rule's automaton state as a few integers, for `MonitorRules(observe=True)`."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import compress, product

from rsa_sim import limits
from rsa_sim.engine.live.automaton import Automaton
from rsa_sim.engine.live.future import MOST_CACHED, START, verdict
from rsa_sim.engine.live.terms import Letter
from rsa_sim.errors import RsaError
from rsa_sim.logic.formula import NO_WINDOW, PAST, Formula, bottom_up
from rsa_sim.logic.printer import abridged

# Saved policies rely on the encoding, and so on these bounds.
_MOST_LEAVES = 8
_MOST_STATES = 128

Moves = dict[int, list[int]]


class Progress:
    """For a small rule, one number: its state in the smallest automaton, counted breadth first.

    For a larger rule: its verdict, whether it would hold if the trace ended now, and a bit for
    each temporal part that it waits for. Bits cannot show the time left or the past, so a rule
    with either gets the one number or is refused. `sizes` says how many values each can take.
    """

    def __init__(self, formula: Formula) -> None:
        self._automaton = automaton = Automaton(formula)
        if any(part.op in PAST or part.window != NO_WINDOW for part in bottom_up(formula)):
            self._table = _smallest_or_refused(automaton)
        else:
            is_small = len(automaton.keys) <= _MOST_LEAVES
            self._table = _smallest(automaton, _MOST_STATES) if is_small else []
        automaton.forget(START)
        self.sizes = (
            [len(self._table)] if self._table else [3, 2, *(2 for _ in automaton.waiting(0))]
        )
        self.reset()

    def reset(self) -> None:
        self._state = 0 if self._table else START

    def step(self, letter: Letter) -> list[int]:
        """The numbers after the next step."""
        automaton = self._automaton
        if self._table:
            self._state = self._table[self._state][automaton.keys & letter]
            return [self._state]
        if automaton.size > MOST_CACHED:
            self._state = automaton.forget(self._state)
        state = self._state = automaton.step(self._state, letter)
        return [
            (None, True, False).index(verdict(state)),
            automaton.accepts(state),
            *automaton.waiting(state),
        ]


def _smallest_or_refused(automaton: Automaton) -> list[dict[Letter, int]]:
    # Each state has a move for every combination of the leaves, so many leaves allow few states.
    most = min(limits.OBSERVED_STATES, limits.OBSERVED_MOVES >> len(automaton.keys))
    if most and (table := _smallest(automaton, most)):
        return table
    reason = (
        f"more than {most:,} states, which is the limit"
        if most == limits.OBSERVED_STATES
        else f"too many states for its {len(automaton.keys)} labels and comparisons"
    )
    raise RsaError(
        f"observe cannot show the progress of `{abridged(automaton.formula)}`: it has {reason}. "
        "A window takes a state for each step of its width, and twice as many for each step "
        "before it opens; narrow it, split the rule, or leave observe off"
    )


def _smallest(automaton: Automaton, most_states: int) -> list[dict[Letter, int]]:
    """The moves of the smallest equivalent automaton, or [] if there are too many states."""
    keys = sorted(automaton.keys, key=str)
    letters = [frozenset(compress(keys, flags)) for flags in product((0, 1), repeat=len(keys))]
    moves: Moves = {START: []}
    found = [START]
    for state in found:
        moves[state] = [automaton.step(state, letter) for letter in letters]
        for after in moves[state]:
            if after not in moves:
                moves[after] = []
                found.append(after)
        if len(found) > most_states or automaton.heavy_work > limits.DIAGRAM_NODES:
            return []
    block_of = _equivalent(
        moves, {s: s == START or (verdict(s), automaton.accepts(s)) for s in found}
    )
    # Blocks are numbered as they are met, so the start is 0.
    members = {block_of[state]: state for state in found}
    numbers = {block: number for number, block in enumerate(members)}
    return [
        {letter: numbers[block_of[after]] for letter, after in zip(letters, row, strict=True)}
        for row in map(moves.__getitem__, members.values())
    ]


def _equivalent(moves: Moves, outputs: dict[int, Hashable]) -> dict[int, int]:
    """Hopcroft's algorithm. States share a block if every trace leads them to equal `outputs`."""
    numbers = {output: number for number, output in enumerate(dict.fromkeys(outputs.values()))}
    block_of = {state: numbers[output] for state, output in outputs.items()}
    blocks = [{state for state in moves if block_of[state] == n} for n in numbers.values()]
    sources: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for state, row in moves.items():
        for letter, after in enumerate(row):
            sources[letter, after].append(state)
    splitters = list(range(len(blocks)))
    while splitters:
        targets = list(blocks[splitters.pop()])
        for letter in range(len(moves[START])):
            entering: defaultdict[int, set[int]] = defaultdict(set)
            for target in targets:
                for state in sources.get((letter, target), ()):
                    entering[block_of[state]].add(state)
            for block, inside in entering.items():
                if len(inside) < len(blocks[block]):
                    blocks[block] -= inside
                    smaller, blocks[block] = sorted((inside, blocks[block]), key=len)
                    block_of.update(dict.fromkeys(smaller, len(blocks)))
                    splitters.append(len(blocks))
                    blocks.append(smaller)
    return block_of
