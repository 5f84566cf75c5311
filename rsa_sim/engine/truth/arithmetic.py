"""Expressions and comparisons over whole columns. NaN stands for a missing value."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.program import Program
from rsa_sim.logic.expression import Expression, Operation

Lookup = Callable[[str], Values]

# Rows at a time, so that a deep expression needs little memory and stays in the cache.
_ROWS = 32_768


def _unsigned(value: Any) -> Any:
    """Turns -0.0 into 0.0. A column of zeros and ones is stored as a label, which has no sign."""
    return np.add(value, 0.0)


def _divide(dividend: Any, divisor: Any) -> Any:
    return np.divide(dividend, _unsigned(divisor))


# NumPy uses these for a single exponent but not for an array of them, and the bits can differ.
_SIMPLE_POWERS: dict[float, Callable[[Any], Any]] = {
    2.0: np.square,
    1.0: np.positive,
    0.5: np.sqrt,
    -1.0: partial(_divide, 1.0),
}


def _power(base: Any, exponent: Any) -> Any:
    if not np.ndim(exponent) and float(exponent) in _SIMPLE_POWERS:
        return _SIMPLE_POWERS[float(exponent)](base)
    is_missing = np.isnan(base) | np.isnan(exponent)  # NumPy gives 1 for NaN ** 0 and 1 ** NaN.
    result = np.where(is_missing, np.nan, np.power(_unsigned(base), exponent))
    for simple, function in _SIMPLE_POWERS.items() if np.ndim(exponent) else ():
        result = np.where(exponent == simple, function(base), result)
    return result


def _unequal(left: Any, right: Any) -> Any:
    return np.less(left, right) | np.greater(left, right)


_UNARY: dict[str, Callable[..., Any]] = {"-": np.negative, "abs": np.abs, "sqrt": np.sqrt}
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _divide,
    "**": _power,
    "min": np.minimum,
    "max": np.maximum,
}
_RELATIONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": _unequal,
}


def calculate(expression: Expression, lookup: Lookup, length: int) -> Values:
    """The expression's value at each step. The result may be shared: do not change it."""
    first = expression.terms[0]
    if len(expression.terms) == 1 and isinstance(first, str):
        return lookup(first)
    columns = {name: lookup(name) for name in expression.names}
    if not columns:
        return np.broadcast_to(value_of(expression, lookup), length)
    if length <= _ROWS:
        return value_of(expression, columns.__getitem__)
    values = np.empty(length)
    for start in range(0, length, _ROWS):
        rows = {name: column[start : start + _ROWS] for name, column in columns.items()}
        values[start : start + _ROWS] = value_of(expression, rows.__getitem__)
    return values


def value_of(expression: Expression, lookup: Callable[[str], Any]) -> Values:
    """For names that are arrays of one length, or single numbers."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for term in expression.terms:
            if not isinstance(term, Operation):
                stack.append(lookup(term) if isinstance(term, str) else term)
            elif term.arity == 1:
                stack[-1] = _UNARY[term.symbol](stack[-1])
            else:
                stack[-term.arity :] = [reduce(_BINARY[term.symbol], stack[-term.arity :])]
    value: Values = stack[0]
    return value


def compiled(expression: Expression, program: Program, place_of: Callable[[str], int]) -> int:
    """Add the expression's calls to a program, and return the place of its value."""
    stack: list[int] = []
    for term in expression.terms:
        if isinstance(term, str):
            stack.append(place_of(term))
        elif not isinstance(term, Operation):
            stack.append(program.constant(np.array(term)))  # NumPy takes it faster than a float.
        elif term.arity == 1:
            stack[-1] = program.call(_UNARY[term.symbol], stack[-1])
        else:
            call = partial(program.call, _BINARY[term.symbol])
            stack[-term.arity :] = [reduce(call, stack[-term.arity :])]
    return stack[0]


def compare(left: Values | float, relation: str, right: Values | float) -> Flags:
    flags: Flags = _RELATIONS[relation](left, right)
    return flags


def margins(left: Values, relation: str, right: Values, may_have_gaps: bool) -> Values:
    """How far an order comparison is from the other verdict."""
    above, below = (left, right) if ">" in relation else (right, left)
    if not may_have_gaps:
        # NumPy reports ∞ - ∞ as it goes, which spares a pass to look for it.
        with np.errstate(all="ignore", invalid="raise"), suppress(FloatingPointError):
            return above - below
    with np.errstate(all="ignore"):
        difference = above - below
    return np.where(np.isnan(difference), infinite(compare(left, relation, right)), difference)


def infinite(flags: Flags) -> Values:
    """The margins of something that is simply true or false."""
    return np.where(flags, np.inf, -np.inf)
