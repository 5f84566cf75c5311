"""See which temporal-logic rules an agent is following at each step.

The public modules are this one, `envs`, `envs.vector`, `envs.sb3`, `agents` and `strategies`.
"""

from functools import lru_cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsa_sim.engine.table_signs import TableSigns
from rsa_sim.notebook import ShownInNotebook

if TYPE_CHECKING:
    from rsa_sim.engine.assessment import Assessment as Assessment
    from rsa_sim.engine.assessment import assess as assess
    from rsa_sim.engine.live.monitor import RuleMonitor as RuleMonitor
    from rsa_sim.engine.status import Outcome as Outcome
    from rsa_sim.engine.status import Status as Status
    from rsa_sim.engine.trace import Trace as Trace
    from rsa_sim.errors import RsaError as RsaError
    from rsa_sim.errors import RsaWarning as RsaWarning
    from rsa_sim.files.sources import read_traces as read_traces
    from rsa_sim.logic.formula import Formula as Formula
    from rsa_sim.logic.parser import parse as parse
    from rsa_sim.models.kripke import Kripke as Kripke
    from rsa_sim.models.mdp import LabelledMDP as LabelledMDP
    from rsa_sim.questions.audit.question import audit as audit
    from rsa_sim.questions.audit.result import Summary as Summary
    from rsa_sim.questions.audit.scenario import Scenario as Scenario
    from rsa_sim.questions.audit.scenario import load_scenario as load_scenario
    from rsa_sim.questions.compare.question import compare as compare
    from rsa_sim.questions.diagnose.question import diagnose as diagnose
    from rsa_sim.questions.search.question import search as search
    from rsa_sim.questions.simulate.question import simulate as simulate
    from rsa_sim.questions.stress.question import stress as stress
    from rsa_sim.questions.what_if.question import what_if as what_if
    from rsa_sim.report.html import write_html as write_html

# Names load on first use, so the program can catch Ctrl-C from its first moments.
_HOMES = {
    "engine.assessment": ("Assessment", "assess"),
    "engine.live.monitor": ("RuleMonitor",),
    "engine.status": ("Outcome", "Status"),
    "engine.trace": ("Trace",),
    "errors": ("RsaError", "RsaWarning"),
    "files.sources": ("read_traces",),
    "logic.formula": ("Formula",),
    "logic.parser": ("parse",),
    "models.kripke": ("Kripke",),
    "models.mdp": ("LabelledMDP",),
    "questions.audit.question": ("audit",),
    "questions.audit.result": ("Summary",),
    "questions.audit.scenario": ("Scenario", "load_scenario"),
    "questions.compare.question": ("compare",),
    "questions.diagnose.question": ("diagnose",),
    "questions.search.question": ("search",),
    "questions.simulate.question": ("simulate",),
    "questions.stress.question": ("stress",),
    "questions.what_if.question": ("what_if",),
    "report.html": ("write_html",),
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


def _notebook_page(result: Any) -> str:
    from rsa_sim.report.html import notebook_frame

    return notebook_frame(result)


def _text(result: Any) -> str:
    from rsa_sim.report.text import text_of

    return text_of(result)


@lru_cache(maxsize=64)
def _telling_names(names: tuple[str, ...], are_labels: bool) -> list[str]:
    from rsa_sim.files.tables.in_memory import telling

    return telling(names, are_labels)


def _causes_in_columns(trace: Any, columns: dict[str, Any], index: Any) -> Any:
    from rsa_sim.files.tables.in_memory import causes

    return causes(trace, columns, index)


TableSigns.telling = _telling_names
TableSigns.causes = _causes_in_columns
ShownInNotebook.render = _notebook_page
ShownInNotebook.as_text = _text
