"""The explanation of one node at one `t0`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, overload

from rsa_sim.engine.explain.sentences import sentence

if TYPE_CHECKING:
    from rsa_sim.engine.node import Node


class Reason:
    """Why `node` is true or false at `t0`. `str` gives it in English, `parts` as a tree."""

    def __init__(self, node: Node, t0: int) -> None:
        self.node, self.t0 = node, t0
        self._support = node._result._support
        self._start = node._result.trace.start

    @property
    def holds(self) -> bool:
        return self.node.holds_at(self.t0)

    @property
    def decided(self) -> int | None:
        return self.node.decided(t0=self.t0)

    @property
    def evidence(self) -> list[tuple[str, range, bool]]:
        """(label, steps, present). Any equally long trace that agrees gives the same truth."""
        return self._support.evidence(self.node.formula, self.t0 - self._start)

    @property
    def parts(self) -> Sequence[Reason]:
        """The reasons of the children that this one rests on, built when they are read."""
        cited = self._support.parts(self.node.formula, self.t0 - self._start)
        shift = self._start
        return _Parts(
            [(self.node.children[c], range(t.start + shift, t.stop + shift)) for c, t in cited]
        )

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        return sentence(self._support, self.node.formula, self.t0 - self._start)

    def __repr__(self) -> str:
        return f"<Reason for {self.node.id} at t0={self.t0}: {self}>"


class _Parts(Sequence[Reason]):
    def __init__(self, spans: list[tuple[Node, range]]) -> None:
        self._spans = spans

    def __len__(self) -> int:
        return sum(len(steps) for _, steps in self._spans)

    @overload
    def __getitem__(self, index: int) -> Reason: ...
    @overload
    def __getitem__(self, index: slice) -> list[Reason]: ...
    def __getitem__(self, index: int | slice) -> Reason | list[Reason]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = range(len(self))[index]
        node, steps = self._spans[0]
        if position >= len(steps):
            position -= len(steps)
            node, steps = self._spans[1]
        return Reason(node, steps[position])

    def __repr__(self) -> str:
        return f"<{len(self):,} reasons>"
