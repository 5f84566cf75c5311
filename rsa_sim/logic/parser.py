"""Parsing a rule's text into a formula, and diagnosing syntax errors."""

import copyreg
import re
from functools import lru_cache
from typing import Any, NamedTuple

from lark import Token, UnexpectedToken

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.builder import MisuseError, Tree, as_formula
from rsa_sim.logic.excerpt import syntax_error
from rsa_sim.logic.formula import PAST, TAKE_WINDOWS, Formula, Op, bottom_up, with_steps
from rsa_sim.logic.functions import FUNCTIONS
from rsa_sim.logic.tokens import grammar, stray, tokens

_ENDS_OPERAND = {"NAME", "NUMBER", "TRUE", "FALSE", "_CLOSE"}
_ARITHMETIC = {"RELATION", "PLUS", "MINUS", "TIMES", "OVER", "POWER", "_COMMA"}


class Parsed(NamedTuple):
    """`has_loose_always` is for text such as `G a -> b`, whose G covers less than it seems to."""

    tree: Tree
    has_loose_always: bool


def parse(text: str) -> Formula:
    """Read a rule, such as "G(speed > 2 -> F[0,10] braking)".

    A syntax error is an `RsaError` that shows the text, a caret and the cause.

    >>> print(parse("always (tilted implies eventually[0,30] not tilted)"))
    G(tilted -> F[0,30] !tilted)
    """
    try:
        return as_formula(parsed(text).tree, 0)
    except MisuseError as error:
        raise syntax_error(text, error.position, error.cause) from None


def _for_pickle(formula: Formula) -> tuple[Any, ...]:
    """A formula is stored as its text, with any steps that its seconds were turned into."""
    if formula.has_seconds and not formula.is_timed:
        parts = [part for part in bottom_up(formula) if part.seconds]
        steps = {part.seconds: part.window for part in parts}
        return with_steps, (with_steps(formula, {}, None), steps, parts[0].dt)
    return parse, (str(formula),)


copyreg.pickle(Formula, _for_pickle)


def parsed(text: str) -> Parsed:
    """Read a rule, or the arithmetic of a definition."""
    if not isinstance(text, str):
        raise RsaError(f"a rule is text, such as 'G !crash', not {brief(text)}")
    if len(text) > limits.RULE_CHARACTERS:
        raise _too_large(f"has more than {limits.RULE_CHARACTERS:,} characters")
    return _parse(str(text))


@lru_cache(maxsize=256)
def _parse(text: str) -> Parsed:
    parser = grammar().parse_interactive()
    read: list[Token] = []
    nodes = 0
    try:
        for token in tokens(text):
            nodes += token.type not in ("_OPEN", "_CLOSE", "WINDOW")
            if nodes > limits.RULE_NODES:
                raise _too_large(f"has more than {limits.RULE_NODES:,} nodes")
            parser.feed_token(token)
            read.append(token)
        tree: Tree = parser.feed_token(Token("$END", "", len(text.rstrip())))
    except UnexpectedToken as error:
        raise syntax_error(text, *_diagnose(text, read, error.token)) from None
    except MisuseError as error:
        raise syntax_error(text, error.position, error.cause) from None
    _refuse_mixed_nexts(text, read)
    if not isinstance(tree, Formula):
        return Parsed(tree, False)
    if tree.depth > limits.RULE_DEPTH:
        raise _too_large(f"nests more than {limits.RULE_DEPTH:,} deep")
    return Parsed(tree, tree.op is Op.IMPLIES and _starts_with_always(read))


def _starts_with_always(read: list[Token]) -> bool:
    """Also inside brackets that hold the whole implication."""
    opening = next(n for n, token in enumerate(read) if token.type != "_OPEN")
    depth = 0
    depths = []
    for token in read:
        depth += (token.type == "_OPEN") - (token.type == "_CLOSE")
        depths += [depth] * (token.type == "IMPLIES")
    return read[opening].type == "ALWAYS" and min(depths) == opening


def _too_large(how: str) -> RsaError:
    return RsaError(f"the rule {how}, which is the limit; split it into several rules")


def _refuse_mixed_nexts(text: str, read: list[Token]) -> None:
    nexts = {str(token): token for token in reversed(read) if token.type == "NEXT"}
    if "X" in nexts and "X[!]" in nexts:
        cause = "the rule mixes X[!] with plain X, which Spot reads as weak and we read as strong"
        raise syntax_error(text, nexts["X"].start_pos or 0, f"{cause}; write WX for weak next")


def _diagnose(text: str, read: list[Token], found: Token) -> tuple[int, str]:
    if not read and found.type == "$END":
        return found.start_pos or 0, "the rule is empty"
    if read and read[-1].type in _ENDS_OPERAND:
        return _missing_operator(read, found)
    return _missing_operand(text, read, found)


def _missing_operator(read: list[Token], found: Token) -> tuple[int, str]:
    position = found.start_pos or 0
    last = read[-1]
    if found.type == "$END":
        return _unclosed(read), "this bracket is never closed"
    if found.type == "_CLOSE":
        return position, "this bracket closes nothing"
    if found.type == "RELATION":
        return position, "comparisons do not chain; join two with &, as in `0 < x & x < 1`"
    if found.type == "_COMMA":
        kinds = [token.type for token in read[-3:]]
        if kinds[1:] == ["_OPEN", "NUMBER"] and Op.__members__.get(kinds[0]) in TAKE_WINDOWS:
            return position, "a window has square brackets and includes both ends, as in [0,30]"
        return position, stray(",", position).cause + "; a decimal mark is a point" * (
            last.type == "NUMBER"
        )
    cause = f"expected an operator between {brief(str(last))} and {brief(str(found))}"
    if last.type == "NAME" and found.type in ("NAME", "NUMBER"):
        cause += "; a label with a space in it needs quotes"
    elif last.type == "NAME" and found.type == "_OPEN":
        cause += f"; the functions are {', '.join(FUNCTIONS)}"
        cause += "; a name with brackets in it, such as a unit, needs quotes"
    elif found == "<>":
        cause += "; write != for unequal"
    return position, cause


def _missing_operand(text: str, read: list[Token], found: Token) -> tuple[int, str]:
    position = found.start_pos or 0
    last = read[-1] if read else found
    what = "the rule ends" if found.type == "$END" else f"found {brief(str(found))}"
    wanted = "a number or a name" if read and last.type in _ARITHMETIC else "a label or a formula"
    cause = f"expected {wanted}, but {what}"
    bound = re.compile(r"(<=|≤|<)\s*([0-9]{1,10})\b").match(text, position)
    if bound and Op.__members__.get(last.type) in TAKE_WINDOWS:
        cause += f"; for a deadline write {last}[0,{max(int(bound[2]) - (bound[1] == '<'), 0)}]"
    for suspect in (found, last):
        if suspect.type in Op.__members__ and suspect.isalpha():
            word = _word_ending_with(text, suspect)
            position = (suspect.start_pos or 0) if Op[suspect.type] in PAST else position
            return position, f'{cause}; if {word} is meant as a label, quote it: "{word}"'
    return position, cause


def _word_ending_with(text: str, token: Token) -> str:
    """The token's own text, or the whole chain such as GF that it ends."""
    backwards = re.match(r"[FGX]*", text[: token.start_pos][::-1][:40])
    return (backwards[0][::-1] if backwards else "") + str(token)


def _unclosed(read: list[Token]) -> int:
    opened = []
    for token in read:
        if token.type == "_OPEN":
            opened.append(token.start_pos or 0)
        elif token.type == "_CLOSE":
            opened.pop()
    return opened[-1]
