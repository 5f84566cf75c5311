"""The parser's callbacks, which build formulas and expressions without recursion."""

import math
from typing import Any

from lark import Token, Transformer

from rsa_sim import limits
from rsa_sim.logic import expression
from rsa_sim.logic.expression import Comparison, Expression
from rsa_sim.logic.formula import NO_WINDOW, PAST, Formula, Op, Seconds, leaves
from rsa_sim.logic.functions import FUNCTIONS

Tree = Formula | Expression
_RELATIONS = {"≤": "<=", "≥": ">=", "≠": "!="}
_ARGUMENTS = {
    "x": "one number",
    "y, x": "two numbers, y and x",
    "x, y": "two numbers: x, and what to use where x is missing",
    "x, n": "one number, and may take a number of steps",
    "condition": "one condition",
    "condition, n": "one condition, and may take a number of steps",
}


class MisuseError(Exception):
    """A syntax error with its position, to which the parser adds an excerpt of the rule."""

    def __init__(self, position: int | None, cause: str) -> None:
        self.position = position or 0
        self.cause = cause


class Builder(Transformer[Token, Tree]):
    """A name is built as a label, and becomes a number where arithmetic takes it."""

    def binary(self, parts: list[Any]) -> Formula:
        left, operator, *window, right = parts
        return _formula(operator, window, left, right)

    def unary(self, parts: list[Any]) -> Formula:
        operator, *window, operand = parts
        return _formula(operator, window, operand)

    def constant(self, parts: tuple[Token]) -> Formula:
        return Formula(Op[parts[0].type])

    def name(self, parts: tuple[Token]) -> Formula:
        return Formula(Op.LABEL, label=str(parts[0]))

    def number(self, parts: tuple[Token]) -> Expression:
        if math.isinf(value := float(parts[0])):
            raise MisuseError(parts[0].start_pos, "this number is too large for a 64-bit float")
        return expression.number(value)

    def comparison(self, parts: tuple[Tree, Token, Tree]) -> Formula:
        left, right = _numbers(parts[1], parts[0], parts[2])
        relation = _RELATIONS.get(parts[1], str(parts[1]))
        return Formula(Op.COMPARISON, comparison=Comparison(left, relation, right))

    def arithmetic(self, parts: tuple[Tree, Token, Tree]) -> Expression:
        left, right = _numbers(parts[1], parts[0], parts[2])
        return expression.arithmetic(left, str(parts[1]), right)

    def negative(self, parts: tuple[Token, Tree]) -> Expression:
        return expression.negative(*_numbers(*parts))

    def call(self, parts: list[Any]) -> Tree:
        function, *arguments = parts
        name = str(function)
        takes = FUNCTIONS[name].takes.split(", ")
        steps = _steps(function, arguments.pop()) if takes[-1] == "n" and arguments[1:] else 0
        if takes[-1] != "..." and len(arguments) != len(takes) - (takes[-1] == "n"):
            raise MisuseError(function.start_pos, f"{name} takes {_ARGUMENTS[', '.join(takes)]}")
        if takes[0] != "condition":
            return expression.call(name, _numbers(function, *arguments), steps)
        called = expression.call(name, [_condition(function, arguments[0])], steps)
        if name == "count":
            return called
        comparison = Comparison(called, "==", expression.number(1.0), name)
        return Formula(Op.COMPARISON, comparison=comparison)


def _steps(function: Token, given: Tree) -> int:
    terms = given.terms if isinstance(given, Expression) else ()
    steps = terms[0] if len(terms) == 1 and isinstance(terms[0], float) else 0
    if steps % 1 or not 1 <= steps <= limits.WINDOW_STEPS:
        raise MisuseError(
            function.start_pos,
            f"the n in {function}(x, n) is a whole number of steps from 1 to "
            f"{limits.WINDOW_STEPS:,}, written out, as in {function}(x, 10)",
        )
    return int(steps)


def _condition(function: Token, given: Tree) -> Expression:
    condition = as_formula(given, function.start_pos)
    if condition.temporal:
        raise MisuseError(
            function.start_pos,
            f"{function} takes a condition on one step, with no temporal operator; "
            "put that operator outside it",
        )
    level = [condition]
    for _ in range(limits.NESTED_CONDITIONS):
        compared = {leaf.comparison for part in level for leaf in leaves(part)}
        level = [inner for each in compared if each for inner in each.conditions]
    if level:
        raise MisuseError(
            function.start_pos,
            f"conditions are nested in more than {limits.NESTED_CONDITIONS} functions, which is "
            "the limit; name some of them in definitions",
        )
    return expression.of_condition(condition)


def as_formula(tree: Tree, position: int | None) -> Formula:
    if isinstance(tree, Formula):
        return tree
    text = tree.text if len(tree.text) <= 40 else "..."
    raise MisuseError(
        position,
        f"`{text}` is a number, not a condition; compare it, as in `{text} > 0`, "
        "or if it is a label, quote the label",
    )


def _formula(operator: Token, window: list[Token], *operands: Tree) -> Formula:
    if operator == "=>" and not isinstance(operands[-1], Formula):
        raise MisuseError(operator.start_pos, "=> means implies; to compare numbers, write >=")
    children = [as_formula(operand, operator.start_pos) for operand in operands]
    op = Op[operator.type]
    if op in PAST and any(child.looks_ahead for child in children):
        raise MisuseError(
            operator.start_pos,
            f"{operator} looks back, so it cannot have a future operator inside it; "
            "move that one outside",
        )
    if window and isinstance(window[0].value, Seconds):
        return Formula(op, *children, seconds=window[0].value)
    return Formula(op, *children, window=window[0].value if window else NO_WINDOW)


def _numbers(operator: Token, *operands: Tree) -> list[Expression]:
    numbers = []
    for operand in operands:
        if isinstance(operand, Formula) and not operand.label:
            raise MisuseError(
                operator.start_pos,
                f"{operator} takes numbers, not a condition; a label counts as 0 or 1, "
                "a definition can name a condition, and count(condition) counts its steps",
            )
        numbers.append(expression.named(operand.label) if isinstance(operand, Formula) else operand)
    if sum(len(number.terms) for number in numbers) > limits.EXPRESSION_TERMS:
        raise MisuseError(
            operator.start_pos,
            f"this arithmetic has more than {limits.EXPRESSION_TERMS:,} terms, which is the limit; "
            "name parts of it in definitions",
        )
    return numbers
