"""Arithmetic expressions over signals, and comparisons of two of them."""

from __future__ import annotations

from typing import NamedTuple

from rsa_sim.logic.names import name_text

FUNCTIONS = ("abs", "sqrt", "min", "max")
_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}


class Operation(NamedTuple):
    """An operator or a function, applied to the last `arity` values."""

    symbol: str
    arity: int


class Expression(NamedTuple):
    """`terms` are numbers, names and operations in postfix order, so nothing recurses."""

    text: str
    terms: tuple[float | str | Operation, ...]
    binding: int = _ATOM

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(term for term in self.terms if isinstance(term, str)))

    def __str__(self) -> str:
        return self.text


class Comparison(NamedTuple):
    left: Expression
    relation: str
    right: Expression

    @property
    def text(self) -> str:
        return f"{self.left} {self.relation} {self.right}"

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.left.names + self.right.names))

    @property
    def has_margin(self) -> bool:
        return self.relation not in ("==", "!=")


def named(name: str) -> Expression:
    return Expression(name_text(name), (name,))


def number(value: float) -> Expression:
    digits, _, exponent = repr(value).partition("e")
    return Expression(digits.removesuffix(".0") + (exponent and f"e{int(exponent)}"), (value,))


def negative(operand: Expression) -> Expression:
    terms = (*operand.terms, Operation("-", 1))
    return Expression("-" + _at_least(_SIGNED, operand), terms, _SIGNED)


def arithmetic(left: Expression, symbol: str, right: Expression) -> Expression:
    binding = _BINDING[symbol]
    # A power nests to the right and the others to the left, as in Python.
    least_left, least_right = (_ATOM, _SIGNED) if symbol == "**" else (binding, binding + 1)
    text = f"{_at_least(least_left, left)} {symbol} {_at_least(least_right, right)}"
    return Expression(text, (*left.terms, *right.terms, Operation(symbol, 2)), binding)


def call(function: str, arguments: list[Expression]) -> Expression:
    terms = [term for argument in arguments for term in argument.terms]
    text = f"{function}({', '.join(map(str, arguments))})"
    return Expression(text, (*terms, Operation(function, len(arguments))))


def _at_least(binding: int, operand: Expression) -> str:
    return operand.text if operand.binding >= binding else f"({operand})"
