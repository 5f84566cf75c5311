"""Formatting a syntax error: the rule's line, with a caret under the position."""

from rsa_sim.errors import RsaError


def syntax_error(text: str, position: int, cause: str) -> RsaError:
    """An error that shows the offending line with a caret under `position`."""
    from rich.cells import cell_len

    line_start = text.rfind("\n", 0, position) + 1
    before = text[line_start:position]
    after = text[position:].partition("\n")[0]
    line = text.count("\n", 0, position) + 1
    place = (f"line {line}, " if "\n" in text else "") + f"column {len(before) + 1}"
    before = _printable(before if len(before) <= 60 else "..." + before[-57:])
    after = _printable(after if len(after) <= 30 else after[:27] + "...")
    indent = " " * cell_len(before)
    return RsaError(f"{cause} ({place})\n  {before}{after}\n  {indent}^")


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
