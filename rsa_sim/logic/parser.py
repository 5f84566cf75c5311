"""From text to a formula, or to an error that says what is wrong."""

import re
from functools import lru_cache

from lark import Token, UnexpectedToken

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.logic.tokens import grammar, syntax_error, tokens

_ENDS_OPERAND = {"WORD", "QUOTED", "TRUE", "FALSE", "_CLOSE"}


def parse(text: str) -> Formula:
    """Read a rule. A syntax error is an `RsaError` with the text, a caret and the cause."""
    if not isinstance(text, str):
        raise RsaError(f"a rule is text, such as 'G !crash', not {brief(text)}")
    if len(text) > limits.RULE_CHARACTERS:
        raise _too_large(f"has more than {limits.RULE_CHARACTERS:,} characters")
    return _parse(str(text))


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    parser = grammar().parse_interactive()
    read: list[Token] = []
    nodes = 0
    try:
        for token in tokens(text):
            nodes += token.type not in ("_OPEN", "_CLOSE")
            if nodes > limits.RULE_NODES:
                raise _too_large(f"has more than {limits.RULE_NODES:,} nodes")
            parser.feed_token(token)
            read.append(token)
        formula: Formula = parser.feed_token(Token("$END", "", len(text.rstrip())))
    except UnexpectedToken as error:
        raise syntax_error(text, *_diagnose(text, read, error.token)) from None
    _refuse_mixed_nexts(text, read)
    if formula.depth > limits.RULE_DEPTH:
        raise _too_large(f"nests more than {limits.RULE_DEPTH:,} deep")
    return formula


def _too_large(how: str) -> RsaError:
    return RsaError(f"the rule {how}, which is the limit; split it into several rules")


def _refuse_mixed_nexts(text: str, read: list[Token]) -> None:
    nexts = {str(token): token for token in reversed(read) if token.type == "NEXT"}
    if "X" in nexts and "X[!]" in nexts:
        cause = "the rule mixes X[!] with plain X, which Spot reads as weak and we read as strong"
        raise syntax_error(text, nexts["X"].start_pos or 0, f"{cause}; write WX for weak next")


def _diagnose(text: str, read: list[Token], found: Token) -> tuple[int, str]:
    position, at_end = found.start_pos or 0, found.type == "$END"
    if not read and at_end:
        return position, "the rule is empty"
    if read and read[-1].type in _ENDS_OPERAND:
        if at_end:
            return _unclosed(read), "this bracket is never closed"
        if found.type == "_CLOSE":
            return position, "this bracket closes nothing"
        cause = f"expected an operator between {brief(str(read[-1]))} and {brief(str(found))}"
        if read[-1].type == found.type == "WORD":
            cause += "; a label with a space in it needs quotes"
        return position, cause
    what = "the rule ends" if at_end else f"found {brief(str(found))}"
    cause = f"expected a label or a formula, but {what}"
    for suspect in (found, *read[-1:]):
        if suspect.type in Op.__members__ and suspect.isalpha():
            word = _word_ending_with(text, suspect)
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
