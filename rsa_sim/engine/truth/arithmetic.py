"""The operators and functions of expressions, and comparisons. NaN stands for a missing value.

A value is one number, an array with an entry for each step, or a vector: an array with a row for
each element and a column for each step. The monitor uses the same code with one column.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.engine.truth.bits import Flags
from rsa_sim.engine.truth.program import Program
from rsa_sim.errors import RsaError, shorten
from rsa_sim.logic.expression import Expression, Operand, Operation
from rsa_sim.logic.functions import FUNCTIONS, OF_VECTORS, REMEMBERING, in_arrays, unsigned

# Gives the value of a function that looks back, from its position among the terms and its operand.
Remember = Callable[[int, Any], Any]


def _divide(dividend: Any, divisor: Any) -> Any:
    return np.divide(dividend, unsigned(divisor))


# These are exact and quick, so they replace the general power wherever they apply.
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
    result = np.where(is_missing, np.nan, in_arrays(np.power, base, exponent))
    for simple, function in _SIMPLE_POWERS.items() if np.ndim(exponent) else ():
        result = np.where(exponent == simple, function(base), result)
    return result


def _unequal(left: Any, right: Any) -> Any:
    return (left < right) | (left > right)


# By name and number of operands. With more than two, a function is applied from left to right.
_FUNCTIONS: dict[tuple[str, int], Callable[..., Any]] = {
    ("-", 1): np.negative,
    ("+", 2): np.add,
    ("-", 2): np.subtract,
    ("*", 2): np.multiply,
    ("/", 2): _divide,
    ("**", 2): _power,
    **{(name, 1): each.of_one for name, each in FUNCTIONS.items() if each.of_one},
    **{(name, 2): each.of_two for name, each in FUNCTIONS.items() if each.of_two},
}
_RELATIONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": _unequal,
}


def value_of(
    expression: Expression,
    lookup: Callable[[Operand], Any],
    remember: Remember | None = None,
) -> Any:
    """The caller sets `np.errstate`. The result may be shared: do not change it."""
    stack: list[Any] = []
    for position, term in enumerate(expression.terms):
        if type(term) is not Operation:
            stack.append(term if type(term) is float else lookup(term))  # type: ignore[arg-type]
        elif remember and term.symbol in REMEMBERING:
            stack[-1] = _remembered(term, stack[-1], partial(remember, position))
        else:
            operands = stack[-term.arity :]
            stack[-term.arity :] = [_applied(term, operands, expression.text)]
    return stack[0]


def _applied(operation: Operation, operands: list[Any], text: str) -> Any:
    symbol = operation.symbol
    if operation.arity > 1:
        if type(operands[-1]) is np.ndarray or operation.arity > 2:
            same_length(operands, text)
        return reduce(_FUNCTIONS[symbol, 2], operands)
    if symbol in OF_VECTORS and not is_vector(operands[0]):
        shown = shorten(operation.operand, 60)
        raise RsaError(
            f"`{symbol}({shown})` needs a vector, but `{shown}` has one value at each step; "
            + FUNCTIONS[symbol].if_no_vector.format(shown)
        )
    return _FUNCTIONS[symbol, 1](operands[0])


def _remembered(operation: Operation, operand: Any, remember: Callable[[Any], Any]) -> Any:
    """`remember` gives the earlier value for `prev`, `diff` and `rise`, else the result."""
    if operation.symbol in ("prev", "latest"):
        return remember(operand)
    if operation.symbol == "diff":
        return np.subtract(*same_length([operand, remember(operand)], operation.operand))
    operand = single(operand, operation.operand, is_condition=operation.symbol != "total")
    return operand * (remember(operand) != 1) if operation.symbol == "rise" else remember(operand)


def is_vector(value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim == 2


def single(value: Any, text: object, is_condition: bool = True) -> Any:
    """The value where one number is needed. A vector of one element serves."""
    if not is_vector(value):
        return value
    if len(value) == 1:
        return value[0]
    shown = shorten(str(text), 60)
    fix = f"write `all({shown})` or `any({shown})`" if is_condition else f"write `sum({shown})`"
    raise RsaError(
        f"`{shown}` is about a vector of {len(value):,} elements, but one value is needed here; "
        f"{fix}, or pick one number with an index, such as [0]"
    )


def same_length(operands: list[Any], text: object) -> list[Any]:
    """The operands, once it is checked that they can be combined element by element."""
    lengths = [len(value) for value in operands if is_vector(value) and len(value) > 1]
    if lengths and min(lengths) != max(lengths):
        raise RsaError(
            f"`{shorten(str(text), 60)}` combines vectors of {min(lengths):,} and "
            f"{max(lengths):,} elements; slice them to one length"
        )
    return operands


def compiled(expression: Expression, program: Program, place_of: Callable[[str], int]) -> int:
    """Add the calls of a plain expression to a program, and return the place of its value."""
    stack: list[int] = []
    for term in expression.terms:
        if isinstance(term, str):
            stack.append(place_of(term))
        elif not isinstance(term, Operation):
            stack.append(program.constant(np.array(term)))  # NumPy takes it faster than a float.
        elif term.arity == 1:
            stack[-1] = program.call(_FUNCTIONS[term.symbol, 1], stack[-1])
        else:
            call = partial(program.call, _FUNCTIONS[term.symbol, 2])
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
            return np.subtract(above, below)
    with np.errstate(all="ignore"):
        difference = above - below
    return np.where(np.isnan(difference), infinite(compare(left, relation, right)), difference)


def infinite(flags: Flags) -> Values:
    """The margins of something that is simply true or false."""
    return np.where(flags, np.inf, -np.inf)
