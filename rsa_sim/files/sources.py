"""`read_traces`: reads the traces of files, folders, scenarios and standard input."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import Cause, RsaError, RsaWarning, brief, counted, listed, suggestion
from rsa_sim.files import minari_dataset
from rsa_sim.files.latest import latest
from rsa_sim.files.log.reader import LogPiece
from rsa_sim.files.pieces import Piece, PieceWithDt, TraceStream, in_pieces, pieces_of
from rsa_sim.files.scenario.reader import ScenarioFile, located
from rsa_sim.files.tables.parts import Parts, SourceFile
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import PathLike, as_path, extension, naming, read_text, shown
from rsa_sim.files.trace_files import EXTENSIONS, TraceFile, is_log, is_set_aside

_NAMES_REMEMBERED = 1000
_DASK_CSV = re.compile(r"\d+\.part(\.gz)?")
_METADATA_FILES = ("_metadata", "_common_metadata", "_SUCCESS")  # Of a table in parts.


def read_traces(
    path: PathLike,
    *,
    episode_column: str | Sequence[str] | None = None,
    step_column: str | None = None,
    labels_column: str | None = None,
    time_column: str | None = None,
    end_column: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    dt: float | None = None,
) -> Iterator[Trace]:
    """Read traces one by one, to loop over or to pass to `audit`.

    Args:
        path: A CSV, TSV, Parquet or JSON file, an episode log, a scenario, a folder of these,
            a bundled scenario by name, or a Minari dataset by its folder or as "minari:ID".
        episode_column: The column that says which trace a table's row belongs to, if it is not
            called `episode`. Give a list where it takes several, such as `["env", "episode"]`.
        step_column: The column of step numbers, if it is not called `step`.
        labels_column: The column that lists each row's labels, if it is not called `labels`.
        time_column: A column of dates or numbers to order each trace's rows by. It is also the
            clock for windows in seconds.
        end_column: A column, or a list of them, that is true on the last row of each trace.
        time_unit: "s", "ms", "us" or "ns", if the time column has numbers.
        dt: The seconds that a step lasts, for traces with no clock of their own.

    For a column, "" says that the table has no such column, and silences warnings about it.

    >>> [(trace.name, len(trace)) for trace in read_traces("muddy-yard")]
    [('paper', 12)]
    """
    roles = ColumnRoles(
        episode_column, step_column, labels_column, time_column, end_column, time_unit, dt
    )
    return TraceStream(Sources([as_path(path)], roles).pieces())


class Sources:
    """Reads sources in turn. `files` lists each file read, so no output overwrites it."""

    def __init__(self, sources: Sequence[str], roles: ColumnRoles) -> None:
        self._sources = [(source, _path_of(source)) for source in sources]
        self._roles = roles
        self.files = [path for _, path in self._sources]
        # The names that the rules read, if the caller needs no other signals of a large table.
        self.used: frozenset[str] | None = None
        self.title = ", ".join(map(shown, sources))

    def pieces(self, last: int | None = None) -> Iterator[Piece]:
        """With `last`, only that many finished traces from the end of each source."""
        is_one = len(self._sources) == 1
        files = {
            source: SourceFile(path, None if is_one else source)
            for source, path in self._sources
            if not os.path.isdir(path)
        }
        parts = Parts(list(files.values()), self._roles)
        for source, path in self._sources:
            dataset = None if source in files else minari_dataset.data_folder(path)
            if source in files:
                pieces = self._file(source, files[source], parts)
            elif dataset:
                pieces = self._dataset(dataset, source, "" if is_one else f"{source}/")
            else:
                pieces = self._folder(path, is_one)
            has_trace = source in files and len(parts.table_of(files[source])) > 1
            for piece in pieces if last is None else latest(pieces, last):
                has_trace = has_trace or _has_trace(piece)
                yield PieceWithDt(piece, self._roles.dt) if self._roles.dt else piece
            if not has_trace:
                raise RsaError(f"{shown(source)}: there is no whole trace in it")

    def find(self, name: str | None) -> Trace:
        """The trace whose name is, or ends in, `name`. With None, the only one.

        Of different traces with one name, `name#2` is the second.
        """
        exact: list[Trace] = []
        partial: list[Trace] = []
        same_name: list[Trace] = []
        names: list[str] = []
        stem, _, place = (name or "").rpartition("#")
        for trace in TraceStream(self.pieces()):
            if len(names) < _NAMES_REMEMBERED:
                names.append(str(trace.name))
            if name is None or f"/{trace.name}".endswith(f"/{name}"):
                found = exact if trace.name == name else partial
                if len(found) < 8 and _is_new(trace, found):
                    found.append(trace)
                if name is None and len(found) == 8:
                    break
            elif stem and trace.name == stem and _is_new(trace, same_name):
                same_name.append(trace)
        found = exact or partial or [t for n, t in enumerate(same_name, 1) if str(n) == place]
        if not found:
            hint = suggestion(name, names)
            raise RsaError(f"{self.title}: there is no trace {brief(name)}; {hint}")
        if len(found) > 1:
            which = "several traces" if name is None else f"several traces named {brief(name)}"
            raise RsaError(
                f"{self.title} has {which}; choose one with --trace, "
                f"such as {listed(_numbered_names([str(trace.name) for trace in found]))}"
            )
        return found[0]

    def _dataset(self, folder: str, source: str, prefix: str) -> Iterator[Piece]:
        self.files += files_below(folder)
        pieces = minari_dataset.dataset_pieces(folder, shown(source), prefix)
        return (_FromFile(piece, shown(source)) for piece in pieces)

    def _folder(self, folder: str, is_only_source: bool) -> Iterator[Piece]:
        files = []
        others = []
        unread = []
        for path in files_below(folder):
            within = os.path.relpath(path, folder)
            if path.endswith("metadata.json") and minari_dataset.data_folder(os.path.dirname(path)):
                dataset = Path(path).parents[1]
                raise RsaError(f"{dataset} is a Minari dataset; give it as a source of its own")
            is_part = _DASK_CSV.fullmatch(os.path.basename(path))
            if extension(path) in EXTENSIONS or is_part or is_log(path):
                name = Path(within if is_only_source else path).as_posix()
                files.append(SourceFile(path, name, folder))
            elif is_set_aside(path):
                unread.append(within)
            elif os.path.basename(path) not in _METADATA_FILES:
                others.append(within)
        parts = Parts(files, self._roles)
        in_scenarios: set[str] = set()
        foreign: dict[str, list[str]] = defaultdict(list)
        # Scenarios go first, so that a file which one of them names is counted once.
        for file in sorted(files, key=lambda file: extension(file.path) != ".toml"):
            if os.path.realpath(file.path) not in in_scenarios:
                self.files.append(file.path)
                known = len(self.files)
                yield from self._file(file.path, file, parts, foreign)
                in_scenarios.update(map(os.path.realpath, self.files[known:]))
        for kind, (path, *more) in foreign.items():
            also = f", and {counted(len(more), 'other')} like it" * bool(more)
            yield [RsaWarning(f"left out {path}, which is {kind}{also}")]
        if unread:
            sign = f"{folder}: {listed(unread, 4)} may hold traces, and cannot be read by that name"
            yield [Cause(f"{sign}; unpack or rename each such file, or move it out of the folder")]
        if others:
            what = f"{counted(len(others), 'file')} not ending in {', '.join(EXTENSIONS)}"
            yield [RsaWarning(f"{folder}: left out {what}: {listed(others, 4)}")]

    def _file(
        self,
        source: str,
        file: SourceFile,
        parts: Parts,
        foreign: dict[str, list[str]] | None = None,
    ) -> Iterator[Piece]:
        """In a folder, a file of another kind is added to `foreign`; elsewhere it is an error."""
        if len(parts.table_of(file)) > 1:
            yield from in_pieces(parts.traces(file, self.used))
            return
        with naming(shown(source)):
            opened = TraceFile(file.path)
            if foreign is not None and opened.foreign_kind:
                foreign[opened.foreign_kind].append(source)
            elif not opened.is_scenario:
                constants = file.table_folder()[1]
                pieces = opened.pieces(self._roles, file.name, file.prefix, constants, self.used)
                yield from (_FromFile(piece, shown(source), parts.causes) for piece in pieces)
            else:
                text = read_text(file.path, opened.blocks)
                scenario = ScenarioFile(source, file.path, text, self._roles)
                self.files += scenario.files
                if not scenario.traces:
                    cause = "the scenario has no [runs] or [traces] to audit"
                    if foreign is None:
                        hint = "; run simulate with --log FILE and give that log"
                        hint *= bool(scenario.env or scenario.model)
                        raise RsaError(cause + hint + ", or try check" * bool(scenario.model))
                    yield [RsaWarning(f"{source}: {cause}")]
                traces = {file.prefix + key: trace for key, trace in scenario.traces.items()}
                yield from (_FromFile(piece, shown(source)) for piece in pieces_of(traces))


@dataclass
class _FromFile:
    """Tells each trace its file, wherever it is read. `causes` come from the files beside it."""

    piece: Piece
    file: str
    causes: tuple[Cause, ...] = ()

    def __iter__(self) -> Iterator[Trace | RsaWarning]:
        for item in self.piece:
            if isinstance(item, Trace):
                data_of(item).file = self.file
                if self.causes:
                    data_of(item).causes += self.causes
            yield item


def _path_of(source: str) -> str:
    if source.startswith(minari_dataset.PREFIX) and not os.path.exists(source):
        return minari_dataset.folder_of_id(source)
    return located(source)


def _has_trace(piece: Piece) -> bool:
    piece = piece.piece if isinstance(piece, _FromFile) else piece
    if isinstance(piece, LogPiece):
        return piece.has_episode()
    return any(isinstance(item, Trace) for item in piece)


def files_below(folder: str) -> Iterator[str]:
    """In order of name, without hidden files. Follows links, and visits each folder once."""

    def refuse(error: OSError) -> None:
        raise RsaError(f"{error.filename}: cannot read it: {error.strerror}")

    visited = set()
    for root, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(root)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = _in_order(folders)
        yield from (os.path.join(root, name) for name in _in_order(files))


def _in_order(names: list[str]) -> list[str]:
    return sorted((name for name in names if not name.startswith(".")), key=natural_order)


def natural_order(name: str) -> tuple[str, str]:
    """A key for sorting in which numbers count as numbers, so `part.10` comes after `part.9`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name), name


def _is_new(trace: Trace, known: list[Trace]) -> bool:
    """A rerun with the same seed appends the same episodes under the same names."""
    return not any(
        (other.name, data_of(other).replay, other) == (trace.name, data_of(trace).replay, trace)
        for other in known
    )


def _numbered_names(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name}#{names[: n + 1].count(name)}"
        for n, name in enumerate(names)
    ]
