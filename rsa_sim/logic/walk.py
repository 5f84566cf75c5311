"""The walk down from a rule's root through `G` and `&`.

A rule holds exactly when each end of the walk is true at each step that it covers. Triggers,
lapses, margins and timelines all start from those ends.
"""

from typing import NamedTuple

from rsa_sim.logic.formula import Formula, Op, Window

WALKED = (Op.ALWAYS, Op.AND)
FIRST_STEP = Window(0, 0)


class End(NamedTuple):
    """`path` is its id without the rule's name, and `covers` the steps of the `G`s above it."""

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
