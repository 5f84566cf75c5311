"""The set-up and the attributes that the single, vector and PettingZoo wrappers have in common."""

import secrets
from collections import deque
from typing import Any

from gymnasium.utils import RecordConstructorArgs

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Trace, checked_conditions
from rsa_sim.envs.recording.auditor import Auditor
from rsa_sim.envs.recording.env_checks import sources_for
from rsa_sim.envs.recording.episode import Recorder
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.errors import warn
from rsa_sim.files.scenario.vary import Conditions
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import LabelsLike


def record_arguments(wrapper: RecordConstructorArgs, given: dict[str, Any]) -> None:
    """Keep a constructor's `locals()`, so that `gymnasium.make(env.spec)` can call it again."""
    kept = {name: value for name, value in given.items() if name not in ("self", "env")}
    # A copy of a labeller would no longer see the objects that it closes over.
    RecordConstructorArgs.__init__(wrapper, **kept, _disable_deepcopy=True)


def recorder_for(
    wrapper: Any,
    rules: RuleSet | None,
    labels: LabelsLike,
    define: StepDefine | None,
    kept: int,
    dt: float | None,
) -> Recorder:
    """A recorder that keeps `kept` traces. It warns of the rules' form and of inner wrappers."""
    sources = sources_for(wrapper.env, labels, rules, define)
    recorder = Recorder(wrapper.env, sources, kept, type(wrapper).__name__, dt)
    recorder.writer = secrets.token_hex(8)
    for warning in sources.rules.warnings() if sources.rules else ():
        warn(warning)
    return recorder


class KeepsTraces:
    _recorder: Recorder

    @property
    def traces(self) -> deque[Trace]:
        """The latest episodes, in the order in which they ended."""
        return self._recorder.traces

    @traces.setter
    def traces(self, traces: deque[Trace]) -> None:
        self._recorder.traces = traces


class AuditsTraces(KeepsTraces):
    def _set_up_audit(
        self, log: PathLike | None, info_key: str, lapses: bool, conditions: Conditions | None
    ) -> None:
        """Have each of the recorder's traces audited."""
        recorder = self._recorder
        self._auditor = Auditor(recorder.sources, recorder.warnings, log, lapses)
        recorder.auditor = self._auditor
        recorder.conditions = checked_conditions({} if conditions is None else conditions)
        self._info_key = info_key

    @property
    def assessments(self) -> list[Assessment]:
        """Every node's statuses for each of `traces`."""
        return [Assessment(self._auditor.rules, trace) for trace in self.traces]
