"""The signal values behind a comparison or a defined label, in words: "speed was 2.31"."""

import math

import numpy as np

from rsa_sim.engine.truth import arithmetic
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.errors import shorten
from rsa_sim.logic.expression import Comparison
from rsa_sim.logic.formula import Formula, leaves
from rsa_sim.logic.names import name_text

_MOST_NAMES = 3
_MOST_STEPS = 5_000_000  # Past this, the search for the nearest step costs more than the reason.


def readings(evaluation: Evaluation, parts: list[Formula], t: int) -> str:
    """The values that some leaves compare at a step, or "" if they compare none."""
    said: dict[str, str] = {}
    for comparison in _comparisons(evaluation, parts):
        values = {name: float(evaluation.leaves.number(name)[t]) for name in comparison.names}
        digits = _digits(comparison, values)
        for name, value in values.items():
            said.setdefault(name, f"{shorten(name_text(name), 50)} was {_text(value, digits)}")
        for side in (comparison.left, comparison.right):
            is_whole = not any(math.isnan(values[name]) for name in side.names)
            if is_whole and np.isnan(arithmetic.value_of(side, values.__getitem__)):
                said.setdefault(side.text, f"{shorten(side.text, 50)} was missing")
    told = sorted(said.values(), key=lambda text: not text.endswith("missing"))
    return " and ".join(told[:_MOST_NAMES])


def nearest_step(evaluation: Evaluation, formula: Formula, steps: range) -> int | None:
    """Where a condition came nearest to its other truth value, if it compares numbers."""
    if formula.temporal or evaluation.leaves.length > _MOST_STEPS:
        return None
    if not _comparisons(evaluation, leaves(formula)):
        return None
    distances = np.abs(evaluation.margins(formula)[steps.start : steps.stop])
    return steps[int(distances.argmin())] if np.isfinite(distances.min()) else None


def _comparisons(evaluation: Evaluation, parts: list[Formula]) -> list[Comparison]:
    """Those among some leaves, and in the definitions of the others."""
    definitions = evaluation.leaves.definitions
    trees = [definitions[name] for name in definitions.behind(part.label for part in parts)]
    inner = [leaf for tree in trees if isinstance(tree, Formula) for leaf in leaves(tree)]
    found = [leaf.comparison for leaf in (*parts, *inner) if leaf.comparison]
    return sorted(found, key=lambda comparison: not comparison.has_margin)[: 2 * _MOST_NAMES]


def _digits(comparison: Comparison, values: dict[str, float]) -> int:
    """Enough that the values shown lie in the same order: 2.0004 is not "2" beside `x < 2`."""

    def verdict(digits: int) -> list[bool]:
        shown = {name: float(f"{value:.{digits}g}") for name, value in values.items()}
        left, right = (
            arithmetic.value_of(side, shown.__getitem__)
            for side in (comparison.left, comparison.right)
        )
        return [bool(arithmetic.compare(left, relation, right)) for relation in "<>"]

    exact = verdict(17)
    return next(digits for digits in range(3, 18) if verdict(digits) == exact)


def _text(value: float, digits: int) -> str:
    if math.isnan(value):
        return "missing"
    whole_digits = len(f"{abs(value):.0f}") if abs(value) < 1e15 else 0
    return f"{value + 0.0:.{max(digits, whole_digits)}g}"
