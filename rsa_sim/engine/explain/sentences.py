"""A reason in plain English, a few lines long whatever the size of the rule or the trace."""

from collections.abc import Callable

import numpy as np

from rsa_sim.engine.explain.evidence import Support
from rsa_sim.engine.explain.obligations import steps_text
from rsa_sim.engine.truth import bits
from rsa_sim.errors import counted
from rsa_sim.logic.formula import NEXTS, UNTILS, Formula, Op
from rsa_sim.logic.printer import abridged

_MOST_CLAUSES = 6
_MOST_PARTS = 3
_MOST_LABELS = 4


def sentence(support: Support, formula: Formula, t0: int) -> str:
    return _Teller(support, formula).say(formula, t0) + "."


class _Teller:
    def __init__(self, support: Support, subject: Formula) -> None:
        # Only the implication that the whole node amounts to can be called "it".
        while subject.op is Op.ALWAYS:
            subject = subject.children[0]
        self._subject = subject
        self._support, self._evaluation = support, support.evaluation
        self._start = support.evaluation.trace.start
        self._clauses_left = _MOST_CLAUSES

    def say(self, formula: Formula, t0: int) -> str:
        leaves = self._leaves(formula, t0, _is_told_whole)
        # Plain facts about one step make one clause.
        clauses: dict[tuple[int, Formula | None], list[Formula]] = {}
        for leaf, t in leaves:
            clauses.setdefault((t, leaf if leaf.temporal else None), []).append(leaf)
        told = sorted(clauses.items(), key=lambda clause: self._is_idle(clause[0][1]))
        said = [
            self._temporal(temporal, t) if temporal else self._came(parts, t)
            for (t, temporal), parts in told[:_MOST_PARTS]
        ]
        if more := len(clauses) - len(said):
            said.append(f"and so on for {counted(more, 'more part')}")
        return "; ".join(said)

    def _is_idle(self, formula: Formula | None) -> bool:
        """Whether it is a `G(p -> q)` that is never set off, which is the least worth telling."""
        if formula is None or formula.op is not Op.ALWAYS:
            return False
        (body,) = formula.children
        return body.op is Op.IMPLIES and not self._evaluation.bits(body.children[0])

    def _set_off(self, implication: Formula) -> str:
        return (
            "set it off"
            if implication is self._subject
            else f"set off {_name(implication.children[1], '`')}"
        )

    def _leaves(
        self, formula: Formula, t0: int, is_leaf: Callable[[Formula], bool]
    ) -> list[tuple[Formula, int]]:
        leaves, stack = {}, [(formula, t0)]
        while stack:
            formula, t = stack.pop()
            if not is_leaf(formula) and (parts := self._support.parts(formula, t)):
                stack += [(formula.children[child], steps[0]) for child, steps in reversed(parts)]
            else:
                leaves[formula, t] = True
        return list(leaves)

    def _temporal(self, formula: Formula, t0: int) -> str:
        self._clauses_left -= 1
        if formula.op in NEXTS:
            return (
                f"the trace ended at {self._step(t0)}, "
                f"with no next step for {_name(formula.children[0])}"
            )
        if self._clauses_left < 0:
            verb = "held" if self._evaluation.holds(formula, t0) else "failed"
            return f"{_name(formula)} {verb} from {self._step(t0)}"
        if formula.op is Op.IMPLIES:
            return self._implication(formula, t0)
        return self._until(formula, t0)

    def _implication(self, formula: Formula, t0: int) -> str:
        trigger, duty = formula.children
        set_off = self._set_off(formula)
        cites_trigger = self._support.parts(formula, t0)[0][0] == 0
        if not self._evaluation.holds(trigger, t0):
            if cites_trigger:
                return f"nothing {set_off}: {self.say(trigger, t0)}"
            return self.say(duty, t0)
        if not trigger.temporal:
            present, absent = self._literals([trigger], t0)
            cause = " with ".join(filter(None, [present, absent and f"no {absent}"]))
            return f"{cause or _name(trigger)} at {self._step(t0)} {set_off}; {self.say(duty, t0)}"
        if cites_trigger:
            return f"{self.say(trigger, t0)}, which {set_off}; {self.say(duty, t0)}"
        return self.say(duty, t0)

    def _until(self, formula: Formula, t0: int) -> str:
        holds = self._evaluation.holds(formula, t0)
        parts = [
            (formula.children[child], steps) for child, steps in self._support.parts(formula, t0)
        ]
        operand, steps = parts[-1]
        if formula.op is Op.ALWAYS and holds and operand.op is Op.IMPLIES:
            return self._always_met(operand, steps)
        if not holds and formula.op in (Op.EVENTUALLY, Op.UNTIL, Op.WEAK_UNTIL):
            if len(parts) == 1:
                return self._never(operand, steps)
            missing = "had not come" if operand.op is Op.LABEL else "had not held"
            return f"{self.say(parts[0][0], steps[-1])}, and {_name(operand)} {missing}"
        # The witness first, then what held on the way to it.
        parts.sort(key=lambda part: -part[1][0])
        return ", and ".join(self._stretch(*part) for part in parts)

    def _always_met(self, implication: Formula, steps: range) -> str:
        trigger, length = implication.children[0], self._evaluation.length
        fired = bits.window(self._evaluation.bits(trigger), length, steps[0], length - 1)
        if not fired:
            return f"nothing {self._set_off(implication)}: {self._stretch(trigger, steps)}"
        first = self._implication(implication, length - fired.bit_length())
        if fired.bit_count() == 1:
            return first
        name = "it" if implication is self._subject else _name(implication.children[1], "`")
        return f"{name} was set off {fired.bit_count():,} times and met each time; first, {first}"

    def _never(self, goal: Formula, steps: range) -> str:
        """For a task in stages, such as `key & F door`, say how far the first try got."""
        reached: list[str] = []
        retried = False
        while (stages := _stages(goal)) and len(reached) < _MOST_CLAUSES:
            stage, rest = stages
            tries = np.flatnonzero(self._evaluation.flags(stage)[steps.start : steps.stop])
            if not len(tries):
                goal = stage
                break
            t = steps[int(tries[0])]
            reached.append(self._came([stage], t))
            if rest.op is not Op.EVENTUALLY:  # After F, a later try has only less time.
                retried, goal, steps = len(tries) > 1, rest, range(t, t + 1)
                break
            goal, steps = rest.children[0], range(t, steps.stop)
        if goal.op is Op.LABEL and len(steps) > 1:
            missing = f"{_name(goal)} never came in {self._steps(steps)}"
        else:
            missing = self._stretch(goal, steps)
        so_far = f"{' and '.join(reached)}, but " if reached else ""
        return so_far + missing + (", and later tries failed too" if retried else "")

    def _stretch(self, formula: Formula, steps: range) -> str:
        """A formula with one truth value over a range of steps."""
        if len(steps) == 1:
            return self.say(formula, steps[0])
        while formula.op is Op.NOT:
            formula = formula.children[0]
        if self._evaluation.holds(formula, steps[0]):
            return f"{_name(formula)} held throughout {self._steps(steps)}"
        if formula.op is Op.LABEL:
            return f"there was no {_name(formula)} in {self._steps(steps)}"
        return f"{_name(formula)} never held in {self._steps(steps)}"

    def _came(self, formulas: list[Formula], t: int) -> str:
        present, absent = self._literals(formulas, t)
        if present:
            return f"{present} came at {self._step(t)}" + (absent and f" without {absent}")
        if absent:
            return f"there was no {absent} at {self._step(t)}"
        value = "true" if self._evaluation.holds(formulas[0], t) else "false"
        return f"{_name(formulas[0])} is {value} on any trace"

    def _literals(self, formulas: list[Formula], t: int) -> tuple[str, str]:
        """The labels cited as present, and those cited as absent."""
        leaves = (leaf for f in formulas for leaf, _ in self._leaves(f, t, lambda _: False))
        labels = list(dict.fromkeys(leaf for leaf in leaves if leaf.op is Op.LABEL))
        present = [label for label in labels if self._evaluation.holds(label, t)]
        absent = [label for label in labels if not self._evaluation.holds(label, t)]
        return _joined(present, "and"), _joined(absent, "or")

    def _step(self, t: int) -> str:
        return f"step {self._start + t}"

    def _steps(self, steps: range) -> str:
        return steps_text(range(self._start + steps.start, self._start + steps.stop))


def _stages(goal: Formula) -> tuple[Formula, Formula] | None:
    """`key & alive` and `F door`, for `key & alive & F door`."""
    stage = None
    while goal.op is Op.AND and goal.temporal and not goal.children[0].temporal:
        first, goal = goal.children
        stage = first if stage is None else Formula(Op.AND, stage, first)
    return None if stage is None else (stage, goal)


def _is_told_whole(formula: Formula) -> bool:
    return not formula.temporal or formula.op in UNTILS or formula.op is Op.IMPLIES


def _name(formula: Formula, around_label: str = "") -> str:
    text = abridged(formula, 50)
    return f"`{text}`" if formula.children else around_label + text + around_label


def _joined(labels: list[Formula], word: str) -> str:
    names = [_name(label) for label in labels[:_MOST_LABELS]]
    if len(labels) > _MOST_LABELS:
        names.append(f"{len(labels) - _MOST_LABELS:,} more")
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
