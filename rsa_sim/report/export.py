"""`--export`: a result as JUnit XML, Markdown or CSV, by the file's suffix."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from rsa_sim.errors import RsaError, listed, printable
from rsa_sim.files.output import check_writable, write_whole
from rsa_sim.questions.audit.result import Summary, rows_of
from rsa_sim.questions.audit.rule_tally import against_requirement
from rsa_sim.questions.compare.result import Comparison
from rsa_sim.questions.stress.result import Stress
from rsa_sim.report import stress, wording
from rsa_sim.report.comparison import show_comparison
from rsa_sim.report.summary import show_failures, show_rule, show_summary
from rsa_sim.report.terminal import Part, Screen, plain_text

# By suffix, how an export starts. Other files of these kinds may be traces, or an env's model.
_STARTS = {
    ".csv": re.compile(rb"trace,rule,holds,|rule,formula,|rule,required,"),
    ".xml": re.compile(rb"(<\?xml[^>]*>)?\s*<testsuite"),
}
_STARTS_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")
# An underscore inside a word is no markup, and names have many.
_MARKUP = re.compile(r"[][\\`*|#~$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
_STARTS_LIST = re.compile(r"^(\d*)([-+.)])(?= |$|-)")

Exported = Summary | Comparison | Stress


class Export(NamedTuple):
    result: Exported
    title: str
    warnings: Sequence[str]


def check_export(path: str, others: Iterable[str]) -> None:
    """Refuse a path that cannot be written, is one of the `others`, or holds other data."""
    if _suffix(path) not in WRITERS:
        raise RsaError(
            f"cannot export to {path or repr(path)}: its suffix gives the format, and is one of "
            + listed(WRITERS)
        )
    check_writable(path, others)
    if _suffix(path) in _STARTS and os.path.isfile(path) and not _is_earlier_export(path):
        raise RsaError(f"will not write over {path}, which is no export; choose another name")


def needs_episodes(path: str) -> bool:
    return _suffix(path) == ".csv"


def write_export(export: Export, path: str) -> None:
    write_whole(path, WRITERS[_suffix(path)](export).encode(errors="backslashreplace"))


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _is_earlier_export(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            start = file.read(100)
    except OSError:
        return False
    return not start or bool(_STARTS[_suffix(path)].match(start))


class _Case(NamedTuple):
    rule: str
    failure: str | None  # Its kind, if the rule does not pass.
    message: str
    details: str


def _cases(result: Exported) -> Iterator[_Case]:
    if isinstance(result, Stress):
        for name, rule in result.items():
            details = plain_text(stress.show_rule, result, name)
            kind = None if rule else rule.verdict
            yield _Case(name, kind, stress.sentence(result, name), details)
        return
    if isinstance(result, Summary):
        readings = wording.readings(result)
        for name, tally in result.items():
            failure = None if tally.passes else against_requirement(tally)
            message = f"{wording.rule_name(name)} {wording.requirement(tally)}"
            yield _Case(name, failure, message, plain_text(show_rule, tally, readings.get(name)))
        return
    remarks = [f"The sides are not alike: {difference}." for difference in result.unlike]
    remarks += filter(None, [wording.length_remark(result)])
    details = "".join(f"{printable(remark)}\n" for remark in remarks)
    for name, change in result.items():
        message = (
            f"{wording.rule_name(name)} is {change.verdict}: its rate changed by "
            f"{wording.points(change.difference)} points (p {wording.p_value(change.p)})"
        )
        if change.verdict == "worse":
            failures = plain_text(show_failures, change.candidate)
            yield _Case(name, "worse", message, details + failures)
        elif change.undecided:
            yield _Case(name, "undecided", f"{message}; {'; '.join(change.undecided)}", details)
        else:
            yield _Case(name, None, message, details)


def _junit(export: Export) -> str:
    cases = list(_cases(export.result))
    title = printable(export.title)
    failures = sum(case.failure is not None for case in cases)
    counts = {"tests": str(len(cases)), "failures": str(failures), "errors": "0"}
    root = ElementTree.Element("testsuites", counts, name="rsa-sim")
    suite = ElementTree.SubElement(root, "testsuite", counts, name=title)
    for rule, failure, message, details in cases:
        case = ElementTree.SubElement(suite, "testcase", name=printable(rule), classname=title)
        if failure:
            note = ElementTree.SubElement(case, "failure", type=failure, message=printable(message))
            note.text = details
        else:
            ElementTree.SubElement(case, "system-out").text = f"{printable(message)}\n{details}"
    if export.warnings:
        warnings = "".join(f"warning: {printable(warning)}\n" for warning in export.warnings)
        ElementTree.SubElement(suite, "system-err").text = warnings
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


class _Markdown(Screen):
    """Takes the lines and tables of the terminal's report, and writes them as Markdown."""

    def __init__(self) -> None:
        super().__init__(is_plain=True)
        self._blocks: list[str] = []

    def say(self, *parts: Part, indent: int = 0) -> None:
        line = _STARTS_LIST.sub(r"\1\\\2", "".join(map(_escaped, parts)).strip())
        is_item = bool(indent)
        if is_item and self._blocks[-1].startswith("- "):
            self._blocks[-1] += f"\n- {line}"
        else:
            self._blocks.append("- " * is_item + line)

    def command(self, text: str) -> None:
        self.say(text, indent=2)

    def table(self, rows: Sequence[Sequence[Part]]) -> None:
        lines = [list(map(_escaped, row)) for row in rows]
        lines.insert(1, ["---", *["---:"] * (len(rows[0]) - 1)])
        self._blocks.append("\n".join(f"| {' | '.join(line)} |" for line in lines))

    def rendered(self) -> str:
        return "\n\n".join(self._blocks) + "\n"


def _escaped(part: Part) -> str:
    text, style = (part, "") if isinstance(part, str) else part
    text = escape(_MARKUP.sub(r"\\\g<0>", printable(text)), quote=False)
    return f"**{text.strip()}**" if style == "bold" and text.strip() else text


def _markdown(export: Export) -> str:
    screen = _Markdown()
    if isinstance(export.result, Summary):
        show_summary(screen, export.title, export.result)
    elif isinstance(export.result, Stress):
        stress.show_stress(screen, export.result)
    else:
        show_comparison(screen, export.title, export.result)
    for warning in export.warnings:
        screen.say(("Warning:", "bold"), f" {warning}")
    return screen.rendered()


def _csv(export: Export) -> str:
    rows = rows_of(export.result) if isinstance(export.result, Summary) else None
    text = io.StringIO()
    writer = csv.writer(text)
    records = rows.records() if rows else export.result.records()
    tallies = export.result.items() if isinstance(export.result, Summary) else ()
    causes = {name: "; and ".join(tally.undecided) for name, tally in tallies if tally.undecided}
    for number, record in enumerate(records):
        if causes:  # Each row may hold, and the rule still not pass.
            record["undecided"] = causes.get(record["rule"], "")
        if not number:
            writer.writerow(map(_cell, record))
        writer.writerow(map(_cell, record.values()))
    return text.getvalue()


def _cell(value: Any) -> Any:
    """After an apostrophe, a spreadsheet takes text for text and not for a formula."""
    return f"'{value}" if isinstance(value, str) and _STARTS_FORMULA.match(value) else value


WRITERS: dict[str, Callable[[Export], str]] = {".xml": _junit, ".md": _markdown, ".csv": _csv}
