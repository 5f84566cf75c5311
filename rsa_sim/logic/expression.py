"""Arithmetic expressions over signals, and comparisons of two of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rsa_sim.logic.formula import Formula, leaves
from rsa_sim.logic.functions import FUNCTIONS, OF_VECTORS, REMEMBERING
from rsa_sim.logic.names import name_text

SUMMING = frozenset({"total", "count"})
_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}

Operand = str | Formula  # A name, or a condition that a function takes.


class Operation(NamedTuple):
    """An operator or a function, applied to the last `arity` values.

    A function also has its n as `steps`, or 0, and the text of its first operand for messages.
    """

    symbol: str
    arity: int
    steps: int = 0
    operand: str = ""

    @property
    def takes_vector(self) -> bool:
        return self.arity == 1 and self.symbol in OF_VECTORS

    @property
    def is_plain(self) -> bool:
        """Whether it works on single numbers, at one step."""
        return not self.takes_vector and self.symbol not in REMEMBERING


class Expression(NamedTuple):
    """`terms` are numbers, operands and operations in postfix order, so nothing recurses."""

    text: str
    terms: tuple[float | Operand | Operation, ...]
    binding: int = _ATOM

    @property
    def operands(self) -> list[Operand]:
        return list(dict.fromkeys(t for t in self.terms if isinstance(t, str | Formula)))

    @property
    def names(self) -> list[str]:
        """Those outside its conditions."""
        return [operand for operand in self.operands if isinstance(operand, str)]

    @property
    def is_plain(self) -> bool:
        return all(term.is_plain for term in self.terms if isinstance(term, Operation))

    def __str__(self) -> str:
        return self.text


class Comparison(NamedTuple):
    """A leaf such as `all(c)` is held as `all(c) == 1`, with "all" as its `function`."""

    left: Expression
    relation: str
    right: Expression
    function: str = ""

    @property
    def text(self) -> str:
        return self.left.text if self.function else f"{self.left} {self.relation} {self.right}"

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.left.names + self.right.names))

    @property
    def conditions(self) -> list[Formula]:
        """Those that its functions take."""
        return [term for term in self.left.terms + self.right.terms if isinstance(term, Formula)]

    @property
    def has_margin(self) -> bool:
        return self.relation not in ("==", "!=")

    def __str__(self) -> str:
        return self.text


def nested_leaves(tree: Formula | Expression) -> list[Formula]:
    """Each distinct label and comparison, including those inside functions such as `count`."""
    found: dict[Formula, None] = {}
    pending = [tree] if isinstance(tree, Formula) else tree.operands
    for condition in pending:
        for leaf in leaves(condition) if isinstance(condition, Formula) else ():
            if leaf.comparison and leaf not in found:
                pending += leaf.comparison.conditions
            found[leaf] = None
    return list(found)


def expressions_in(*trees: Formula | Expression) -> list[Expression]:
    """The sides of the trees' comparisons, nested ones too, and the trees that are expressions."""
    compared = [leaf.comparison for tree in trees for leaf in nested_leaves(tree)]
    sides = [side for each in compared if each for side in (each.left, each.right)]
    return sides + [tree for tree in trees if isinstance(tree, Expression)]


def reach_of(terms: Iterable[object], of_operand: Callable[[Operand], int]) -> int:
    """How many steps the `prev` and `diff` in the last operand among some terms look back."""
    stack: list[int] = []
    for term in terms:
        if not isinstance(term, Operation):
            stack.append(of_operand(term) if isinstance(term, str | Formula) else 0)
        elif term.symbol in ("prev", "diff"):
            stack[-1] += term.steps or 1
        else:
            stack[-term.arity :] = [0 if term.symbol in SUMMING else max(stack[-term.arity :])]
    return stack[-1]


def pieces(
    expression: Expression, is_whole: Callable[[Operation], bool]
) -> dict[range, Expression]:
    """Its operands, and the outermost calls for which `is_whole`, by their terms' positions."""
    found: dict[range, Expression] = {}
    starts: list[int] = []
    for position, term in enumerate(expression.terms):
        if isinstance(term, str | Formula):
            piece = named(term) if isinstance(term, str) else of_condition(term)
            found[range(position, position + 1)] = piece
        if not isinstance(term, Operation):
            starts.append(position)
            continue
        del starts[len(starts) - term.arity + 1 :]
        if is_whole(term):
            while found and next(reversed(found)).start >= starts[-1]:
                found.popitem()
            operand = Expression(term.operand, expression.terms[starts[-1] : position])
            found[range(starts[-1], position + 1)] = call(term.symbol, [operand], term.steps)
    return found


def operands_of(expression: Expression, position: int) -> list[Expression]:
    """The operands of the operation at a position among an expression's terms."""
    stack: list[Expression] = []
    for term in expression.terms[:position]:
        if isinstance(term, str):
            stack.append(named(term))
        elif isinstance(term, Formula):
            stack.append(of_condition(term))
        elif not isinstance(term, Operation):
            stack.append(number(term))
        elif term.symbol in FUNCTIONS:
            stack[-term.arity :] = [call(term.symbol, stack[-term.arity :], term.steps)]
        elif term.arity == 1:
            stack[-1] = negative(stack[-1])
        else:
            stack[-2:] = [arithmetic(stack[-2], term.symbol, stack[-1])]
    operation = expression.terms[position]
    assert isinstance(operation, Operation)
    return stack[-operation.arity :]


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


def call(function: str, arguments: list[Expression], steps: int = 0) -> Expression:
    terms = [term for argument in arguments for term in argument.terms]
    text = f"{function}({', '.join(map(str, [*arguments, steps] if steps else arguments))})"
    return Expression(text, (*terms, Operation(function, len(arguments), steps, arguments[0].text)))


def of_condition(condition: Formula) -> Expression:
    return Expression(str(condition), (condition,))


def _at_least(binding: int, operand: Expression) -> str:
    return operand.text if operand.binding >= binding else f"({operand})"
