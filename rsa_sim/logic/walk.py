"""Splitting a rule into the parts below its outer `G`s and `&`s, which are called its ends.

`G(p & G[0,5] q)` has the ends `p` and `q`. A rule holds exactly when each end is true at each
step that its `G`s cover. Triggers, lapses, margins and timelines are all computed per end.
"""

from typing import NamedTuple

from rsa_sim.logic.formula import Formula, Op, Window

WALKED = (Op.ALWAYS, Op.AND)
FIRST_STEP = Window(0, 0)


class End(NamedTuple):
    """`path` is its node id without the rule's name; it must hold at the steps it `covers`."""

    path: str
    formula: Formula
    covers: Window

    @property
    def is_trigger(self) -> bool:
        return self.formula.op is Op.IMPLIES


def walk(root: Formula) -> list[End]:
    """The ends, in reading order."""
    ends, stack = [], [End("", root, FIRST_STEP)]
    while stack:
        path, formula, covers = end = stack.pop()
        if formula.op not in WALKED:
            ends.append(end)
            continue
        if formula.op is Op.ALWAYS:
            covers = covers.shifted_by(formula.window)
        below = [End(f"{path}.{n}", child, covers) for n, child in enumerate(formula.children, 1)]
        stack += reversed(below)
    return ends
