"""Joins a table that is saved as several files, as Dask, Spark and pandas save one."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from rsa_sim.engine.tally.auditing import in_pieces
from rsa_sim.engine.tally.batch import Piece
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import Cause, RsaError, RsaWarning, brief
from rsa_sim.files.tables.episode_split import episode_numbers, episode_of, step_numbers
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import COUNTERS, INDEX, ColumnRoles
from rsa_sim.files.tables.to_traces import table_traces
from rsa_sim.files.text import naming
from rsa_sim.files.trace_files import TraceFile

Episode = tuple[str, ...]

_PART = re.compile(r"(?i)(^|[\W_])(part|partition|chunk|shard)[\W_]?\d|\d\.part\b|^[0-9a-f]{32}-\d")
_EPISODE_FILE = re.compile(r"(?i)(^|[\W_])(episode|ep|trial|rollout|traj|trajectory|case)[\W_]?\d")
_SEPARATE = "; if each file has whole episodes, pass --step-column ''"


class SourceFile(NamedTuple):
    """A file to read. `name` prefixes its traces' names. `below` is the folder that was given."""

    path: str
    name: str | None
    below: str | None = None

    def table_folder(self) -> tuple[str, dict[str, str]]:
        """The folder of the whole table, and the cells that folders such as `env=3` stand for."""
        folder, cells = Path(self.path).parent, {}
        while self.below and folder != Path(self.below) and "=" in folder.name[1:]:
            name, _, cell = map(unquote, folder.name.partition("="))
            folder, cells[name] = folder.parent, cell.replace("__HIVE_DEFAULT_PARTITION__", "")
        return str(folder), cells

    @property
    def prefix(self) -> str:
        return f"{self.name}/" if self.name else ""

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(os.path.basename(self.path)))


class Span(NamedTuple):
    """The rows of one episode in one file. Without a step column, its steps are 0."""

    file: SourceFile
    first: int
    last: int
    rows: int


@dataclass
class _Summary:
    """One file's episodes and steps. `counters` has each counter's first and last value."""

    file: SourceFile
    has_steps: bool
    spans: dict[Episode, Span] = field(default_factory=dict)
    last_episode: Episode = ()
    counters: dict[str, tuple[float, float]] = field(default_factory=dict)


class Parts:
    """Finds which files continue each other's episodes, by reading only episodes and steps."""

    def __init__(self, files: Sequence[SourceFile], roles: ColumnRoles) -> None:
        self.causes: list[Cause] = []
        signs: list[str] = []
        self._roles = roles
        # The file in which an episode began, where that is another one.
        self._beginnings: dict[tuple[SourceFile, Episode], SourceFile] = {}
        self._places = {file: place for place, file in enumerate(files)}
        loose = [file.path for file in files if file.is_named(_PART) and _has_json_steps(file)]
        if len(loose) > 1:
            signs.append(
                f"{loose[0]} and {loose[1]} look like parts of one table, but JSON files are read "
                "as separate traces; if episodes go on across them, save it as one file"
            )
        by_header = list(_same_header(files, roles))
        for summaries in by_header:
            if summaries[0].has_steps:
                self._join(summaries)
            else:
                signs += islice(_warnings(summaries), 1)
        signs += islice(self._other_header_warnings(by_header), 1)
        if roles.step != "":
            self.causes += [Cause(sign + _SEPARATE, "ordered") for sign in signs]
        self._tables: dict[SourceFile, list[SourceFile]] = {}
        if self._beginnings:
            import networkx  # Slow to load, and seldom needed.

            links = networkx.Graph([(file, began) for (file, _), began in self._beginnings.items()])
            for linked in networkx.connected_components(links):
                self._tables |= dict.fromkeys(linked, sorted(linked, key=self._places.__getitem__))

    def table_of(self, file: SourceFile) -> list[SourceFile]:
        """The files to read as one with it, in order."""
        return self._tables.get(file, [file])

    def pieces(self, file: SourceFile) -> Iterator[Piece]:
        """All the traces of the table if this is its first file, and else nothing."""
        files, table = self.table_of(file), RawTable(self._roles)
        if file != files[0]:
            return
        home = file.table_folder()[0]
        table.causes += self.causes
        table.file_names = [os.path.relpath(part.path, home) for part in files]
        first_files: dict[str | None, str] = {}  # By a trace's name: the file in which it begins.
        for part in files:
            with naming(part.path):
                TraceFile(part.path).read_table(table, part.table_folder()[1])

        def name_of(number: int, episode: Episode) -> str:
            began = self._beginnings.get((files[number], episode), files[number])
            name = "/".join([str(began.name), *episode])
            first_files[name] = began.path
            return name

        def with_file(item: Trace | RsaWarning) -> Trace | RsaWarning:
            if isinstance(item, Trace):
                data_of(item).file = first_files.get(item.name)
            return item

        with naming(home):
            yield from in_pieces(map(with_file, table_traces(table, home, name_of)))

    def _join(self, summaries: list[_Summary]) -> None:
        spans: dict[Episode, list[Span]] = defaultdict(list)
        for summary in summaries:
            for episode, span in summary.spans.items():
                if episode or not span.file.is_named(_EPISODE_FILE):
                    spans[episode].append(span)
        for episode, found in spans.items():
            for first, *rest in self._chains(sorted(found, key=lambda span: span.first), episode):
                self._beginnings |= {(span.file, episode): first.file for span in rest}

    def _chains(self, spans: list[Span], episode: Episode) -> list[list[Span]]:
        """Group one episode's spans into sequences in which each continues the last one's steps."""
        has_holes = any(span.rows <= span.last - span.first for span in spans)
        if has_holes and (len({s.first for s in spans}) == len(spans)):
            return [spans]  # Partitioned by another column, so the steps are interleaved.
        chains: list[list[Span]] = []
        waiting: dict[int, list[list[Span]]] = defaultdict(list)  # By the step that comes next.
        for span in spans:
            if options := waiting[span.first]:
                chain = min(options, key=lambda chain: self._distance(chain[-1].file, span.file))
                options.remove(chain)
            else:
                if chains and span.file.is_named(_PART) and span.first > chains[-1][-1].last:
                    text = (
                        f"{span.file.path}: {_episode_text(episode)} starts at step {span.first}, "
                        f"but stops at step {chains[-1][-1].last} in {chains[-1][-1].file.path}, "
                        "so a file may be missing"
                    )
                    self.causes.append(Cause(text + _SEPARATE))
                chains.append(chain := [])
            chain.append(span)
            waiting[span.last + 1].append(chain)
        return chains

    def _other_header_warnings(self, by_header: list[list[_Summary]]) -> Iterator[str]:
        """Where an episode's steps go on in a file that is not joined, as its columns differ."""
        spans = [
            (header, (summary.file.table_folder()[0], episode), span)
            for header, summaries in enumerate(by_header if len(by_header) > 1 else ())
            for summary in summaries
            for episode, span in summary.spans.items()
            if summary.has_steps
        ]
        ends = {(place, span.last): (header, span.file) for header, place, span in spans}
        for header, place, span in spans:
            other, earlier = ends.get((place, span.first - 1), (header, span.file))
            if other != header and (span.file, place[1]) not in self._beginnings:
                yield (
                    f"{span.file.path} may continue {_episode_text(place[1])} of {earlier.path}, "
                    "but their headers differ, so they are read as separate traces; give them the "
                    "same columns in the same order, or save the table as one file"
                )

    def _distance(self, earlier: SourceFile, later: SourceFile) -> tuple[bool, bool, int]:
        gap = self._places[later] - self._places[earlier]
        return os.path.dirname(earlier.path) != os.path.dirname(later.path), gap < 0, abs(gap)


def _has_json_steps(file: SourceFile) -> bool:
    with suppress(RsaError):
        return os.path.isfile(file.path) and TraceFile(file.path).has_json_steps
    return False


def _same_header(files: Sequence[SourceFile], roles: ColumnRoles) -> Iterator[list[_Summary]]:
    """Summaries of the files, grouped by folder and header."""

    def shows_order(name: str) -> bool:
        is_counter = name in COUNTERS or bool(INDEX.fullmatch(name))
        return is_counter or roles.of(name) in ("episode", "step")

    homes = defaultdict(list)
    for file in files:
        homes[file.table_folder()[0]].append(file)
    for siblings in homes.values():
        by_header = defaultdict(list)
        for file in siblings if len(siblings) > 1 else ():
            with suppress(RsaError):  # The error is raised when the file is read in full.
                if os.path.isfile(file.path) and (opened := TraceFile(file.path)).is_table:
                    opened.read_table(table := RawTable(roles, shows_order), file.table_folder()[1])
                    if len(table):
                        header = tuple(column.name for column in table.columns)
                        summary = _summary(file, table)
                        by_header[header].append(summary)
        yield from by_header.values()


def _summary(file: SourceFile, table: RawTable) -> _Summary:
    episodes, steps = episode_numbers(table), step_numbers(table)
    columns = table.with_role("episode")
    summary = _Summary(file, steps is not None, last_episode=episode_of(columns, -1))
    steps = np.zeros_like(episodes) if steps is None else steps
    order = np.lexsort((steps, episodes))
    for rows in np.split(order, np.flatnonzero(np.diff(episodes[order])) + 1):
        span = Span(file, int(steps[rows[0]]), int(steps[rows[-1]]), len(rows))
        summary.spans[episode_of(columns, rows[0])] = span
    for column in table.columns:
        if column.numbers is not None and not column.role:
            summary.counters[column.name] = column.numbers[0], column.numbers[-1]
    return summary


def _warnings(summaries: list[_Summary]) -> Iterator[str]:
    """For files with no step column, where an episode may continue in another file."""
    last_seen: dict[Episode, _Summary] = {}
    for previous, summary in pairwise(summaries):
        last_seen |= dict.fromkeys(previous.spans, previous)
        for place, episode in enumerate(summary.spans):
            if (earlier := last_seen.get(episode)) is None:
                continue
            is_adjacent = earlier is previous and not place and episode == earlier.last_episode
            if _may_continue(earlier, summary, episode, is_adjacent):
                yield (
                    f"{earlier.file.path} and {summary.file.path} may each hold a part of "
                    f"{_episode_text(episode)}, but with no step column to tell, they are read as "
                    "separate traces; name one with --step-column, or save the table as one file"
                )


def _may_continue(earlier: _Summary, later: _Summary, episode: Episode, is_adjacent: bool) -> bool:
    for name, (first, _) in later.counters.items() if is_adjacent else ():
        if name in earlier.counters and first == earlier.counters[name][1] + 1:
            return True
        if name in earlier.counters and name in COUNTERS and first <= earlier.counters[name][0]:
            return False
    return later.file.is_named(_PART) or (is_adjacent and bool(episode))


def _episode_text(episode: Episode) -> str:
    return f"episode {brief('/'.join(episode))}" if episode else "one episode"
