"""Labels, comparisons and steps in plain English: the phrases that a reason is made of."""

from collections.abc import Callable

from rsa_sim.engine.explain.evidence import Citations
from rsa_sim.engine.explain.moments import Moments
from rsa_sim.engine.explain.signal_values import (
    deciding_clause,
    nearest_step,
    opening_steps,
    readings,
)
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.printer import abridged

MOST_PARTS = 3
_MOST_LABELS = 4


class Phrases:
    def __init__(self, citations: Citations, moments: Moments) -> None:
        self._citations = citations
        self._evaluation = citations.evaluation
        self._moments = moments
        self._trace = citations.evaluation.trace
        self._start = self._trace.start

    def _leaves(
        self, formula: Formula, t0: int, is_leaf: Callable[[Formula], bool]
    ) -> list[tuple[Formula, int]]:
        leaves = {}
        stack = [(formula, t0)]
        while stack:
            formula, t = stack.pop()
            if not is_leaf(formula) and (parts := self._citations.parts(formula, t)):
                stack += [(formula.children[child], steps[0]) for child, steps in reversed(parts)]
            else:
                leaves[formula, t] = True
        return list(leaves)

    def _came(self, formulas: list[Formula], t: int) -> str:
        cited = self._cited(formulas, t)
        at = f"at {self._step(t)}"
        holds = self._evaluation.holds
        labels = [leaf for leaf in cited if leaf.label]
        present = self._named(labels, t, True)
        absent = self._named(labels, t, False)
        said = []
        if present:
            came = [label for label in labels if holds(label, t)]
            verb = "came" if len(came) == 1 and not (t and holds(came[0], t - 1)) else "held"
            said.append(f"{present} {verb} {at}" + (absent and f" without {absent}"))
        elif absent:
            said.append(f"there was no {absent} {at}")
        said = [text + self._aside(labels, t) for text in said]
        if compared := [leaf for leaf in cited if leaf.comparison][:MOST_PARTS]:
            said.append(self._comparisons(compared, t))
        value = "true" if holds(formulas[0], t) else "false"
        return ", and ".join(said) or f"{quoted(formulas[0])} is {value} on any trace"

    def _comparisons(self, leaves: list[Formula], t: int) -> str:
        """Those that failed lead, and those that held are then the circumstances."""
        failed = [leaf for leaf in leaves if not self._evaluation.holds(leaf, t)]
        verdict = self._verdict(failed or leaves, "failed" if failed else "held", t)
        values = readings(self._evaluation, failed or leaves, t)
        said = f"{values} at {self._step(t)}, so {verdict}" if values else verdict
        if not values and any(leaf.comparison and leaf.comparison.function for leaf in leaves):
            said += f" at {self._step(t)}"
        held = readings(self._evaluation, [leaf for leaf in leaves if leaf not in failed], t)
        if failed and held and held != values:
            said += f", while {held}"
        return said + self._advice_to_skip(failed or leaves, values, t)

    def _verdict(self, leaves: list[Formula], verb: str, t: int) -> str:
        """A long `all(...)` is cut short when quoted, so the clause that decided it comes first."""
        whole = _joined(leaves, "and")
        call = leaves[0].comparison
        if len(leaves) == 1 and call and call.function in ("all", "any"):
            clause = deciding_clause(self._evaluation.leaves, call, t)
            if clause is not call.conditions[0]:
                return f"{quoted(clause)} {verb}, and with it {whole}"
        return f"{whole} {verb}"

    def _cited(self, formulas: list[Formula], t: int) -> list[Formula]:
        """The labels and comparisons that some conditions rest on."""
        leaves = (leaf for f in formulas for leaf, _ in self._leaves(f, t, lambda _: False))
        return list(dict.fromkeys(leaf for leaf in leaves if leaf.label or leaf.comparison))

    def _named(self, leaves: list[Formula], t: int, truth: bool) -> str:
        chosen = [leaf for leaf in leaves if self._evaluation.holds(leaf, t) == truth]
        return _joined(chosen, "and" if truth else "or")

    def _aside(self, leaves: list[Formula], t: int) -> str:
        values = readings(self._evaluation, leaves, t)
        return values and f" ({values}){self._advice_to_skip(leaves, values, t)}"

    def _advice_to_skip(self, leaves: list[Formula], values: str, t: int) -> str:
        """For a value that is missing only because the trace has just begun."""
        count = opening_steps(self._evaluation, leaves, t) if " was missing" in values else 0
        steps = "step" if count == 1 else f"{count:,} steps"
        return f" (to leave out the first {steps}, write G[{count},])" * bool(count)

    def _nearest(self, formula: Formula, steps: range) -> str:
        """The values where a condition came nearest to changing, or else a missing one."""
        if formula.temporal:
            return ""
        t = nearest_step(self._evaluation, formula, steps)
        step = steps[-1] if t is None else t
        values = readings(self._evaluation, self._cited([formula], step), step)
        if t is None:
            return f" ({values} at {self._step(step)})" if " was missing" in values else ""
        return values and f" (at the closest, {values} at {self._step(t)})"

    def _step(self, t: int) -> str:
        return self._moments.step(self._start + t)

    def _steps(self, steps: range) -> str:
        return self._moments.steps(range(self._start + steps.start, self._start + steps.stop))


def quoted(formula: Formula, around_label: str = "") -> str:
    text = abridged(formula, 50)
    mark = "`" if formula.children or formula.comparison else around_label
    return mark + text + mark


def _joined(labels: list[Formula], word: str) -> str:
    names = [quoted(label) for label in labels[:_MOST_LABELS]]
    if len(labels) > _MOST_LABELS:
        names.append(f"{len(labels) - _MOST_LABELS:,} more")
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
