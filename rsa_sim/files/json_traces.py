"""Reads traces from a JSON document, or from JSON Lines with one step on each line."""

import json
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.rules import prepare
from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.engine.trace import Trace, amended, data_of, trusted_trace, with_rules
from rsa_sim.errors import RsaError, RsaWarning, brief
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import Block, decoded

_MOST_REMEMBERED = 8192
_LONG_FLOAT = re.compile(r"\.(?<=[0-9]{7}.)[0-9]{8,}+(?![eE])")


def is_step_a_line(head: bytes, kind: str) -> bool:
    """Whether a file that starts so has a step on each line, or else is one document."""
    first, _, rest = head.strip().partition(b"\n")
    try:
        value = json.loads(first.decode(errors="replace"))
    except (ValueError, RecursionError):
        # It opens a document, or in a file that is named for lines it is a bad step.
        return kind in (".jsonl", ".ndjson") and first.strip() not in (b"[", b"{")
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    is_row = isinstance(value, dict) and not {"trace", "format"} & value.keys()
    is_step = is_row or not any(isinstance(part, list | dict) for part in parts)
    return bool(rest) or (kind != ".json" and is_step)


class JsonSteps(NamedTuple):
    """`lines` has each step's line, if they have one each. `about` has a document's other keys."""

    steps: list[Any]
    lines: Sequence[int] | None = None
    about: Mapping[str, Any] = {}

    def traces(
        self, roles: ColumnRoles, place: str, name: str, prefix: str
    ) -> Iterator[Trace | RsaWarning]:
        about = self.about
        if "vocab" in about or "formula_strs" in about:
            yield _from_paper_format(about, name)
            return
        given = {k: about[k] for k in ("start", "labels", "ended") if about.get(k) is not None}
        for step in self.steps[:1]:
            if isinstance(step, dict) and isinstance(step.get("trace"), list):
                raise RsaError("this step has a 'trace' of its own; save each trace as a file")
        # Lines that are alike share one object, which is looked at once.
        identities = np.fromiter(map(id, self.steps), np.intp, len(self.steps))
        _, firsts, choices = np.unique(identities, return_index=True, return_inverse=True)
        checked = {first: self._checked(first) for first in sorted(firsts.tolist())}
        distinct = [checked[first] for first in firsts.tolist()]
        declared = Trace([()], **given)
        if not _are_rows(distinct, roles):
            yield _described(_repeated(Trace(distinct), choices, name), declared)
            return
        # The readers of tables load pyarrow, which plain steps do not need.
        from rsa_sim.files.tables.json_rows import read_rows
        from rsa_sim.files.tables.raw_table import RawTable
        from rsa_sim.files.tables.to_traces import table_traces

        table = RawTable(roles, place)
        read_rows(list(map(distinct.__getitem__, choices.tolist())), self.lines, table)
        for found in table_traces(table, lambda _, k: prefix + "/".join(k) if k else name):
            yield _described(found, declared) if isinstance(found, Trace) else found

    def _checked(self, position: int) -> dict[str, Any] | Labels:
        step = self.steps[position]
        try:
            if not isinstance(step, dict):
                return as_labels(step)
            as_labels([key for key, value in step.items() if value is True])
            return step
        except RsaError as error:
            place = f"line {self.lines[position]}" if self.lines else f"step {position}"
            raise RsaError(f"{place}: {error}") from None


def _are_rows(steps: Sequence[Any], roles: ColumnRoles) -> bool:
    """Whether these steps need a table: they have numbers, or may be several traces."""
    objects = [step for step in steps if isinstance(step, dict)]
    if any(value not in (0, 1) for step in objects for value in step.values()):
        return True
    keys = set().union(*objects)
    shows_split = any(map(roles.shows_split, keys))
    return bool(objects) and (shows_split or bool(roles.named))


def _repeated(distinct: Trace, choices: NDArray[np.intp], name: str) -> Trace:
    """The trace whose step n is step `choices[n]` of `distinct`, which has only labels."""
    given = {
        label: None if steps is None else np.flatnonzero(np.isin(choices, steps))
        for label, steps in data_of(distinct).given.items()
    }
    steps = tuple(map(list(distinct).__getitem__, choices.tolist()))
    trace = trusted_trace(steps, name=name)
    data_of(trace).given = given
    return trace


def _described(trace: Trace, declared: Trace) -> Trace:
    """The trace, with the `start`, `labels` and `ended` that its document declares."""
    labels = trace.labels
    if declared.labels is not None:
        labels = declared.labels
        Trace(list(trace), start=declared.start, labels=labels)  # Refuses any other label.
    start = trace.start or declared.start
    return amended(trace, start=start, labels=labels, ended=trace.ended or declared.ended)


def from_lines(blocks: Iterator[Block]) -> JsonSteps:
    steps = []
    lines = array("q")
    known: dict[str, Any] = {}
    for first, data in blocks:
        for number, line in enumerate(decoded(data, first).split("\n"), first):
            if line.strip():
                steps.append(known[line] if line in known else loaded(line, number))
                lines.append(number)
                if len(known) < _MOST_REMEMBERED:
                    known[line] = steps[-1]
    return JsonSteps(steps, lines)


def from_document(document: Any) -> JsonSteps:
    about = document if isinstance(document, dict) else {"trace": document}
    if not isinstance(about.get("trace"), list):
        raise RsaError(
            f"expected a list of steps, or an object whose 'trace' is one, not {brief(document)}"
        )
    return JsonSteps(about["trace"], None, about)


def loaded(text: str, line: int = 1) -> Any:
    try:
        return (_decode_long if _LONG_FLOAT.search(text) else _decode)(text)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, column {error.colno}"
        raise RsaError(f"{place} is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        cause = "it nests too deep" if isinstance(error, RecursionError) else error
        raise RsaError(f"the JSON that starts on line {line} cannot be read: {cause}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) == len(pairs):
        return found
    found = {}
    for key, value in pairs:
        if found.setdefault(key, value) is not value and found[key] != value:
            raise RsaError(f"the key {brief(key)} is given twice, with different values")
    return found


_decode = json.JSONDecoder(object_pairs_hook=_without_repeats).decode
# For times with more digits than a float holds.
_decode_long = json.JSONDecoder(
    object_pairs_hook=_without_repeats,
    parse_float=lambda text: Decimal(text) if _LONG_FLOAT.search(text) else float(text),
).decode


def _from_paper_format(about: Mapping[str, Any], name: str) -> Trace:
    """The form that the paper's authors use, in which [""] is an empty step."""

    def named(labels: Any) -> Any:
        return [label for label in labels if label != ""] if isinstance(labels, list) else labels

    trace = Trace([named(step) for step in about["trace"]], name=name)
    for key in ("vocab", "formula_strs"):
        if not isinstance(about.get(key, []), list):
            raise RsaError(f"{key} must be a list of strings, not {brief(about[key])}")
    vocab = about.get("vocab")
    vocabulary = as_labels(named(vocab)) | data_of(trace).seen() if vocab else None
    rules = prepare(about["formula_strs"]) if about.get("formula_strs") else None
    return with_rules(trace, rules, labels=vocabulary)
