"""The breaches that `MonitorRules` charges for: a rule's first, or with `repeat` all of them."""

from rsa_sim.engine.live.monitor import LetterMonitor
from rsa_sim.engine.live.past import Past
from rsa_sim.engine.live.progress import Progress
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet, prepare
from rsa_sim.engine.truth.cautious_form import cautious_formulas
from rsa_sim.errors import RsaError
from rsa_sim.logic.formula import PAST, Formula, Op, bottom_up, replaced
from rsa_sim.logic.seconds import dt_of


def can_repeat(formula: Formula) -> bool:
    """Whether it has the form `G p` or `G[a,] p`."""
    return formula.op is Op.ALWAYS and formula.window.high is None


class BreachMonitor:
    """Follows all rules. With `repeat`, those that can are followed again after each breach."""

    def __init__(self, rules: RuleSet, repeat: bool) -> None:
        formulas = cautious_formulas(rules)
        self._repeating = {
            n: _RepeatingRule(f) for n, f in formulas.items() if repeat and can_repeat(f)
        }
        others = [name for name in rules.names if name not in self._repeating]
        self._once = LetterMonitor(rules.only(others)) if others else None

    def reset(self) -> None:
        for follower in (*self._repeating.values(), self._once):
            if follower:
                follower.reset()

    def step(self, letter: Letter) -> tuple[str, ...]:
        """Read the next step, and return the names of the rules that it broke."""
        broken = self._once.step(letter) if self._once else ()
        for name, rule in self._repeating.items():
            if rule.step(letter):
                broken += (name,)
        return broken

    def unfinished(self) -> list[str]:
        """The rules that fail only because the trace ends here."""
        names = [name for name, rule in self._repeating.items() if rule.is_unfinished()]
        if self._once:
            verdicts = self._once.verdicts
            names += (
                n for n, holds in self._once.finish().items() if not holds and verdicts[n] is None
            )
        return names


class RepeatingProgress:
    """The `Progress` of a rule that is followed again after each breach."""

    def __init__(self, formula: Formula) -> None:
        if any(part.op in PAST for part in bottom_up(formula)):
            raise RsaError(
                "observe cannot show a rule that repeats and has a past operator; leave observe "
                "or repeat off, or look back with prev or count"
            )
        self._progress = Progress(formula)
        self._rule = _RepeatingRule(formula)
        self._wait, self.sizes = formula.window.low, self._progress.sizes

    def reset(self) -> None:
        self._progress.reset()
        self._rule.reset()

    def step(self, letter: Letter) -> list[int]:
        numbers = self._progress.step(letter)
        if self._rule.step(letter):
            self._progress.reset()
            for _ in range(self._wait):  # After any a steps, `G[a,] p` has become `G p`.
                self._progress.step(letter)
        return numbers


class _RepeatingRule:
    """Follows `G[a,] p`, and then `G p` from the step after each breach.

    The past operators are followed apart and given to it as labels, so they keep their memory.
    """

    def __init__(self, formula: Formula) -> None:
        self._past = Past(formula)
        self._labels = {p: f"\0{n}" for n, p in enumerate(bottom_up(formula)) if p.op in PAST}
        stand_ins = {part: Formula(Op.LABEL, label=label) for part, label in self._labels.items()}
        without_past = replaced(formula, stand_ins)
        dt = dt_of(formula)
        self._first = LetterMonitor(prepare(without_past).at(dt))
        self._again = LetterMonitor(prepare(Formula(Op.ALWAYS, *without_past.children)).at(dt))
        self.reset()

    def reset(self) -> None:
        self._past.recall(self._past.blank)
        self._monitor = self._first
        self._has_just_broken = False
        self._monitor.reset()

    def step(self, letter: Letter) -> bool:
        """Read the next step, and say whether it is a breach."""
        if self._labels:
            true = self._past.step(letter)
            letter = letter.union(label for part, label in self._labels.items() if part in true)
        self._has_just_broken = bool(self._monitor.step(letter))
        if self._has_just_broken:
            self._monitor = self._again
            self._monitor.reset()
        return self._has_just_broken

    def is_unfinished(self) -> bool:
        """Whether it still waits for something, the trace having ended."""
        return not self._has_just_broken and not self._monitor.finish()["1"]
