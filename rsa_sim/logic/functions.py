"""The functions that a rule can call: what each takes, and its value."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """One that has neither value looks back, and `engine/truth/memory.py` computes it.

    Attributes:
        takes: Its arguments. An n is a number of steps, which may be left out.
        of_one: Its value for one operand.
        of_two: Its value for two. With more, it is applied from left to right.
        if_no_vector: If a lone operand must be a vector, the advice for one that is not.
    """

    takes: str
    of_one: Callable[[Any], Any] | None = None
    of_two: Callable[[Any, Any], Any] | None = None
    if_no_vector: str = ""


def unsigned(value: Any) -> Any:
    """Turns -0.0 into 0.0. A column of zeros and ones is stored as a label, which has no sign."""
    return np.add(value, 0.0)


def in_arrays(function: Callable[..., Any], *operands: Any) -> Any:
    """NumPy may take another route, with other last bits, for a single or a strided operand."""
    arrays = np.broadcast_arrays(*map(unsigned, operands))
    return function(*(np.append(array, 1.0) for array in arrays))[:-1].reshape(arrays[0].shape)


def _sum(vector: Any) -> Any:
    """From the first element to the last. `np.sum` chooses its order by the memory layout."""
    return np.add.accumulate(vector)[-1] if vector.shape[1] < 64 else reduce(np.add, vector)


def filled(value: Any, otherwise: Any) -> Any:
    """`otherwise` where `value` is missing."""
    return np.where(np.isnan(value), otherwise, value)[()]


_EXTREME_ADVICE = " takes a vector, or two or more numbers; for every step, write G(...)"
FUNCTIONS = {
    "abs": Function("x", np.abs),
    "sqrt": Function("x", np.sqrt),
    "sin": Function("x", partial(in_arrays, np.sin)),
    "cos": Function("x", partial(in_arrays, np.cos)),
    "exp": Function("x", partial(in_arrays, np.exp)),
    "log": Function("x", partial(in_arrays, np.log)),
    "sum": Function("x", _sum, if_no_vector="to add it up over the steps, write `total({0})`"),
    "mean": Function(
        "x",
        lambda vector: _sum(vector) / len(vector),
        if_no_vector="for its mean over the steps so far, write `total({0}) / count(true)`",
    ),
    "norm": Function(
        "x",
        lambda vector: np.sqrt(_sum(np.square(vector))),
        if_no_vector="for its size, write `abs({0})`",
    ),
    "atan2": Function("y, x", of_two=partial(in_arrays, np.arctan2)),
    "default": Function("x, y", of_two=filled),
    "latest": Function("x"),
    "min": Function("x, ...", np.minimum.reduce, np.minimum, "min" + _EXTREME_ADVICE),
    "max": Function("x, ...", np.maximum.reduce, np.maximum, "max" + _EXTREME_ADVICE),
    "prev": Function("x, n"),
    "diff": Function("x, n"),
    "total": Function("x, n"),
    "count": Function("condition, n"),
    "rise": Function("condition"),
    # A condition comes as zeros and ones.
    "all": Function("condition", np.minimum.reduce, if_no_vector="for every step, write `G({0})`"),
    "any": Function("condition", np.maximum.reduce, if_no_vector="for some step, write `F({0})`"),
}
REMEMBERING = {name for name, each in FUNCTIONS.items() if not (each.of_one or each.of_two)}
OF_VECTORS = {name for name, each in FUNCTIONS.items() if each.if_no_vector}
