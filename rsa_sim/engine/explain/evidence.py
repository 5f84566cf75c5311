"""Finding the subformulas and steps that explain a truth value.

Where several would do, the one that is decided earliest is cited.
"""

from collections import defaultdict

import numpy as np

from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.earliness import BLOCK, Scores, Steps
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.logic.formula import NEXTS, PAST, TEMPORAL, Formula, Op, Window, bottom_up

# The truth value of a Boolean node that one child is enough for.
_ONE_SUFFICES = {Op.AND: False, Op.OR: True, Op.IMPLIES: True}
# These are true by their last operand at one step. G, R, M and H are false in that way.
_SEEKS_LAST_OPERAND = (Op.EVENTUALLY, Op.UNTIL, Op.WEAK_UNTIL, Op.PREVIOUSLY, Op.ONCE, Op.SINCE)


class Citations:
    """For a subformula at a start step, which children at which steps explain its truth."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation = evaluation
        self._blocks: dict[tuple[Formula, int], list[list[list[int]]]] = {}

    def parts(self, formula: Formula, t0: int) -> list[tuple[int, range]]:
        """The children cited for one `t0`, by position, each with its own `t0`s."""
        if not formula.children:
            return []
        block, offset = divmod(t0, BLOCK)
        if (formula, block) not in self._blocks:
            if len(self._blocks) > 2048:
                self._blocks.clear()
            starts = np.arange(block * BLOCK, min((block + 1) * BLOCK, self.evaluation.length))
            self._blocks[formula, block] = self.spans(formula, starts).tolist()
        return [
            (child, range(firsts[offset], stops[offset]))
            for child, (firsts, stops) in enumerate(self._blocks[formula, block])
            if firsts[offset] < stops[offset]
        ]

    def cited(self, formula: Formula, starts: Steps) -> list[Steps]:
        """For each child, the steps at which any of the ascending `starts` cites it."""
        return [covered(firsts, stops) for firsts, stops in self.spans(formula, starts)]

    def evidence(self, root: Formula, t0: int) -> list[tuple[str, range, bool]]:
        wanted: dict[Formula, list[Steps]] = defaultdict(list, {root: [np.array([t0])]})
        found = []
        for formula in reversed(list(bottom_up(root))):
            if formula not in wanted:
                continue
            steps = np.concatenate(wanted.pop(formula))
            starts = covered(steps, steps + 1)
            if formula.label or formula.comparison:
                found += self._runs(formula, starts)
            for child, cited in zip(formula.children, self.cited(formula, starts), strict=True):
                if len(cited):
                    wanted[child].append(cited)
        return sorted(found, key=lambda item: (item[1].start, item[1].stop, item[0]))

    def spans(self, formula: Formula, starts: Steps) -> Steps:
        """An array [child, first or stop, start] of the half-open ranges that are cited."""
        spans = np.tile(starts, (len(formula.children), 2, 1))
        spans[:, 1] += 1
        if formula.op in NEXTS:
            return np.minimum(spans + 1, self.evaluation.length)
        if formula.op in TEMPORAL:
            truth = self.evaluation.flags(formula)[starts]
            length = self.evaluation.length
            for value in (True, False):
                if not (rows := truth == value).any():
                    continue
                if formula.op in PAST:
                    mirrored = self._until_spans(formula, value, length - 1 - starts[rows])
                    spans[:, :, rows] = length - mirrored[:, ::-1]
                else:
                    spans[:, :, rows] = self._until_spans(formula, value, starts[rows])
        elif formula.op in _ONE_SUFFICES:
            rows = np.flatnonzero(
                self.evaluation.flags(formula)[starts] == _ONE_SUFFICES[formula.op]
            )
            if len(rows):
                left_serves = self._left_serves(formula, starts[rows])
                spans[left_serves.astype(np.intp), 1, rows] -= 1
        return spans

    def _left_serves(self, formula: Formula, starts: Steps) -> Flags:
        if not formula.looks_ahead:
            left_holds = self.evaluation.flags(formula.children[0])[starts]
            return np.equal(left_holds, formula.op is Op.OR)
        scores = self.evaluation.scores
        left = scores.at(formula.children[0], starts)
        return np.equal(-left if formula.op is Op.IMPLIES else left, scores.at(formula, starts))

    def _until_spans(self, formula: Formula, value: bool, starts: Steps) -> Steps:
        """One operand settles the node at a witness step; the other is cited on the way there.

        For a past operator, steps count from the trace's end here, which makes it a future one.
        """
        end = self.evaluation.length
        first, stop = self._window(formula, starts)
        if value == (formula.op in _SEEKS_LAST_OPERAND):
            witness = self._witness(formula, formula.children[-1], value, starts, first)
            spans = [(starts, witness), (witness, witness + 1)]
        elif len(formula.children) == 2:
            witness = self._witness(formula, formula.children[0], value, starts, starts)
            # A window of steps is known to end at its last step, so nothing need hold there.
            in_time = witness < (stop if formula.window.is_timed else stop - 1)
            stop = np.maximum(np.minimum(witness + 1, stop), first)
            spans = [(witness, witness + in_time), (first, stop)]
        else:
            spans = [(first, stop)]
        clipped: Steps = np.minimum(spans[-len(formula.children) :], end)
        return clipped

    def _window(self, formula: Formula, starts: Steps) -> tuple[Steps, Steps]:
        """Its first step from each start, and the step after its last. Both may be past the end."""
        end = self.evaluation.length
        times = self.evaluation.times
        if times and formula.window.is_timed:
            return (times.mirrored if formula.op in PAST else times).ahead(formula.window, starts)
        low, high = Window(1, 1) if formula.op is Op.PREVIOUSLY else formula.window
        return starts + min(low, end), starts + (end if high is None else min(high, end)) + 1

    def _witness(
        self, formula: Formula, operand: Formula, value: bool, starts: Steps, first: Steps
    ) -> Steps:
        """The first step from `first` at which the operand settles the node as early as any."""
        evaluation = self.evaluation
        settles = evaluation.flags(operand) == value
        steps = np.flatnonzero(settles[::-1] if formula.op in PAST else settles)
        if operand.looks_ahead and len(steps):
            whole = evaluation.scores.whole
            strengths = whole(operand) if value else -whole(operand)
            return _first_reaching(strengths, first, np.abs(whole(formula)[starts]))
        found: Steps = np.append(steps, evaluation.length)[np.searchsorted(steps, first)]
        return found

    def _runs(self, label: Formula, steps: Steps) -> list[tuple[str, range, bool]]:
        present = self.evaluation.flags(label)[steps]
        firsts = np.flatnonzero(np.append(True, (np.diff(steps) > 1) | np.diff(present)))
        lasts = np.append(firsts[1:], len(steps)) - 1
        steps = steps + self.evaluation.trace.start
        runs = zip(
            steps[firsts].tolist(), steps[lasts].tolist(), present[firsts].tolist(), strict=True
        )
        name = label.label or str(label)
        return [(name, range(first, last + 1), there) for first, last, there in runs]


def covered(firsts: Steps, stops: Steps) -> Steps:
    """The union of half-open ranges, as ascending steps."""
    low = int(firsts.min())
    size = int(stops.max()) - low + 1
    edges = np.bincount(firsts - low, minlength=size) - np.bincount(stops - low, minlength=size)
    return np.flatnonzero(np.cumsum(edges)) + low


def _first_reaching(values: Scores, starts: Steps, least: Scores) -> Steps:
    """For each start, the first step from there with at least its value; else the length."""
    low = min(int(starts.min()), len(values))
    top = np.iinfo(values.dtype).max
    levels = [np.append(values[low:], np.int32(top))]  # Each has the maxima of pairs below it.
    while len(levels[-1]) > 1:
        level = levels[-1]
        levels.append(np.append(np.maximum(level[:-1:2], level[1::2]), level[len(level) & ~1 :]))
    at = np.minimum(starts, len(values)) - low
    for height in (*range(len(levels)), *reversed(range(len(levels)))):
        block = at >> height
        at = np.where(levels[height][block] < least, block + 1 << height, at)
    found: Steps = at + low
    return found
