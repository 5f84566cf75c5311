"""Scenario files. `LoadedScenario` has the rules, the model and the traces of one."""

from __future__ import annotations

from copy import copy
from typing import Any

from rsa_sim.engine.assessment import Assessment, assess
from rsa_sim.engine.rules import RuleDict
from rsa_sim.errors import UnknownNameError, brief, counted, suggestion
from rsa_sim.files.scenario.reader import ScenarioFile
from rsa_sim.logic.formula import Formula


class LoadedScenario:
    """What `load_scenario` reads from a file.

    Attributes:
        title: Its name for people.
        rules: The formulas by name. Each carries the file's definitions and its own required
            rate to whatever takes rules.
        traces: Its runs and traces by name.
        model: Its `Kripke` or `LabelledMDP`, or None.
    """

    def __init__(self, file: ScenarioFile) -> None:
        self.title = file.title
        self.model = file.model
        self.traces = file.traces
        self.rules: dict[str, Formula] = RuleDict(file.rules)
        self._file = file

    def assess(self, trace: str | None = None) -> Assessment:
        """The rules on the run or trace with a name, which may be left out if there is one."""
        if trace is None and len(self.traces) == 1:
            (trace,) = self.traces
        if not isinstance(trace, str) or trace not in self.traces:
            raise UnknownNameError(
                f"there is no trace {brief(trace)}; {suggestion(trace, self.traces)}"
            )
        return assess(self._current_rules(), self.traces[trace])

    def __repr__(self) -> str:
        sizes = f"{counted(len(self.rules), 'rule')}, {counted(len(self.traces), 'trace')}"
        return f"<Scenario {self.title!r}: {sizes}, {self.model or 'no model'}>"

    def _current_rules(self) -> Any:
        return RuleDict(self._file.rules, self.rules).prepared()


def file_of(scenario: LoadedScenario) -> ScenarioFile:
    """The scenario's file, with its rules as they are now: users may have edited them."""
    file = copy(scenario._file)  # noqa: SLF001
    file.rules = scenario._current_rules()  # noqa: SLF001
    return file
