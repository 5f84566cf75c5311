"""Splitting a rule's text into operators and labels."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

from lark import Lark, Token, Transformer, UnexpectedCharacters

from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.formula import Formula, Op

_CHAIN = re.compile(r"[FGX]+(?:(?<=X)\[!\])?")
_PAST = re.compile(r"[YOHS]|(?ai:previously|once|historically|since)")


def syntax_error(text: str, position: int, cause: str) -> RsaError:
    """An error that shows the offending line with a caret under `position`."""
    line_start = text.rfind("\n", 0, position) + 1
    before, after = text[line_start:position], text[position:].partition("\n")[0]
    line = text.count("\n", 0, position) + 1
    place = (f"line {line}, " if "\n" in text else "") + f"column {len(before) + 1}"
    before = _printable(before if len(before) <= 60 else "..." + before[-57:])
    after = _printable(after if len(after) <= 30 else after[:27] + "...")
    indent = " " * sum(map(_columns, before))
    return RsaError(f"{cause} ({place})\n  {before}{after}\n  {indent}^")


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _columns(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


class _Build(Transformer[Token, Formula]):
    """Called by the LALR parser on each reduction, so depth costs no recursion."""

    def binary(self, parts: tuple[Formula, Token, Formula]) -> Formula:
        return Formula(Op[parts[1].type], parts[0], parts[2])

    def unary(self, parts: tuple[Token, Formula]) -> Formula:
        return Formula(Op[parts[0].type], parts[1])

    def constant(self, parts: tuple[Token]) -> Formula:
        return Formula(Op[parts[0].type])

    def label(self, parts: tuple[Token]) -> Formula:
        name = str(parts[0])
        if parts[0].type == "QUOTED":
            name = re.sub(r"(?s)\\(.)", r"\1", name[1:-1])
        return Formula(Op.LABEL, label=unicodedata.normalize("NFC", name))


@cache
def grammar() -> Lark:
    source = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(source, parser="lalr", lexer="basic", transformer=_Build())


@cache
def _operators() -> re.Pattern[str]:
    terminals = [t for t in grammar().terminals if t.name in Op.__members__]
    return re.compile("|".join(f"(?P<{t.name}>{t.pattern.to_regexp()})" for t in terminals), re.A)


def _first_misfit(word: str) -> int | None:
    """Where `word` stops being a label that needs no quotes."""
    for position, character in enumerate(word):
        kind = unicodedata.category(character)
        starts = kind[0] == "L" or character == "_"
        continues = kind[0] == "M" or kind == "Nd" or character in "-."
        if not (starts or (position and continues)):
            return position
    return len(word) - 1 if word[-1] in "-." else None


@lru_cache(maxsize=4096)
def needs_quotes(label: str) -> bool:
    taken = any(words.fullmatch(label) for words in (_operators(), _CHAIN, _PAST))
    return taken or _first_misfit(label) is not None


def tokens(text: str) -> Iterator[Token]:
    try:
        for token in grammar().lex(text):
            if token.type == "WORD":
                yield from _read_word(text, token)
            elif token.type == "QUOTED" and len(token) == 2:
                raise syntax_error(text, token.start_pos or 0, "a label cannot be empty")
            else:
                yield token
    except UnexpectedCharacters as error:
        position = error.pos_in_stream or 0
        if error.char in "\"'":
            raise syntax_error(text, position, "this quote is never closed") from None
        raise _stray(text, position) from None


def _read_word(text: str, word: Token) -> Iterator[Token]:
    position = word.start_pos or 0
    if operator := _operators().fullmatch(word):
        yield word.update(type=operator.lastgroup)
    elif _CHAIN.fullmatch(word):
        for link in re.finditer(r"X\[!\]|.", word):
            start = position + link.start()
            yield Token(Op(link[0][0]).name, link[0], start, end_pos=position + link.end())
    elif _PAST.fullmatch(word):
        cause = f"'{word}' is reserved for a past operator; to use it as a label, quote it: "
        raise syntax_error(text, position, f'{cause}"{word}"')
    elif (misfit := _first_misfit(word)) is not None:
        raise _stray(text, position + misfit)
    else:
        yield word


def _stray(text: str, position: int) -> RsaError:
    cause = f"unexpected {brief(text[position])}: no operator or plain label is written so; "
    return syntax_error(text, position, cause + "if it is part of a label, quote the label")
