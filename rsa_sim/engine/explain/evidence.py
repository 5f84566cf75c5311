"""Which parts of a node, at which steps, its truth rests on: the reason decided first."""

from collections import defaultdict

import numpy as np

from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.earliness import BLOCK, Steps
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.logic.formula import NEXTS, UNTILS, Formula, Op, bottom_up

# The truth value of a Boolean node that one child is enough for.
_ONE_SUFFICES = {Op.AND: False, Op.OR: True, Op.IMPLIES: True}
# These are true by their last operand at one step. G, R and M are false in that way.
_SEEKS_LAST_OPERAND = (Op.EVENTUALLY, Op.UNTIL, Op.WEAK_UNTIL)


class Support:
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
            if formula.op is Op.LABEL:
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
        if formula.op in UNTILS:
            truth = self.evaluation.flags(formula)
            for value in (True, False):
                if (rows := truth[starts] == value).any():
                    spans[:, :, rows] = self._until_spans(formula, truth, value, starts[rows])
        elif formula.op in _ONE_SUFFICES:
            rows = np.flatnonzero(
                self.evaluation.flags(formula)[starts] == _ONE_SUFFICES[formula.op]
            )
            if len(rows):
                left_serves = self._left_serves(formula, starts[rows])
                spans[left_serves.astype(np.intp), 1, rows] -= 1
        return spans

    def _left_serves(self, formula: Formula, starts: Steps) -> Flags:
        scores = self.evaluation.scores
        left = scores.at(formula.children[0], starts)
        return np.equal(-left if formula.op is Op.IMPLIES else left, scores.at(formula, starts))

    def _until_spans(self, formula: Formula, truth: Flags, value: bool, starts: Steps) -> Steps:
        """One operand settles the node at a witness step; the other is cited on the way there."""
        end = self.evaluation.length
        if value == (formula.op in _SEEKS_LAST_OPERAND):
            witness = self._witness(formula, formula.children[-1], truth, starts)
            spans = [(starts, witness), (witness, witness + 1)]
        elif len(formula.children) == 2:
            witness = self._witness(formula, formula.children[0], truth, starts)
            spans = [(witness, witness + 1), (starts, witness + 1)]
        else:
            spans = [(starts, np.full_like(starts, end))]
        clipped: Steps = np.minimum(spans[-len(formula.children) :], end)
        return clipped

    def _witness(self, formula: Formula, operand: Formula, truth: Flags, starts: Steps) -> Steps:
        """The first step at which the operand settles the node as early as any could."""
        evaluation = self.evaluation
        settles = evaluation.flags(operand) == truth
        if settles[starts[0] :].any() and any(child.temporal for child in formula.children):
            whole = evaluation.scores.whole
            settles &= np.abs(whole(operand)) >= np.abs(whole(formula))
        steps = np.append(np.flatnonzero(settles), evaluation.length)
        return steps[np.searchsorted(steps, starts)]

    def _runs(self, label: Formula, steps: Steps) -> list[tuple[str, range, bool]]:
        present = self.evaluation.flags(label)[steps]
        firsts = np.flatnonzero(np.append(True, (np.diff(steps) > 1) | np.diff(present)))
        lasts = np.append(firsts[1:], len(steps)) - 1
        steps = steps + self.evaluation.trace.start
        runs = zip(
            steps[firsts].tolist(), steps[lasts].tolist(), present[firsts].tolist(), strict=True
        )
        return [(label.label, range(first, last + 1), there) for first, last, there in runs]


def covered(firsts: Steps, stops: Steps) -> Steps:
    """The union of half-open ranges, as ascending steps."""
    low = int(firsts.min())
    size = int(stops.max()) - low + 1
    edges = np.bincount(firsts - low, minlength=size) - np.bincount(stops - low, minlength=size)
    return np.flatnonzero(np.cumsum(edges)) + low
