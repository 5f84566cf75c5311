"""Formatting a syntax error: the rule's line, with a caret under the position."""

import unicodedata

from rsa_sim.errors import RsaError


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
