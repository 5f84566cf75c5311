"""Joins a table that is saved as several files, as Dask, Spark and pandas save one."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import Cause, RsaError, RsaWarning, brief
from rsa_sim.files.tables.roles import COUNTERS, INDEX, ColumnRoles
from rsa_sim.files.text import naming
from rsa_sim.files.trace_files import TraceFile

Episode = tuple[str, ...]  # Its cells in the episode columns.

_PART = re.compile(r"(?i)(^|[\W_])(part|partition|chunk|shard)[\W_]?\d|\d\.part\b|^[0-9a-f]{32}-\d")
_EPISODE_FILE = re.compile(r"(?i)(^|[\W_])(episode|ep|trial|rollout|traj|trajectory|case)[\W_]?\d")


class SourceFile(NamedTuple):
    """A file to read. `name` prefixes its traces' names. `below` is the folder that was given."""

    path: str
    name: str | None
    below: str | None = None

    def table_folder(self) -> tuple[str, dict[str, str]]:
        """The folder of the whole table, and the cells that folders such as `env=3` stand for."""
        folder = Path(self.path).parent
        cells = {}
        while self.below and folder != Path(self.below) and "=" in folder.name[1:]:
            name, _, cell = map(unquote, folder.name.partition("="))
            cells[name] = cell.replace("__HIVE_DEFAULT_PARTITION__", "")
            folder = folder.parent
        return str(folder), cells

    @property
    def prefix(self) -> str:
        return f"{self.name}/" if self.name else ""

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(os.path.basename(self.path)))


class _Span(NamedTuple):
    """The rows of one episode in one file."""

    file: SourceFile
    header: tuple[str, ...]  # The columns' names, sorted.
    counted_by: str = ""  # "step", "counter", "index", or "" if nothing counts the rows.
    first: float = np.nan
    last: float = np.nan
    has_holes: bool = False
    opens_file: bool = False
    closes_file: bool = False


class Parts:
    """Finds which files continue each other's episodes. `causes` has the signs of other parts."""

    def __init__(self, files: Sequence[SourceFile], roles: ColumnRoles) -> None:
        self.causes: tuple[Cause, ...] = ()
        self._roles = roles
        self._places = {file: place for place, file in enumerate(files)}
        self._tables = {file: [file] for file in files}
        # The file in which an episode began, where that is another one.
        self._beginnings: dict[tuple[SourceFile, Episode], SourceFile] = {}
        folders = defaultdict(list)
        for file in files if roles.step != "" else ():
            folders[file.table_folder()[0]].append(file)
        for siblings in folders.values():
            episodes = defaultdict(list)
            for file in siblings if len(siblings) > 1 else ():
                with suppress(RsaError):  # The error is raised when the file is read in full.
                    for episode, span in _spans(file, roles):
                        episodes[episode].append(span)
            for episode, spans in episodes.items():
                self._join(episode, [span for span in spans if span.counted_by == "step"])
                self._check(episode, [span for span in spans if span.counted_by != "step"])

    def table_of(self, file: SourceFile) -> list[SourceFile]:
        """The files to read as one with it."""
        return self._tables[file]

    def traces(self, file: SourceFile, used: frozenset[str] | None) -> Iterator[Trace | RsaWarning]:
        """All the traces of the table if this is its first file. `used` is as in `RawTable`."""
        from rsa_sim.files.tables.raw_table import joined
        from rsa_sim.files.tables.to_traces import table_traces

        files = sorted(self.table_of(file), key=self._places.__getitem__)
        if file != files[0]:
            return
        folder = file.table_folder()[0]
        tables = {}
        for part in files:
            with naming(part.path):
                table = TraceFile(part.path).table(self._roles, part.table_folder()[1], used)
            tables[os.path.relpath(part.path, folder)] = table
        paths: dict[str | None, str] = {}  # By a trace's name: the file in which it begins.

        def name_of(number: int, episode: Episode) -> str:
            began = self._beginnings.get((files[number], episode), files[number])
            name = "/".join([str(began.name), *episode])
            paths[name] = began.path
            return name

        with naming(folder):
            for item in table_traces(joined(tables, folder, self.causes), name_of):
                if isinstance(item, Trace):
                    data_of(item).file = paths.get(item.name)
                yield item

    def _join(self, episode: Episode, spans: list[_Span]) -> None:
        """Link each span to the one before it, if it continues its steps."""
        spans = [span for span in spans if episode or not span.file.is_named(_EPISODE_FILE)]
        folders = groupby(spans, lambda span: os.path.dirname(span.file.path))
        spans = _in_order([span for _, inside in folders for span in _in_order(list(inside))])
        # In a table that is partitioned by another column, the files' steps are interleaved.
        is_interleaved = _is_one_run(spans) and any(span.has_holes for span in spans)
        ends = {span.last + 1: span for span in spans}
        shortest = min(spans, key=lambda span: span.last, default=None)
        for earlier, span in zip([None, *spans], spans, strict=False):
            if earlier and (is_interleaved or span.first == earlier.last + 1):
                self._link(episode, earlier, span)
            elif span.first in ends:
                self._withhold(episode, ends[span.first], span, "several runs have those steps")
            elif shortest and span.file.is_named(_PART) and span.first > shortest.last:
                before = earlier if earlier and earlier.last < span.first else shortest
                self._withhold(episode, before, span, "a file between them may be missing")

    def _link(self, episode: Episode, earlier: _Span, later: _Span) -> None:
        if earlier.header != later.header:
            self._withhold(episode, earlier, later, "their headers differ")
            return
        began = self._beginnings.get((earlier.file, episode), earlier.file)
        self._beginnings[later.file, episode] = began
        table = self._tables[earlier.file]
        if self._tables[later.file] is not table:
            table += self._tables[later.file]
            self._tables |= dict.fromkeys(self._tables[later.file], table)

    def _check(self, episode: Episode, spans: list[_Span]) -> None:
        """Without steps nothing is joined, so look for an episode that goes on in another file."""
        for earlier, later in pairwise(spans):
            is_adjacent = earlier.closes_file and later.opens_file
            counts_on = is_adjacent and later.first == earlier.last + 1
            starts_over = later.counted_by == "counter" and later.first <= earlier.first
            is_likely = later.file.is_named(_PART) or (is_adjacent and episode)
            if earlier.header == later.header and (counts_on or (is_likely and not starts_over)):
                cause = "there is no step column to tell" if later.header else "they are JSON"
                self._withhold(episode, earlier, later, cause)

    def _withhold(self, episode: Episode, earlier: _Span, later: _Span, cause: str) -> None:
        which = f"episode {brief('/'.join(episode))}" if episode else "one episode"
        text = (
            f"{earlier.file.path} and {later.file.path} may each hold a part of {which}, but are "
            f"not joined, as {cause}; save the table as one file, or pass --step-column '' if "
            "each file has whole episodes"
        )
        may_hide_steps = later.counted_by == "step" and later.first > earlier.last + 1
        if all(may_hide_steps and known.applies_to != "all" for known in self.causes):
            self.causes += (Cause(text, "all" if may_hide_steps else "ordered"),)


def _is_one_run(spans: list[_Span]) -> bool:
    return len({span.first for span in spans}) == len(spans)


def _in_order(spans: list[_Span]) -> list[_Span]:
    """By step, unless they are of several runs, which only the files' order tells apart."""
    return sorted(spans, key=lambda span: span.first) if _is_one_run(spans) else spans


def _spans(file: SourceFile, roles: ColumnRoles) -> Iterator[tuple[Episode, _Span]]:
    opened = TraceFile(file.path) if os.path.isfile(file.path) else None
    if opened and opened.has_json_steps and file.is_named(_PART):
        yield (), _Span(file, ())
    if not opened or not opened.is_table:
        return
    from rsa_sim.files.tables.episode_split import episode_numbers, episode_of, step_numbers

    table = opened.table(roles, file.table_folder()[1], used=frozenset())
    if not len(table):
        return
    counts: dict[str, Any] = {"step": step_numbers(table)}
    for column in table.columns:
        if not column.role and (column.name in COUNTERS or INDEX.fullmatch(column.name)):
            counts["counter" if column.name in COUNTERS else "index"] = column.numbers
    kind = next((k for k in ("step", "counter", "index") if counts.get(k) is not None), "")
    values = np.asarray(counts[kind]) if kind else np.full(len(table), np.nan)
    header = tuple(sorted([*table.skipped, *(column.name for column in table.columns)]))
    episodes = episode_numbers(table)
    order = np.argsort(episodes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(episodes[order])) + 1):
        first = values[rows].min()
        last = values[rows].max()
        edges = (rows[0] == 0, rows[-1] == len(table) - 1)
        span = _Span(file, header, kind, first, last, len(rows) <= last - first, *edges)
        yield episode_of(table, rows[0]), span
