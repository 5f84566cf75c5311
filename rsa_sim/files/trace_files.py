"""Detects a file's format (table, JSON, log or scenario), and calls the reader for it."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from rsa_sim import limits
from rsa_sim.errors import RsaError
from rsa_sim.files import json_traces, text
from rsa_sim.files.log import format as log_format
from rsa_sim.files.log.reader import LogPiece
from rsa_sim.files.pieces import Piece, in_pieces
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import STDIN, Block

if TYPE_CHECKING:
    from rsa_sim.files.tables.raw_table import RawTable

_PARQUET_START = b"PAR1\x15"
_TABLES = (".csv", ".tsv")
_JSON = (".json", ".jsonl", ".ndjson")
EXTENSIONS = (*_TABLES, *_JSON, ".parquet", ".toml")
_REPORT = re.compile(rb'\s*{\s*"format":\s*"rsa-sim-(audit|query|explain|check|compare)/')
# The files of its Monitor, and the progress.csv of its logger.
_SB3 = re.compile(rb'#\s*{[^\n]*"t_start"|[^\n]*\btime/total_timesteps\b')
RULES_TABLE = re.compile(rb"^[ \t]*(\[\s*rules\s*[].]|rules\s*(=|\.\S+\s*=))", re.M)
# A trace file that was rotated, or compressed in a way that is not read.
_SET_ASIDE = re.compile(
    r"\.(csv|tsv|jsonl?|ndjson|parquet)[.-]([0-9][0-9_.-]*(gz)?|bz2|lz4|xz|zip|zst)$", re.I
)


def is_log(path: str) -> bool:
    """Whether a file starts as an episode log does, whatever its name."""
    with suppress(RsaError):
        return os.path.isfile(path) and TraceFile(path).is_log
    return False


def is_set_aside(path: str) -> bool:
    return bool(_SET_ASIDE.search(path))


class TraceFile:
    """An opened file. Its format is told by its suffix, or else by its first bytes."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._kind = text.extension(path)
        self._raw = text.raw_blocks(path)
        self._first = next(self._raw, b"")
        self._is_parquet = self._first.startswith(_PARQUET_START) or self._kind == ".parquet"
        blocks = iter(()) if self._is_parquet else text.line_blocks(chain([self._first], self._raw))
        first = next((block for block in blocks if block.data.strip()), Block(1, b""))
        self._head = first.data
        self.blocks = chain([first], blocks)
        self.is_empty = not self._head and not self._is_parquet
        self.is_report = bool(_REPORT.match(self._head))
        looks_like_one = self._kind not in EXTENSIONS and bool(RULES_TABLE.search(self._head))
        self.is_scenario = self._kind == ".toml" or looks_like_one
        is_other = self.is_empty or self.is_report or self.is_scenario or self._is_parquet
        self.is_log = not is_other and log_format.starts_log(self._head)
        opens_json = self._kind not in _TABLES and self._head.lstrip()[:1] in b"[{"
        self.has_json_steps = not (is_other or self.is_log) and (self._kind in _JSON or opens_json)
        self.is_table = self._is_parquet or not (is_other or self.is_log or self.has_json_steps)

    @property
    def foreign_kind(self) -> str | None:
        """What the file is, if it has the suffix of a trace file but holds no traces."""
        if self.is_empty or self.is_report:
            return "empty or a report"
        return "a file of Stable-Baselines3's statistics" if _SB3.match(self._head) else None

    def pieces(
        self,
        roles: ColumnRoles,
        name: str | None = None,
        prefix: str = "",
        constants: Mapping[str, str] = {},
        used: frozenset[str] | None = None,
    ) -> Iterator[Piece]:
        """`name` is for a file of one trace; `prefix` goes before the names of several."""
        stem = "stdin" if self.path == STDIN else Path(self.path).name.partition(".")[0]
        title = name or stem or self.path
        if self.is_empty:
            raise RsaError("it is empty, so there is no trace")
        if self.is_report:
            raise RsaError("it is a report, which holds no traces")
        if self.is_table:
            from rsa_sim.files.tables.to_traces import table_traces

            table = self.table(roles, constants, used)
            # An episode that only a folder names is the whole file.
            is_whole = all(column.name in constants for column in table.with_role("episode"))
            yield from in_pieces(
                table_traces(table, lambda _, k: title if is_whole else prefix + "/".join(k))
            )
        elif self.is_log:
            yield from (LogPiece(self.path, block, prefix) for block in self.blocks)
        else:
            yield from self._from_json(roles, title, prefix)

    def table(
        self, roles: ColumnRoles, constants: Mapping[str, str], used: frozenset[str] | None = None
    ) -> "RawTable":
        """Its rows. `constants` are more columns, each with one cell for all rows.

        With `used`, the names that the rules read, other columns of numbers may be left out.
        """
        # The readers of tables load pyarrow, which no other file needs.
        from rsa_sim.files.tables.raw_table import RawTable

        table = RawTable(roles, text.shown(self.path), used)
        if self._is_parquet:
            from rsa_sim.files.tables.parquet import read_parquet

            # Only a plain file lets pyarrow jump to the columns that are needed.
            is_plain = text.is_plain_file(self.path)
            read_parquet(self.path if is_plain else b"".join([self._first, *self._raw]), table)
        else:
            from rsa_sim.files.tables.delimited import read_delimited

            read_delimited(self.blocks, table, tabs=self._kind == ".tsv")
        for name, cell in constants.items():
            table.add_absent(name, [cell] * len(table))
        return table

    def _from_json(self, roles: ColumnRoles, name: str, prefix: str) -> Iterable[Piece]:
        if json_traces.is_step_a_line(self._head, self._kind):
            steps = json_traces.from_lines(self.blocks)
        else:
            document = json_traces.loaded(text.read_text(self.path, self.blocks, limits.LINE_BYTES))
            if isinstance(document, dict) and str(document.get("format")).startswith("rsa-sim-"):
                return [self._indented_episode(document, prefix)]
            steps = json_traces.from_document(document)
        return in_pieces(steps.traces(roles, text.shown(self.path), name, prefix))

    def _indented_episode(self, document: dict[str, object], prefix: str) -> Piece:
        """A log's episode that was saved as an indented JSON document."""
        try:
            line = msgspec.json.Encoder(decimal_format="number").encode(document)
            return LogPiece(self.path, Block(1, line), prefix)
        except (ValueError, OverflowError, RecursionError) as error:
            raise RsaError(f"the episode cannot be read: {error}") from None
