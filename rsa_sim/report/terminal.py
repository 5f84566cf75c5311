"""`Screen`, which lays out styled lines and tables. Users' text is never read as markup."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from rsa_sim.engine.assessment import Assessment
from rsa_sim.errors import printable
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.compare.result import Comparison
from rsa_sim.report.wording import verdict

Part = str | tuple[str, str]

STYLES = {
    "kept": "green",
    "untriggered": "yellow",
    "broken": "bold red",
    "unfinished": "red",
    "unsure": "yellow",
    "interrupted": "dim",
    "active": "blue",
    "satisfied": "green",
    "inactive": "dim",
    "violated": "red",
}


class Screen:
    """Collects lines. Prose is wrapped for a terminal or COLUMNS, and left whole for a pipe."""

    def __init__(self, *, is_plain: bool = False) -> None:
        self._console = Console(
            file=io.StringIO() if is_plain else sys.stdout,
            color_system=None if is_plain else "auto",
            highlight=False,
            markup=False,
            emoji=False,
        )
        self._wraps = not is_plain and (self._console.is_terminal or "COLUMNS" in os.environ)
        self.width = max(self._console.width, 30) if self._wraps else 80
        self._lines: list[Text] = []

    def safe(self, text: str) -> str:
        encoding = self._console.encoding
        return printable(text).encode(encoding, "backslashreplace").decode(encoding)

    def say(self, *parts: Part, indent: int = 0) -> None:
        text = self._text(parts)
        lines = [text]
        if self._wraps and text.cell_len + indent > self.width:
            lines = list(text.wrap(self._console, self.width - indent - 2))
        for number, line in enumerate(lines):
            line.rstrip()
            self._lines.append(Text(" " * (indent + 2 * bool(number))) + line)

    def command(self, text: str) -> None:
        """A line for users to copy. Wrapped, it would not run."""
        self._lines.append(self._text(["  ", text]))

    def headline(
        self, title: str, about: str, result: Assessment | Summary | Comparison, words: str = ""
    ) -> None:
        """`words` replace the result's own verdict."""
        style = "kept" if result else "broken"
        self.say((title, "bold"), f": {about}; ", (words or verdict(result), style))
        self.gap()

    def fits(self, text: str, width: int) -> bool:
        return cell_len(self.safe(text)) <= width

    def cell(self, text: str, width: int) -> str:
        """Text padded or cut to a width."""
        text = self.safe(text)
        if cell_len(text) > width:
            text = text[:width]
            while cell_len(text) > width - 3:
                text = text[:-1]
            text += "..."
        return text + " " * (width - cell_len(text))

    def table(self, rows: Sequence[Sequence[Part]]) -> None:
        """The first row is the header. If the table is too wide, each row becomes a sentence."""
        cells = [[self._text([part]) for part in row] for row in rows]
        widths = self._widths(rows)
        if not self.has_room(rows):
            for name, *values in cells[1:]:
                pairs = (
                    f"{head.plain} {value.plain}"
                    for head, value in zip(cells[0][1:], values, strict=True)
                )
                self.say((name.plain, "bold"), ": " + ", ".join(pairs))
            return
        for number, row in enumerate(cells):
            for position, (cell, width) in enumerate(zip(row, widths, strict=True)):
                cell.align("right" if position else "left", width)
            line = Text("  ", style="" if number else "dim").join(row)
            line.rstrip()
            self._lines.append(line)

    def has_room(self, rows: Sequence[Sequence[Part]]) -> bool:
        widths = self._widths(rows)
        return not self._wraps or sum(widths) + 2 * len(widths) - 2 <= self.width

    def _widths(self, rows: Sequence[Sequence[Part]]) -> list[int]:
        columns = zip(*rows, strict=True)
        return [max(self._text([part]).cell_len for part in column) for column in columns]

    def gap(self) -> None:
        self._lines.append(Text())

    def rendered(self) -> str:
        with self._console.capture() as capture:
            self._console.print(Text("\n").join(self._lines), soft_wrap=True)
        return capture.get()

    def _text(self, parts: Sequence[Part]) -> Text:
        styled = ((part, "") if isinstance(part, str) else part for part in parts)
        return Text.assemble(
            *((self.safe(text), STYLES.get(style, style)) for text, style in styled)
        )


def plain_text(show: Callable[..., None], *arguments: Any) -> str:
    """What `show(screen, *arguments)` says, with no colour and no wrapping."""
    screen = Screen(is_plain=True)
    show(screen, *arguments)
    return screen.rendered()
