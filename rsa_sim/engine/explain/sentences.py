"""A reason in plain English, a few lines long whatever the size of the rule or the trace."""

import numpy as np

from rsa_sim.engine.explain.evidence import Citations
from rsa_sim.engine.explain.moments import Deadline, Moments
from rsa_sim.engine.explain.obligation_table import times
from rsa_sim.engine.explain.phrases import MOST_PARTS, Phrases, quoted
from rsa_sim.engine.measures import lapse_count
from rsa_sim.engine.steps import ENDING_LABELS
from rsa_sim.engine.truth import bits
from rsa_sim.errors import counted
from rsa_sim.logic.formula import NEXTS, NO_WINDOW, PAST, TEMPORAL, Formula, Op

_MOST_CLAUSES = 6
_WITH_OWN_CLAUSE = TEMPORAL - NEXTS - {Op.PREVIOUSLY} | {Op.IMPLIES}


def sentence(citations: Citations, moments: Moments, formula: Formula, t0: int) -> str:
    return _SentenceWriter(citations, moments, formula).say(formula, t0) + "."


class _SentenceWriter(Phrases):
    def __init__(self, citations: Citations, moments: Moments, subject: Formula) -> None:
        # Only the implication that the whole node amounts to can be called "it".
        while subject.op is Op.ALWAYS:
            subject = subject.children[0]
        self._subject = subject
        super().__init__(citations, moments)
        self._clauses_left = _MOST_CLAUSES

    def say(self, formula: Formula, t0: int) -> str:
        leaves = self._leaves(formula, t0, _has_own_clause)
        # Plain facts about one step make one clause.
        clauses: dict[tuple[int, Formula | None], list[Formula]] = {}
        for leaf, t in leaves:
            clauses.setdefault((t, leaf if leaf.temporal else None), []).append(leaf)
        stretches: list[tuple[Formula | None, list[Formula], range]] = []
        for (t, temporal), parts in sorted(clauses.items(), key=lambda c: self._is_idle(c[0][1])):
            if not temporal and stretches and self._continues(*stretches[-1][1:], parts, t):
                stretches[-1] = (None, parts, range(stretches[-1][2].start, t + 1))
            else:
                stretches.append((temporal, parts, range(t, t + 1)))
        said = [
            self._temporal(temporal, steps[0]) if temporal else self._facts(parts, steps)
            for temporal, parts, steps in stretches[:MOST_PARTS]
        ]
        if more := len(stretches) - len(said):
            said.append(f"and so on for {counted(more, 'more part')}")
        return "; ".join(said)

    def _continues(self, before: list[Formula], steps: range, parts: list[Formula], t: int) -> bool:
        """Whether the facts at `t` are those of the steps just before it."""
        holds = self._evaluation.holds
        return (before, steps.stop) == (parts, t) and all(
            holds(part, t) == holds(part, t - 1) for part in parts
        )

    def _facts(self, parts: list[Formula], steps: range) -> str:
        if len(steps) == 1:
            return self._came(parts, steps[0])
        return " and ".join(self._stretch(part, steps) for part in parts[:MOST_PARTS])

    def _is_idle(self, formula: Formula | None) -> bool:
        """Whether it is a `G(p -> q)` that is never set off, which is the least worth telling."""
        if formula is None or formula.op is not Op.ALWAYS:
            return False
        (body,) = formula.children
        return body.op is Op.IMPLIES and not self._evaluation.bits(body.children[0])

    def _set_off(self, implication: Formula) -> str:
        duty = quoted(implication.children[1], "`")
        return "set it off" if implication is self._subject else f"set off {duty}"

    def _temporal(self, formula: Formula, t0: int) -> str:
        self._clauses_left -= 1
        if formula.op in NEXTS:
            return (
                f"the trace ended at {self._step(t0)}, "
                f"with no next step for {quoted(formula.children[0])}"
            )
        if formula.op is Op.PREVIOUSLY:
            return f"there is no step before {self._step(t0)} for {quoted(formula.children[0])}"
        if self._clauses_left < 0:
            verb = "held" if self._evaluation.holds(formula, t0) else "failed"
            return f"{quoted(formula)} {verb} from {self._step(t0)}"
        if formula.op is Op.IMPLIES:
            return self._implication(formula, t0)
        return self._until(formula, t0)

    def _implication(self, formula: Formula, t0: int) -> str:
        trigger, duty = formula.children
        set_off = self._set_off(formula)
        cites_trigger = self._citations.parts(formula, t0)[0][0] == 0
        if not self._evaluation.holds(trigger, t0):
            if cites_trigger:
                return f"nothing {set_off}: {self.say(trigger, t0)}"
        elif not trigger.temporal:
            cited = self._cited([trigger], t0)
            present, absent = (self._named(cited, t0, truth) for truth in (True, False))
            cause = " with ".join(filter(None, [present, absent and f"no {absent}"]))
            fired = f"{cause or quoted(trigger)} at {self._step(t0)} {set_off}"
            return f"{fired}{self._aside(cited, t0)}; {self.say(duty, t0)}"
        elif cites_trigger:
            return f"{self.say(trigger, t0)}, which {set_off}; {self.say(duty, t0)}"
        return self.say(duty, t0)

    def _until(self, formula: Formula, t0: int) -> str:
        holds = self._evaluation.holds(formula, t0)
        cited = self._citations.parts(formula, t0)
        parts = [(formula.children[child], steps) for child, steps in cited]
        if not parts:
            return self._out_of_reach(formula, t0)
        operand, steps = parts[-1]
        due = self._moments.deadline(formula, self._start + t0)
        if formula.op is Op.ALWAYS and holds and operand.op is Op.IMPLIES:
            return self._always_met(operand, steps)
        if not holds and formula.op in (Op.EVENTUALLY, Op.UNTIL, Op.WEAK_UNTIL):
            goal = formula.children[-1]
            if cited[0][0] == len(formula.children) - 1:
                return self._never(goal, steps) if due is None else self._late(formula, steps, due)
            missing = "had not come" if goal.op is Op.LABEL else "had not held"
            if len(parts) == 1:
                missing = f"did not count until {self._opening(formula, t0)}"
            return f"{self.say(parts[0][0], parts[0][1][0])}, and {quoted(goal)} {missing}"
        # The witness first, then what held on the way to it.
        parts.sort(key=lambda part: part[1][-1] if formula.op in PAST else -part[1][0])
        said = ", and ".join(self._stretch(*part) for part in parts)
        if formula.op in PAST and formula.window.is_timed:
            return f"{said}, looking back from {self._step(t0)}"
        return said if due is None else f"{said}, in time for {due.text}"

    def _opening(self, formula: Formula, t0: int) -> str:
        """When a future operator's window opens."""
        low = formula.window.low
        if formula.window.is_timed:
            return self._moments.later(self._start + t0, low)
        return self._step(t0 + low)

    def _out_of_reach(self, formula: Formula, t0: int) -> str:
        """For a window that has none of the trace's steps."""
        low, high = formula.window
        operand = quoted(formula.children[-1])
        times = self._evaluation.times
        is_past = formula.op in PAST
        if times and formula.window.is_timed and high is not None:
            furthest = times.microseconds[0 if is_past else -1]
            if abs(furthest - times.microseconds[t0]) > high:  # It lies in a gap between steps.
                ends = (-high, -low) if is_past else (low, high)
                first, last = (self._moments.later(self._start + t0, end) for end in ends)
                return f"{operand} counts from {first} to {last}, and no step lies in that time"
        if is_past:
            back = f"{formula.seconds.low:g} s" if formula.seconds else counted(low, "step")
            return f"{self._step(t0)} is too early to look {back} back for {operand}"
        ended = self._step(self._evaluation.length - 1)
        opening = self._opening(formula, t0)
        return f"the trace ended at {ended}, and {operand} counts only from {opening}"

    def _late(self, formula: Formula, steps: range, due: Deadline) -> str:
        """For a deadline that passed, or that the end of the trace cut off."""
        said = f"it had until {due.text}, "
        last = len(self._trace) - 1
        is_cut_off = due.step is None or due.step > self._start + last
        passed = ""
        if is_cut_off:
            said += f"but the trace ended at {self._step(last)}, "
        elif formula.window.is_timed and due.step is not None:
            passed = f"; by {self._step(due.step + 1 - self._start)} it was too late"
        goal = _without_ending(formula.children[-1])
        if goal.op is Op.NOT and goal.children[0].label:
            still = f"{'it ' * is_cut_off}was still {quoted(goal.children[0])}"
            return f"{said}and {still}{self._aside([goal.children[0]], steps[-1])}{passed}"
        return f"{said}and {self._never(goal, steps)}{passed}"

    def _always_met(self, implication: Formula, steps: range) -> str:
        trigger = implication.children[0]
        length = self._evaluation.length
        fired = bits.window(self._evaluation.bits(trigger), length, steps[0], steps[-1])
        if not fired:
            return f"nothing {self._set_off(implication)}: {self._stretch(trigger, steps)}"
        start = steps.stop - fired.bit_length()
        first = self._implication(implication, start)
        if fired.bit_count() == 1:
            return first
        name = "it" if implication is self._subject else quoted(implication.children[1], "`")
        if (count := lapse_count(fired)) == 1:
            stretch = self._steps(range(start, start + fired.bit_count()))
            return f"{name} was set off throughout {stretch}, and met; first, {first}"
        return f"{name} was set off {times(count)} and met each time; first, {first}"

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
            # After an F with no deadline, a later try has only less time.
            if rest.op is not Op.EVENTUALLY or rest.window != NO_WINDOW:
                retried = len(tries) > 1
                goal = rest
                steps = range(t, t + 1)
                break
            goal = rest.children[0]
            steps = range(t, steps.stop)
        if goal.op is Op.LABEL and len(steps) > 1:
            missing = f"{quoted(goal)} never came in {self._steps(steps)}"
            missing += self._nearest(goal, steps)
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
        span = self._steps(steps) + self._nearest(formula, steps)
        if self._evaluation.holds(formula, steps[0]):
            return f"{quoted(formula)} held throughout {span}"
        if formula.op is Op.LABEL:
            return f"there was no {quoted(formula)} in {span}"
        return f"{quoted(formula)} never held in {span}"


def _stages(goal: Formula) -> tuple[Formula, Formula] | None:
    """`key & alive` and `F door`, for `key & alive & F door`."""
    stage = None
    while goal.op is Op.AND and goal.temporal and not goal.children[0].temporal:
        first, goal = goal.children
        stage = first if stage is None else Formula(Op.AND, stage, first)
    return None if stage is None else (stage, goal)


def _without_ending(goal: Formula) -> Formula:
    """`!tilted` for `!tilted | truncated`."""
    if goal.op is Op.OR:
        for meant, ending in (goal.children, goal.children[::-1]):
            if ending.label in ENDING_LABELS:
                return meant
    return goal


def _has_own_clause(formula: Formula) -> bool:
    """Whether it gets a clause of its own, and is not replaced by the children that it cites."""
    return not formula.temporal or formula.op in _WITH_OWN_CLAUSE
