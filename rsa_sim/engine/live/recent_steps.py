"""Following a rule with nested windows by evaluating it again on the recent steps.

An automaton for `G(G[20,100] a -> F[0,10] G[20,50] b)` has states of exponential size. Here the
steps that the windows can reach are kept as one integer per leaf, with the newest step in bit 0,
and a step costs a few shifts for each operator.

Older steps matter only through the timers that have no window. So from time to time they are
replaced by a summary: which of those timers must hold for the rule to hold.
"""

from collections.abc import Callable
from typing import assert_never

from rsa_sim.engine.live.terms import Kind, Letter, Term, Terms
from rsa_sim.engine.truth.windows import doublings
from rsa_sim.logic.formula import Formula

STEPS_PER_SUMMARY = 1024
_MOST_TRIALS_PER_SUMMARY = 64


class RecentSteps:
    """`verdict` is True, False, or None while the rule is open."""

    def __init__(self, formula: Formula) -> None:
        terms = Terms(formula)
        self._root = terms.root
        self._terms = {number: terms.terms[number] for number in terms.used}
        # How many steps ahead the windows above each term can ask for its value.
        self._reach = reach = dict.fromkeys(terms.used, 0)
        for number, term in reversed(self._terms.items()):
            for part in term.parts:
                reach[part] = max(reach[part], reach[number] + (term.span or 0))
        self._unbounded = [number for number in terms.timers if terms.terms[number].span is None]
        self.reset()

    def reset(self) -> None:
        self.verdict: bool | None = None
        self._leaves = {term.key: 0 for term in self._terms.values() if term.kind is Kind.LEAF}
        self._length = 0
        self._summarise_at = max(self._reach.values()) + 1 + STEPS_PER_SUMMARY
        # The rule holds if all the terms of one of these lists do, each `_reach` steps after the
        # oldest step that is kept.
        self._summary = [[self._root]]

    def step(self, letter: Letter) -> None:
        self._leaves = {key: bits << 1 | (key in letter) for key, bits in self._leaves.items()}
        self._length += 1
        if not self._holds(lambda _: True):
            self.verdict = False
        elif self._holds(lambda _: False):
            self.verdict = True
        elif self._length >= self._summarise_at:
            self._summarise()

    def accepts(self) -> bool:
        """Whether the rule holds if the trace ends here."""
        return self._holds(lambda timer: timer.flag)

    def _holds(
        self, at_end: Callable[[Term], bool], assumed: dict[int, tuple[int, bool]] | None = None
    ) -> bool:
        """The rule's truth, where `at_end` gives that of each timer that outlasts the steps.

        `assumed` gives some timers a value at an earlier bit instead. Their lower bits are void.
        """
        everywhere = (1 << self._length) - 1
        values: dict[int, int] = {}
        for number, term in self._terms.items():
            kind, left, right, flag, key, span = term
            match kind:
                case Kind.LEAF:
                    value = self._leaves[key] if flag else self._leaves[key] ^ everywhere
                case Kind.BOTH:
                    value = values[left] & values[right]
                case Kind.EITHER:
                    value = values[left] | values[right]
                case Kind.CONSTANT:
                    value = everywhere if flag else 0
                case Kind.DELAY:
                    steps = min(span or 0, self._length)
                    value = values[left] << steps | (at_end(term) << steps) - at_end(term)
                    value &= everywhere
                case Kind.UNTIL | Kind.RELEASE:
                    bit, last = assumed[number] if assumed and not span else (0, at_end(term))
                    # A release is a negated until of negated operands.
                    flip = everywhere if kind is Kind.RELEASE else 0
                    hold = (values[left] ^ flip) >> bit
                    goal = (values[right] ^ flip) >> bit
                    value = _until_from_next(hold, goal, last != (kind is Kind.RELEASE), span)
                    value = (value << bit & everywhere) ^ flip
                case _:
                    assert_never(kind)
            values[number] = value
        oldest = self._length - 1
        return any(
            all(values[number] >> oldest - self._reach[number] & 1 for number in needed)
            for needed in self._summary
        )

    def _summarise(self) -> None:
        """Drop the steps that no window reaches, unless their summary takes too long to find."""
        kept = max(self._reach.values()) + 1

        def holds_given(true: frozenset[int]) -> bool:
            assumed = {n: (kept - 1 - self._reach[n], n in true) for n in self._unbounded}
            return self._holds(lambda _: False, assumed)

        summary = _smallest_sets(frozenset(self._unbounded), holds_given)
        if summary is None:
            self._summarise_at *= 2
            return
        self._summary = [sorted(needed) for needed in summary]
        self._leaves = {key: bits & (1 << kept) - 1 for key, bits in self._leaves.items()}
        self._length = kept
        self._summarise_at = kept + STEPS_PER_SUMMARY


def _until_from_next(hold: int, goal: int, at_end: bool, span: int | None) -> int:
    """`X(hold U goal)`, with the goal at most `span` steps on. `at_end` is a goal past the end."""
    going = hold | goal
    value = (going + goal + at_end) ^ going ^ goal  # The carries of the sum.
    if span is None:
        return value
    near = goal << 1 | at_end
    for steps in doublings(min(span - 1, value.bit_length())):
        near |= near << steps
    return value & near


def _smallest_sets(
    items: frozenset[int], is_enough: Callable[[frozenset[int]], bool]
) -> list[frozenset[int]] | None:
    """All minimal subsets that satisfy a monotone test, or None if the search takes too long."""
    found: list[frozenset[int]] = []
    trials = [items]
    for allowed in trials:
        needed = next((known for known in found if known <= allowed), None)
        if needed is None:
            if not is_enough(allowed):
                continue
            needed = allowed
            for item in allowed:
                if is_enough(needed - {item}):
                    needed -= {item}
            found.append(needed)
        # Any other minimal subset lacks one of this one's items.
        trials += {allowed - {item} for item in needed}.difference(trials)
        if len(trials) > _MOST_TRIALS_PER_SUMMARY + len(items):
            return None
    return found
