"""`Reason`, the public explanation of one subformula's truth from one start step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from rsa_sim.engine.explain.evidence import Citations
from rsa_sim.engine.explain.gaps import Gap, gap_behind, unsure_sentence
from rsa_sim.engine.explain.moments import Moments
from rsa_sim.engine.explain.sentences import sentence
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.lazy import LazySequence
from rsa_sim.engine.truth.evaluation import Evaluation

if TYPE_CHECKING:
    from rsa_sim.engine.node import Node

_LONG = 100_000


class Reason:
    """Why `node` is true or false at `t0`. `str` gives it in English, `parts` as a tree."""

    def __init__(self, node: Node, t0: int) -> None:
        self.node = node
        self.t0 = t0
        self._start = findings_of(node).trace.start

    @property
    def _moments(self) -> Moments:
        findings = findings_of(self.node)
        rule = findings.rules.formulas[self.node.id.partition(".")[0]]
        return Moments(findings.trace, rule.has_seconds)

    @cached_property
    def _citations(self) -> Citations:
        """Nothing after the decided step is cited, so most of a long trace can go unread."""
        whole = findings_of(self.node).citations
        if whole.evaluation.length > _LONG and (decided := self.decided) is not None:
            needed = max(_LONG, 2 * (decided - self._start + 1))
            if 2 * needed < whole.evaluation.length:
                return Citations(Evaluation(whole.evaluation.leaves, needed))
        return whole

    @property
    def holds(self) -> bool:
        return self.node.holds_at(self.t0)

    @property
    def decided(self) -> int | None:
        return self.node.decided(t0=self.t0)

    @property
    def evidence(self) -> list[tuple[str, range, bool]]:
        """(label or comparison, steps, whether it is true there).

        Any equally long trace that agrees with these gives the node the same truth.
        """
        return self._citations.evidence(self.node.formula, self.t0 - self._start)

    @property
    def parts(self) -> Sequence[Reason]:
        """The reasons of the children that this one rests on, built when they are read."""
        cited = self._citations.parts(self.node.formula, self.t0 - self._start)
        shift = self._start
        return _Parts(
            [(self.node.children[c], range(t.start + shift, t.stop + shift)) for c, t in cited]
        )

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        return sentence(self._citations, self._moments, self.node.formula, self.t0 - self._start)

    def __repr__(self) -> str:
        return f"<Reason for {self.node.id} at t0={self.t0}: {self}>"


class UnsureReason(Reason):
    """Why a rule is unsure. Its evidence is the leaf that could not be checked."""

    def __init__(self, rule: Node) -> None:
        super().__init__(rule, findings_of(rule).trace.start)
        look = findings_of(rule).second_look(rule.id)
        assert look
        self._look = look

    @cached_property
    def _gap(self) -> Gap:
        return gap_behind(self._look)

    @property
    def holds(self) -> bool:
        return False

    @property
    def evidence(self) -> list[tuple[str, range, bool]]:
        leaf = self._gap.leaf
        step = self._start + self._gap.step
        truth = self._look.evaluation.holds(leaf, self._gap.step)
        return [(leaf.label or str(leaf), range(step, step + 1), truth)]

    @property
    def parts(self) -> Sequence[Reason]:
        return []

    def __str__(self) -> str:
        return unsure_sentence(self._look, self._gap, self._moments)


class _Parts(LazySequence[Reason]):
    def __init__(self, spans: list[tuple[Node, range]]) -> None:
        self.spans = spans

    def __len__(self) -> int:
        return sum(len(steps) for _, steps in self.spans)

    def _slice(self, positions: slice) -> list[Reason]:
        return list(map(self._part, range(len(self))[positions]))

    def _part(self, position: int) -> Reason:
        node, steps = self.spans[0]
        if position >= len(steps):
            position -= len(steps)
            node, steps = self.spans[1]
        return Reason(node, steps[position])

    def __repr__(self) -> str:
        return f"<{len(self):,} reasons>"


def spans_of(reason: Reason) -> list[tuple[Node, range]]:
    """Each child that a reason cites, with the steps from which it does."""
    parts = reason.parts
    return parts.spans if isinstance(parts, _Parts) else []
