"""Splitting a rule's text into operators, windows, names and numbers."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from lark import Lark, Token, UnexpectedCharacters

from rsa_sim import limits
from rsa_sim.errors import brief, shorten
from rsa_sim.logic.builder import Builder, MisuseError
from rsa_sim.logic.formula import NO_WINDOW, TAKE_WINDOWS, TEMPORAL, Op, Seconds, Window
from rsa_sim.logic.functions import FUNCTIONS
from rsa_sim.logic.names import CHAIN, first_misfit, label_text, picks_of, picks_text

_WINDOW = re.compile(r"\[\s*([0-9]{1,30})\s*,\s*([0-9]{1,30})?\s*\]")
_END = r"\s*(?:([0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})\s*(m?s)?\s*)"
_SECONDS = re.compile(rf"\[{_END},(?:{_END}|\s*)\]")
_BEFORE_BRACKET = re.compile(r"\s*\(")
_INSTEAD_OF_WINDOW = {
    Op.WEAK_UNTIL: "write `(p U[a,b] q) | G[0,b] p`",
    Op.STRONG_RELEASE: "write `q U[a,b] (p & q)`",
    Op.NEXT: "write `F[n,n] p` for n steps on, or `F[a,b] p`",
    Op.WEAK_NEXT: "write `G[n,n] p` for n steps on, or `G[a,b] p`",
    Op.PREVIOUSLY: "write `O[n,n] p` for n steps back, or `O[a,b] p`",
}
_HINTS = {
    "=": "write == to compare numbers, or <-> for conditions",
    "[": "a window includes both its ends and is written [0,30], and an index [2]",
    "{": "a window is written [0,30]",
    "\u2212": "write a minus as -",
    "^": "write ** for a power",
}


@cache
def grammar() -> Lark:
    source = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(source, parser="lalr", lexer="basic", transformer=Builder())


@cache
def operators() -> re.Pattern[str]:
    terminals = [t for t in grammar().terminals if t.name in Op.__members__]
    return re.compile("|".join(f"(?P<{t.name}>{t.pattern.to_regexp()})" for t in terminals), re.A)


def tokens(text: str) -> Iterator[Token]:
    """Each is held back until the next is seen, because an index lengthens the name before it."""
    last: Token | None = None
    path: list[str] = []
    for token in _plain_tokens(text):
        if token.type in ("BRACKETS", "KEY") and last is not None and last.type == "NAME":
            path.append(_path_part(text, last, token))
            continue
        if last is not None:
            yield last.update(value=last + "".join(path)) if path else last
        last = _window(last, token) if token.type in ("BRACKETS", "KEY") else token
        path = []
    if last is not None:
        yield last.update(value=last + "".join(path)) if path else last


def _plain_tokens(text: str) -> Iterator[Token]:
    try:
        for token in grammar().lex(text):
            if token.type == "WORD":
                yield from _read_word(text, token)
            elif token.type == "QUOTED":
                if len(token) == 2:
                    raise MisuseError(token.start_pos, "a label cannot be empty")
                yield _name(token, re.sub(r"(?s)\\(.)", r"\1", token[1:-1]))
            else:
                yield token
    except UnexpectedCharacters as error:
        if error.char in "\"'":
            raise MisuseError(error.pos_in_stream, "this quote is never closed") from None
        raise stray(error.char, error.pos_in_stream) from None


def _read_word(text: str, word: Token) -> Iterator[Token]:
    position = word.start_pos or 0
    if operator := operators().fullmatch(word):
        yield word.update(type=operator.lastgroup)
    elif CHAIN.fullmatch(word):
        for link in re.finditer(r"X\[!\]|.", word):
            start = position + link.start()
            yield Token(Op(link[0][0]).name, link[0], start, end_pos=position + link.end())
    elif word in FUNCTIONS and _BEFORE_BRACKET.match(text, position + len(word)):
        yield word.update(type="FUNCTION")
    elif (misfit := first_misfit(word)) is not None:
        raise stray(word[misfit], position + misfit)
    else:
        yield _name(word, word)


def _name(token: Token, name: str) -> Token:
    return token.update("NAME", unicodedata.normalize("NFC", name))


def _path_part(text: str, name: Token, token: Token) -> str:
    if token.type == "KEY":
        if (misfit := first_misfit(token[1:])) is not None:
            raise stray(token[misfit + 1], (token.start_pos or 0) + misfit + 1)
        return unicodedata.normalize("NFC", token)
    if picks := picks_of(re.sub(r"\s*([][,:])\s*", r"\1", token)):
        return picks_text(picks)
    cause = (
        "an index is whole numbers, as in obs[2] or obs[0,-1], a slice is start:stop, as in "
        "obs[2:4], and a key is written info.speed"
    )
    whole = shorten(text[name.start_pos : token.end_pos], 60)
    if not {"'", '"'}.intersection(whole):
        cause += f"; if the brackets are part of the name, put it in quotes: {label_text(whole)}"
    raise MisuseError(token.start_pos, cause)


def _window(before: Token | None, brackets: Token) -> Token:
    op = Op.__members__.get(before.type) if before is not None else None
    if brackets.type == "KEY" or op not in TEMPORAL:
        cause = "a window follows F, G, U, R, O, H or S, and an index follows a name"
        raise MisuseError(brackets.start_pos, f"unexpected {brief(str(brackets))}: {cause}")
    is_unit = not re.search("[0-9]", brackets)
    quoted = f'"{before}{brackets}"' if is_unit else f'"{before}"{brackets}'
    as_name = f"; if {before} is a name, quote it: {quoted}" * ("," not in brackets)
    if op not in TAKE_WINDOWS:
        cause = f"{before} takes no window; {_INSTEAD_OF_WINDOW[op]}{as_name}"
        raise MisuseError(brackets.start_pos, cause)
    token = brackets.update("WINDOW")
    ends = _SECONDS.fullmatch(brackets)
    if ends and (ends[2] or ends[4]):
        token.value = _seconds(ends, brackets.start_pos)
        return token
    ends = _WINDOW.fullmatch(brackets)
    if not ends:
        is_index_or_unit = brackets[1:-1].isdecimal() or is_unit
        raise MisuseError(brackets.start_pos, _window_advice(brackets) + as_name * is_index_or_unit)
    window = Window(int(ends[1]), int(ends[2]) if ends[2] else None)
    if max(window.low, window.high or 0) > limits.WINDOW_STEPS:
        cause = f"a window reaches {limits.WINDOW_STEPS:,} steps at most, which is the limit"
        raise MisuseError(brackets.start_pos, f"{cause}; write [{ends[1]},] for no upper end")
    if (window.width or 0) < 0:
        cause = f"this window ends before it starts; write [{window.high},{window.low}]"
        raise MisuseError(brackets.start_pos, cause)
    token.value = window
    return token


def _seconds(ends: re.Match[str], position: int | None) -> Seconds | Window:
    """The window of a match of `_SECONDS` in which some end has a unit."""
    values = []
    for number, unit in (ends.group(1, 2), ends.group(3, 4)):
        if number is None:
            continue
        if not unit and float(number):
            cause = f"one end of this window has a unit, so {number} needs one too: s or ms"
            raise MisuseError(position, cause)
        values.append(float(f"{number}e-3" if unit == "ms" else number))
    if max(values) > limits.WINDOW_SECONDS:
        cause = f"a window reaches {limits.WINDOW_SECONDS:,} s at most, which is the limit"
        raise MisuseError(position, f"{cause}; for no upper end, leave it out")
    if len(values) == 1:
        return Seconds(values[0], None) if values[0] else NO_WINDOW
    low, high = values
    if high < low:
        raise MisuseError(
            position, f"this window ends before it starts; write {Seconds(high, low)}"
        )
    return Seconds(low, high)


def _window_advice(brackets: str) -> str:
    if other := re.fullmatch(
        r"\[\s*(?:([0-9]*)\s*(?::|\.\.|;|,)\s*)?([0-9]*|inf\w*|∞|\$)\s*\]", brackets
    ):
        high = other[2] if other[2].isdecimal() else ""
        return f"a window is its first and last step, with a comma; write [{other[1] or 0},{high}]"
    return (
        "a window counts steps, in whole numbers from 0, as in [0,30]; or it has the unit s or ms, "
        "as in [0,1.5s]"
    )


def stray(character: str, position: int | None) -> MisuseError:
    cause = _HINTS.get(character, "no operator or plain label is written so")
    return MisuseError(
        position,
        f"unexpected {brief(character)}: {cause}; if it is part of a label, quote the label",
    )
