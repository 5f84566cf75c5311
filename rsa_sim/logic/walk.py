"""Splitting a rule into the parts below its outer `G`s and `&`s, which are called its ends.

`G(p & G[0,5] q)` has the ends `p` and `q`. A rule holds exactly when each end is true at each
step that its `G`s cover. Triggers, lapses, margins and timelines are all computed per end.
"""

from typing import NamedTuple

from rsa_sim.logic.formula import Formula, Op, Window

WALKED = (Op.ALWAYS, Op.AND)
FIRST_STEP = Window(0, 0)


class End(NamedTuple):
    """`path` is its node id without the rule's name; it must hold at the steps it `covers`.

    Windows on uneven times do not add up. So if a `G` above it has one, `covers` is that of the
    `G`s above the first such, and `then` has the windows from there down.
    """

    path: str
    formula: Formula
    covers: Window
    then: tuple[Window, ...] = ()

    @property
    def is_trigger(self) -> bool:
        return self.formula.op is Op.IMPLIES

    @property
    def repeats(self) -> bool:
        """Whether it may apply at later steps than the first."""
        return self.covers != FIRST_STEP or bool(self.then)

    def below(self) -> list["End"]:
        """The children of a node that the walk passes, each with the steps that it covers."""
        covers = self.covers
        then = self.then
        window = self.formula.window
        if self.formula.op is Op.ALWAYS and (then or window.is_timed):
            then += (window,)
        elif self.formula.op is Op.ALWAYS:
            covers = covers.shifted_by(window)
        children = enumerate(self.formula.children, 1)
        return [End(f"{self.path}.{n}", child, covers, then) for n, child in children]


def walk(root: Formula) -> list[End]:
    """The ends, in reading order."""
    ends = []
    stack = [End("", root, FIRST_STEP)]
    while stack:
        end = stack.pop()
        if end.formula.op in WALKED:
            stack += reversed(end.below())
        else:
            ends.append(end)
    return ends
