"""Traces in JSON, and in JSON Lines with a step a line."""

import json
from collections.abc import Iterator
from typing import Any

from rsa_sim.engine.rules import prepare
from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.engine.trace import Trace, amended
from rsa_sim.errors import RsaError, brief, warn
from rsa_sim.files.text import Block, decoded, guess_caution

_MOST_REMEMBERED = 8192


def is_step_a_line(head: bytes, kind: str) -> bool:
    """Whether a file that starts so has a step on each line, or else is one document."""
    first, _, rest = head.strip().partition(b"\n")
    try:
        value = json.loads(first.decode(errors="replace"))
    except (ValueError, RecursionError):
        # It opens a document, or in a file that is named for lines it is a bad step.
        return kind in (".jsonl", ".ndjson") and first.strip() not in (b"[", b"{")
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return bool(rest) or (
        kind != ".json" and not any(isinstance(part, list | dict) for part in parts)
    )


def from_lines(path: str, blocks: Iterator[Block], name: str) -> Trace:
    steps: list[Labels] = []
    known: dict[str, Labels] = {}
    for first, data in blocks:
        text, guessed = decoded(data, first)
        if guessed:
            warn(guess_caution(path))
        for number, line in enumerate(text.split("\n"), first):
            if line in known:
                steps.append(known[line])
            elif line.strip():
                value = loaded(line, number)
                try:
                    steps.append(as_labels(_only_labels(value)))
                except RsaError as error:
                    raise RsaError(f"line {number}: {error}") from None
                if len(known) < _MOST_REMEMBERED:
                    known[line] = steps[-1]
    return Trace(steps, name=name)


def from_document(document: Any, name: str) -> Trace:
    about = document if isinstance(document, dict) else {"trace": document}
    steps = about.get("trace")
    if not isinstance(steps, list):
        raise RsaError(
            f"expected a list of steps, or an object whose 'trace' is one, not {brief(document)}"
        )
    if "vocab" in about or "formula_strs" in about:
        return _from_authors(about, name)
    if steps:
        _only_labels(steps[0])
    given = {key: about[key] for key in ("start", "labels", "ended") if about.get(key) is not None}
    return Trace(steps, name=name, **given)


def loaded(text: str, line: int = 1) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, column {error.colno}"
        raise RsaError(f"{place} is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        cause = "it nests too deep" if isinstance(error, RecursionError) else error
        raise RsaError(f"the JSON that starts on line {line} cannot be read: {cause}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value:
            raise RsaError(f"the key {brief(key)} is given twice, with different values")
    return found


def _only_labels(step: Any) -> Any:
    """Refuse a table's row: read as a step, it would join all episodes into one trace."""
    for key in ("episode", "step", "labels", "trace") if isinstance(step, dict) else ():
        if not isinstance(step.get(key, False), bool):
            raise RsaError(
                f"a step holds labels alone, but this has {key!r}; save a table as CSV or Parquet, "
                "and several traces as a file each"
            )
    return step


def _from_authors(about: dict[str, Any], name: str) -> Trace:
    """The form that the paper's authors use, in which [""] is an empty step."""

    def named(labels: Any) -> Any:
        return [label for label in labels if label != ""] if isinstance(labels, list) else labels

    trace = Trace([named(step) for step in about["trace"]], name=name)
    for key in ("vocab", "formula_strs"):
        if not isinstance(about.get(key, []), list):
            raise RsaError(f"{key} must be a list of strings, not {brief(about[key])}")
    vocabulary = as_labels(named(about["vocab"])) | trace._seen() if about.get("vocab") else None
    rules = prepare(about["formula_strs"]) if about.get("formula_strs") else None
    return amended(trace, labels=vocabulary, _rules=rules)
