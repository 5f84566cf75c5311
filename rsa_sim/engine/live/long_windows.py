"""Recognising and following rules whose windows would give an automaton too many states."""

from collections import defaultdict

from rsa_sim.engine.live.past import Past
from rsa_sim.engine.live.recent_steps import RecentSteps
from rsa_sim.engine.live.schedule import WIDEST_CACHED, Schedule, can_schedule
from rsa_sim.engine.live.terms import Kind, Letter, Terms
from rsa_sim.engine.truth.bits import Bits, Bounds
from rsa_sim.engine.truth.operators import evaluate_in_order, kept_order
from rsa_sim.logic.formula import FUTURE, NO_WINDOW, Formula, Op, bottom_up
from rsa_sim.logic.walk import walk

# A window that opens after n steps needs 2 ** n states, and the states of two windows multiply.
_LATEST_OPENING = 3
_WIDEST_TOGETHER = 8
# Found by timing random rules. One wide window is cheap, so its width counts only up to a point.
_WIDEST_COUNTED = 64
_MOST_COMBINATIONS = 1024
# A verdict as two bits: whether it surely holds, and whether it may. It is given every leaf.
_KLEENE = Bounds(Bits(1, NotImplemented))


def is_wide(formula: Formula) -> bool:
    """Whether its windows are too long, late or nested for an automaton."""
    if any(
        max(part.window.low, part.window.high or 0) > WIDEST_CACHED for part in _innermost(formula)
    ):
        return True
    # The root is evaluated only from the first step, so its own window runs only once.
    if any(p.window.low > _LATEST_OPENING for p in bottom_up(formula) if p is not formula):
        return True
    return _has_large_states(formula) or any(
        sum(p.op in FUTURE and (p.window.high or 0) > _WIDEST_TOGETHER for p in _innermost(end)) > 1
        for _, end, _, _ in walk(formula)
    )


def _has_large_states(formula: Formula) -> bool:
    """Whether its windows combine in so many ways that one step of an automaton may be slow."""
    if all(part.window == NO_WINDOW for part in bottom_up(formula)):
        return False
    terms = Terms(formula)
    combinations: defaultdict[int, int] = defaultdict(lambda: 1)
    for number in terms.timers:
        timer = terms.terms[number]
        span = min(timer.span or 0, _WIDEST_COUNTED)
        factor = 2**span if timer.kind is Kind.DELAY else span + 1
        combinations[terms.places[number].conjunct] *= factor
    return max(combinations.values(), default=0) > _MOST_COMBINATIONS and not can_schedule(terms)


def _innermost(formula: Formula) -> list[Formula]:
    """The parts with nothing below them that looks ahead."""
    return [part for part in bottom_up(formula) if not any(c.looks_ahead for c in part.children)]


class LongWindowRule:
    """Follows each outermost future operator on its own, and combines their verdicts."""

    def __init__(self, formula: Formula) -> None:
        self._past = Past(formula)
        self._parts: list[tuple[Formula, Schedule | RecentSteps, bool]] = []
        self._formula = formula
        for part in bottom_up(formula, _is_outermost):
            if _is_outermost(part):
                # Any one of the windows of `F G[5,9] a` would do, but its negation needs them all.
                negation = Formula(Op.NOT, part)
                negated = not can_schedule(Terms(part)) and can_schedule(Terms(negation))
                followed = negation if negated else part
                follower = RecentSteps if _has_large_states(followed) else Schedule
                self._parts.append((part, follower(followed), negated))
        self.reset()

    def reset(self) -> None:
        self._past.recall(self._past.blank)
        for _, follower, _ in self._parts:
            follower.reset()
        self._open = [follower for _, follower, _ in self._parts]
        self.verdict: bool | None = None

    def step(self, letter: Letter) -> bool:
        """Read the next step, and say whether it broke the rule."""
        if self.verdict is not None:
            return False
        if self._past.blank:
            letter = self._past.step(letter)
        any_decided = False
        for follower in self._open:
            follower.step(letter)
            any_decided |= follower.verdict is not None
        if any_decided:
            self._open = [follower for follower in self._open if follower.verdict is None]
            self.verdict = self._joined([follower.verdict for _, follower, _ in self._parts])
        return self.verdict is False

    def accepts(self) -> bool:
        """Whether the rule holds if the trace ends here."""
        return bool(self._joined([follower.accepts() for _, follower, _ in self._parts]))

    def _joined(self, verdicts: list[bool | None]) -> bool | None:
        """The rule's verdict from those of its parts. None is open."""
        known: dict[Formula, tuple[int, int]] = {}
        for (part, _, negated), holds in zip(self._parts, verdicts, strict=True):
            known[part] = (0, 1) if holds is None else _KLEENE.constant(holds != negated)
        evaluate_in_order(_KLEENE, kept_order(self._formula, _is_outermost), known)
        surely, maybe = known[self._formula]
        return bool(surely) if surely == maybe else None


def _is_outermost(formula: Formula) -> bool:
    return formula.op in FUTURE or not formula.looks_ahead
