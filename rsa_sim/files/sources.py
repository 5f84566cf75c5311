"""Anything that holds traces: a scenario, a trace file, a log, a folder, or standard input."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from rsa_sim.engine.tally.auditing import TraceStream, in_pieces
from rsa_sim.engine.tally.batch import Piece
from rsa_sim.engine.trace import Trace, amended
from rsa_sim.errors import RsaError, RsaWarning, brief, counted, listed, suggestion
from rsa_sim.files.columns import ColumnRoles
from rsa_sim.files.log_reader import LogPiece
from rsa_sim.files.scenario import Scenario, located
from rsa_sim.files.text import PathLike, as_path, extension, naming, read_text, shown
from rsa_sim.files.trace_files import EXTENSIONS, TraceFile

_NAMES_REMEMBERED = 1000


def read_traces(
    path: PathLike,
    *,
    episode_column: str | None = None,
    step_column: str | None = None,
    labels_column: str | None = None,
) -> Iterator[Trace]:
    """The traces of a trace file, an episode log, a scenario or a folder of them, streamed.

    The options name a table's columns where they are not `episode`, `step` and `labels`.
    """
    names = ColumnRoles(episode_column, step_column, labels_column)
    return TraceStream(Sources([as_path(path)], names).pieces())


class Sources:
    """`files` grows to hold every file that was read, so that no output overwrites one."""

    def __init__(self, sources: Sequence[str], names: ColumnRoles) -> None:
        self._sources, self._names = [(source, located(source)) for source in sources], names
        self.files = [path for _, path in self._sources]
        self.title = ", ".join(map(shown, sources))

    def pieces(self) -> Iterator[Piece]:
        for source, path in self._sources:
            prefix = source if len(self._sources) > 1 else None
            pieces = (
                self._folder(path, prefix)
                if os.path.isdir(path)
                else self._file(source, path, prefix)
            )
            has_trace = False
            for piece in pieces:
                has_trace = has_trace or _has_trace(piece)
                yield piece
            if not has_trace:
                raise RsaError(f"{shown(source)}: there is no whole trace in it")

    def find(self, name: str | None) -> Trace:
        """The trace whose name is, or ends in, `name`. With None, the only one."""
        exact: list[Trace] = []
        partial: list[Trace] = []
        names: list[str] = []
        for trace in TraceStream(self.pieces()):
            if len(names) < _NAMES_REMEMBERED:
                names.append(str(trace.name))
            if name is None or f"/{trace.name}".endswith(f"/{name}"):
                found = exact if trace.name == name else partial
                # A rerun with the same seed appends the same episodes under the same names.
                if len(found) < 8 and not any(t.name == trace.name and t == trace for t in found):
                    found.append(trace)
                if name is None and len(found) == 8:
                    break
        found = exact or partial
        if not found:
            raise RsaError(
                f"{self.title}: there is no trace {brief(name)}; {suggestion(name, names)}"
            )
        if len(found) > 1:
            which = "several traces" if name is None else f"several traces named {brief(name)}"
            raise RsaError(
                f"{self.title} has {which}; choose one with --trace, "
                f"such as {listed(t.name for t in found)}"
            )
        return found[0]

    def _folder(self, folder: str, prefix: str | None) -> Iterator[Piece]:
        paths = list(_files_below(folder))
        others = [os.path.relpath(p, folder) for p in paths if extension(p) not in EXTENSIONS]
        in_scenarios: set[str] = set()
        # Scenarios go first, so that a file which one of them names is counted once.
        for path in sorted(paths, key=lambda path: extension(path) != ".toml"):
            if extension(path) in EXTENSIONS and os.path.realpath(path) not in in_scenarios:
                self.files.append(path)
                name, known = path if prefix else os.path.relpath(path, folder), len(self.files)
                yield from self._file(path, path, Path(name).as_posix(), in_folder=True)
                in_scenarios.update(map(os.path.realpath, self.files[known:]))
        if others:
            what = f"{counted(len(others), 'file')} not ending in {', '.join(EXTENSIONS)}"
            yield [RsaWarning(f"{folder}: left out {what}: {listed(others, 4)}")]

    def _file(
        self, source: str, path: str, name: str | None, in_folder: bool = False
    ) -> Iterator[Piece]:
        prefix = f"{name}/" if name else ""
        with naming(shown(source)):
            file = TraceFile(path)
            if in_folder and (file.is_empty or file.is_report):
                yield [RsaWarning(f"left out {source}, which is empty or a report")]
            elif not file.is_scenario:
                yield from file.pieces(self._names, name, prefix)
            else:
                scenario = Scenario(source, path, read_text(path, file.blocks), self._names)
                self.files += scenario._files
                if not scenario.traces:
                    cause = "the scenario has no [runs] or [traces] to audit"
                    if not in_folder:
                        raise RsaError(cause + "; try simulate or check" * bool(scenario.model))
                    yield [RsaWarning(f"{source}: {cause}")]
                yield from in_pieces(
                    amended(t, name=prefix + key) for key, t in scenario.traces.items()
                )


def _has_trace(piece: Piece) -> bool:
    if isinstance(piece, LogPiece):
        return piece.has_episode()
    return any(isinstance(item, Trace) for item in piece)


def _files_below(folder: str) -> Iterator[str]:
    """In order of name, without hidden ones, and through links but never round in a circle."""

    def refuse(error: OSError) -> None:
        raise RsaError(f"{error.filename}: cannot read it: {error.strerror}")

    visited = set()
    for root, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(root)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (os.path.join(root, name) for name in sorted(files) if not name.startswith("."))
