"""One table saved as several files, as Dask, Spark and pandas' `partition_cols` save it."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from rsa_sim.engine.tally.auditing import in_pieces
from rsa_sim.engine.tally.batch import Piece
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.tables.episode_split import episode_numbers, episode_of, step_numbers
from rsa_sim.files.tables.raw_table import RawTable
from rsa_sim.files.tables.roles import COUNTERS, INDEX, ColumnRoles
from rsa_sim.files.tables.to_traces import table_traces
from rsa_sim.files.text import naming
from rsa_sim.files.trace_files import TraceFile

Episode = tuple[str, ...]

_PART = re.compile(r"(?i)(^|[\W_])(part|partition|chunk|shard)[\W_]?\d|\d\.part\b|^[0-9a-f]{32}-\d")
_EPISODE_FILE = re.compile(r"(?i)(^|[\W_])(episode|ep|trial|rollout|traj|trajectory|case)[\W_]?\d")


class SourceFile(NamedTuple):
    """`name` goes before the names of its traces. `below` is the folder that was asked for."""

    path: str
    name: str | None
    below: str | None = None

    def home(self) -> tuple[str, dict[str, str]]:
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
class _Outline:
    """What a first look at a file shows. `counters` has each one's first and last value."""

    file: SourceFile
    has_steps: bool
    spans: dict[Episode, Span] = field(default_factory=dict)
    last_episode: Episode = ()
    counters: dict[str, tuple[float, float]] = field(default_factory=dict)


class Parts:
    """Finds the files among which episodes go on, by a first look at their episodes and steps."""

    def __init__(self, files: Sequence[SourceFile], roles: ColumnRoles) -> None:
        self.warnings: list[str] = []
        self._roles = roles
        # The file in which an episode began, where that is another one.
        self._beginnings: dict[tuple[SourceFile, Episode], SourceFile] = {}
        self._places = {file: place for place, file in enumerate(files)}
        loose = [file.path for file in files if file.is_named(_PART) and _has_json_steps(file)]
        if len(loose) > 1:
            self.warnings.append(
                f"{loose[0]} and {loose[1]} look like parts of one table, but JSON files are read "
                "as separate traces; if episodes go on across them, save it as one file"
            )
        for outlines in _alike(files, roles):
            if outlines[0].has_steps:
                self._join(outlines)
            elif warning := next(_warnings(outlines), None):
                self.warnings.append(warning)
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
        """All the traces of a table in parts, when the turn of its first file comes."""
        files, table = self.table_of(file), RawTable(self._roles)
        if file != files[0]:
            return
        home = file.home()[0]
        table.file_names = [os.path.relpath(part.path, home) for part in files]
        for part in files:
            with naming(part.path):
                TraceFile(part.path).read_table(table, part.home()[1])

        def name_of(number: int, episode: Episode) -> str:
            began = self._beginnings.get((files[number], episode), files[number])
            return "/".join([str(began.name), *episode])

        with naming(home):
            yield from in_pieces(table_traces(table, home, name_of))

    def _join(self, outlines: list[_Outline]) -> None:
        spans: dict[Episode, list[Span]] = defaultdict(list)
        for outline in outlines:
            for episode, span in outline.spans.items():
                if episode or not span.file.is_named(_EPISODE_FILE):
                    spans[episode].append(span)
        for episode, found in spans.items():
            for first, *rest in self._chains(sorted(found, key=lambda span: span.first), episode):
                self._beginnings |= {(span.file, episode): first.file for span in rest}

    def _chains(self, spans: list[Span], episode: Episode) -> list[list[Span]]:
        has_holes = any(span.rows <= span.last - span.first for span in spans)
        if has_holes and (len({s.first for s in spans}) == len(spans)):
            return [spans]  # Split by another column's values, so the files take turns.
        chains: list[list[Span]] = []
        waiting: dict[int, list[list[Span]]] = defaultdict(list)  # By the step that comes next.
        for span in spans:
            if options := waiting[span.first]:
                chain = min(options, key=lambda chain: self._distance(chain[-1].file, span.file))
                options.remove(chain)
            else:
                if chains and span.file.is_named(_PART) and span.first > chains[-1][-1].last:
                    self.warnings.append(
                        f"{span.file.path}: {_called(episode)} starts at step {span.first}, but "
                        f"stops at step {chains[-1][-1].last} in {chains[-1][-1].file.path}, so "
                        "it is read as two traces; is a file missing?"
                    )
                chains.append(chain := [])
            chain.append(span)
            waiting[span.last + 1].append(chain)
        return chains

    def _distance(self, earlier: SourceFile, later: SourceFile) -> tuple[bool, bool, int]:
        gap = self._places[later] - self._places[earlier]
        return os.path.dirname(earlier.path) != os.path.dirname(later.path), gap < 0, abs(gap)


def _has_json_steps(file: SourceFile) -> bool:
    with suppress(RsaError):
        return os.path.isfile(file.path) and TraceFile(file.path).has_json_steps
    return False


def _alike(files: Sequence[SourceFile], roles: ColumnRoles) -> Iterator[list[_Outline]]:
    """The tables that share a folder and a header."""

    def tells_the_order(name: str) -> bool:
        is_counter = name in COUNTERS or bool(INDEX.fullmatch(name))
        return is_counter or roles.of(name) in ("episode", "step")

    homes = defaultdict(list)
    for file in files:
        homes[file.home()[0]].append(file)
    for siblings in homes.values():
        by_header = defaultdict(list)
        for file in siblings if len(siblings) > 1 else ():
            with suppress(RsaError):  # The file's turn to be read will come, and report it.
                if os.path.isfile(file.path) and (opened := TraceFile(file.path)).is_table:
                    opened.read_table(table := RawTable(roles, tells_the_order), file.home()[1])
                    if len(table):
                        header = tuple(column.name for column in table.columns)
                        by_header[header].append(_outline(file, table))
        yield from by_header.values()


def _outline(file: SourceFile, table: RawTable) -> _Outline:
    episodes, steps = episode_numbers(table), step_numbers(table)
    columns = table.with_role("episode")
    outline = _Outline(file, steps is not None, last_episode=episode_of(columns, -1))
    steps = np.zeros_like(episodes) if steps is None else steps
    order = np.lexsort((steps, episodes))
    for rows in np.split(order, np.flatnonzero(np.diff(episodes[order])) + 1):
        span = Span(file, int(steps[rows[0]]), int(steps[rows[-1]]), len(rows))
        outline.spans[episode_of(columns, rows[0])] = span
    for column in table.columns:
        if column.numbers is not None and not column.role:
            outline.counters[column.name] = column.numbers[0], column.numbers[-1]
    return outline


def _warnings(outlines: list[_Outline]) -> Iterator[str]:
    """Where no step column tells whether an episode goes on in another file."""
    last_seen: dict[Episode, _Outline] = {}
    for previous, outline in pairwise(outlines):
        last_seen |= dict.fromkeys(previous.spans, previous)
        for place, episode in enumerate(outline.spans):
            if (earlier := last_seen.get(episode)) is None:
                continue
            is_at_the_seam = earlier is previous and not place and episode == earlier.last_episode
            if _may_go_on(earlier, outline, episode, is_at_the_seam):
                yield (
                    f"{earlier.file.path} and {outline.file.path} may each hold a part of "
                    f"{_called(episode)}, but with no step column to tell, they are read as "
                    "separate traces; name one with --step-column, or save the table as one file"
                )


def _may_go_on(earlier: _Outline, later: _Outline, episode: Episode, is_at_the_seam: bool) -> bool:
    for name, (first, _) in later.counters.items() if is_at_the_seam else ():
        if name in earlier.counters and first == earlier.counters[name][1] + 1:
            return True
        if name in earlier.counters and name in COUNTERS and first <= earlier.counters[name][0]:
            return False
    return later.file.is_named(_PART) or (is_at_the_seam and bool(episode))


def _called(episode: Episode) -> str:
    return f"episode {brief('/'.join(episode))}" if episode else "one episode"
