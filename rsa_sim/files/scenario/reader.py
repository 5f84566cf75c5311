"""Finds a scenario file by name or path, and reads its rules, world and traces."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from rsa_sim import scenarios
from rsa_sim.engine.rules import RuleSet, check_numbering, rule_set
from rsa_sim.engine.steps import ENDING_LABELS, Labels, as_labels
from rsa_sim.engine.trace import Trace, amended, data_of, refuse_undeclared, with_rules
from rsa_sim.errors import RsaError, brief, nearest
from rsa_sim.files.log.format import starts_log
from rsa_sim.files.pieces import TraceStream, with_dt
from rsa_sim.files.scenario.schema import RuleKeys, ScenarioKeys, misplaced, scenario_keys, typed
from rsa_sim.files.scenario.vary import vary_of_table
from rsa_sim.files.scenario.worlds import build_model, named_env, state_labels
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import STDIN, PathLike, as_path, naming, read_text, shown
from rsa_sim.files.trace_files import TraceFile
from rsa_sim.logic.seconds import checked_dt
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.model import structure_of


def bundled() -> dict[str, Path]:
    folder = Path(scenarios.__file__).parent
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def located(source: str) -> str:
    """The path of a source. A file by that name comes before a bundled scenario."""
    if source in bundled() and not os.path.isfile(source):
        return str(bundled()[source])
    if source == STDIN or os.path.exists(source):
        return source
    folder = os.path.dirname(source)
    near = []
    with suppress(OSError):
        near = [os.path.join(folder, name) for name in os.listdir(folder or ".")[:2000]]
    hint = f"the bundled ones are {', '.join(bundled())}"
    if meant := nearest(source, [*bundled(), *near]):
        hint = f"did you mean {brief(meant)}?"
    raise RsaError(f"there is no file or bundled scenario {brief(source)}; {hint}")


def read_scenario(source: PathLike) -> ScenarioFile:
    source = as_path(source)
    path = located(source)
    with naming(shown(source)):
        return ScenarioFile(source, path, read_text(path), ColumnRoles())


class ScenarioFile:
    """The checked contents of a scenario file. It has an `env` or a `model`, or neither."""

    def __init__(self, source: str, path: str, text: str, names: ColumnRoles) -> None:
        if starts_log(text[:100_000].encode()):
            raise RsaError("it is an episode log, not a scenario; `rsa-sim audit` reads a log")
        keys = scenario_keys(text)
        self.title = keys.title or Path(source).stem
        # What finds this scenario again from another folder, and the files that it reads.
        self.source = os.path.abspath(path) if source == path else source
        self.files = [path]
        self.rules = rules_of(keys)
        self.dt = checked_dt(names.dt or keys.dt)
        states = state_labels(keys)
        self.vocabulary: Labels | None = None
        if keys.labels is not None or states:
            with naming("labels"):
                self.vocabulary = as_labels(keys.labels or []).union(*states.values())
        self.env = named_env(keys)
        with naming("vary"):
            self.vary = vary_of_table(keys.vary)
        self.model: Kripke | LabelledMDP | None = build_model(keys, states)
        if self.model:
            structure = structure_of(self.model)
            structure.vocabulary = self.vocabulary
            structure.definitions = self.rules.definitions
            structure.dt = self.dt
        self.traces: dict[str, Trace] = {}
        for name, trace in self._read_traces(keys, names):
            if name in self.traces:
                raise RsaError(f"two runs or traces are named {brief(name)}; rename one")
            self.traces[name] = with_dt(with_rules(trace, self.rules, name=name), self.dt)
        # With an env, labels are checked when it runs, as it supplies more than are declared.
        if self.vocabulary is not None and self.env is None:
            supplied = set(ENDING_LABELS).union(*(trace.signals for trace in self.traces.values()))
            self.rules.check_vocabulary(self.vocabulary | (self.rules.labels & supplied))

    def world(self) -> Kripke | LabelledMDP:
        if self.env:
            raise RsaError(
                f"this needs a model, and scenario {brief(self.title)} has the Gymnasium env "
                f"{self.env.id} instead; `rsa-sim simulate` runs that"
            )
        if self.model is None:
            if "env" in self.rules.names or "env" in self.rules.definitions:
                raise RsaError(f"scenario {brief(self.title)}: {misplaced('env')}")
            raise RsaError(
                f"scenario {brief(self.title)} has no world; add [transitions], [actions] or "
                "[grid], or to simulate, an env"
            )
        return self.model

    def _read_traces(self, keys: ScenarioKeys, names: ColumnRoles) -> Iterator[tuple[str, Trace]]:
        for name, run in keys.runs.items():
            with naming(f"runs.{name}"):
                yield name, self.world().trace(run)
        for name, entry in keys.traces.items():
            with naming(f"traces.{name}"):
                if not isinstance(entry, str):
                    yield name, self._written(entry)
                    continue
                with naming(entry):
                    for trace in self._recorded(name, entry, names):
                        yield str(trace.name), trace

    def _written(self, steps: Any) -> Trace:
        trace = Trace(steps, labels=self.vocabulary)
        remedy = "add a first line such as dt = 0.02"
        data_of(trace).why_no_clock = f"its scenario has no clock; {remedy}"
        return trace

    def _recorded(self, name: str, entry: str, names: ColumnRoles) -> Iterator[Trace]:
        path = os.path.join(os.path.dirname(self.files[0]), as_path(entry))
        path = path if os.path.exists(path) else path.replace("\\", "/")
        if not os.path.isfile(path):
            raise RsaError("there is no such file; its path is relative to the scenario file")
        self.files.append(path)
        file = TraceFile(path)
        if file.is_scenario:
            raise RsaError("it is a scenario, not a trace file")
        traces = list(TraceStream(file.pieces(names, name, f"{name}/")))
        if not traces:
            raise RsaError("it has no whole trace")
        for trace in traces:
            if trace.labels is None and self.vocabulary is not None:
                refuse_undeclared(trace, self.vocabulary)
                trace.labels = self.vocabulary
            yield amended(trace, name=name) if len(traces) == 1 else trace


def rules_of(keys: ScenarioKeys) -> RuleSet:
    entries = {name: _rule_entry(name, entry) for name, entry in keys.rules.items()}
    check_numbering(entries)
    return rule_set(
        {name: entry.formula for name, entry in entries.items()},
        {name: entry.text for name, entry in entries.items() if entry.text},
        {name: _definition(name, entry) for name, entry in keys.define.items()},
        {name: _rate(e.require) for name, e in entries.items() if e.require is not None},
    )


def _rule_entry(name: str, entry: Any) -> RuleKeys:
    key = f"rules.{name}"
    if isinstance(entry, dict):
        if name == "env" and "id" in entry:
            raise RsaError(f"rules: {misplaced(name)}")
        return typed(entry, RuleKeys, key)
    if name in ("title", "format"):
        advice = "for a rule of that name, write { formula = ... }"
        raise RsaError(f"rules: {misplaced(name)}; {advice}")
    if name == "dt" and not isinstance(entry, str):
        raise RsaError(f"rules: {misplaced(name)}")
    if name == "require" and not isinstance(entry, str):
        raise RsaError("rules: a rate goes with its rule, as { formula = ..., require = 0.95 }")
    return RuleKeys(typed(entry, str, key))


def _definition(name: str, entry: Any) -> Any:
    if isinstance(entry, str | int | float):
        return entry
    hint = misplaced(name) or "a name with a dot goes in quotes" * isinstance(entry, dict)
    expected = 'a number, or text such as "speed > 2"'
    raise RsaError(f"define.{name}: expected {expected}{hint and '; '}{hint}")


def _rate(given: float | str) -> Any:
    """A percentage as a share. `rule_set` refuses whatever is no rate."""
    if isinstance(given, str) and (percent := re.fullmatch(r"(\d++\.?\d*) ?%", given)):
        return float(f"{percent[1]}e-2")
    return given


def model_of(trace: Trace) -> Kripke | LabelledMDP | None:
    """The model that a trace ran in. A logged one must still be there, and unchanged."""
    origin = data_of(trace).origin
    if origin is None:
        return data_of(trace).model  # type: ignore[no-any-return]
    for source in (origin.scenario, os.path.basename(origin.scenario)):
        if source in bundled() or os.path.isfile(source):
            model, fingerprint = _loaded(source, source in bundled() or os.stat(source).st_mtime_ns)
            if fingerprint == origin.model:
                return model
    raise RsaError(
        f"its scenario {brief(origin.scenario)} is gone or has changed; "
        "a copy in the current folder would do"
    )


@lru_cache(maxsize=2)
def _loaded(source: str, version: int) -> tuple[Kripke | LabelledMDP, str]:
    model = read_scenario(source).world()
    return model, structure_of(model).dynamics.fingerprint()
