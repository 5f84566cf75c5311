"""Auditing the episodes of a wrapper as they end."""

from collections.abc import Iterable
from typing import Any

from rsa_sim.engine import measures
from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.judge.shortcut import Shortcut, ShortcutResult
from rsa_sim.engine.judge.validation import admit
from rsa_sim.engine.judge.verdict_table import verdicts
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.truth.evaluation import Evaluation, evaluation_of
from rsa_sim.envs.recording.delayed_warnings import DelayedWarnings
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.files.log.writer import LogWriter
from rsa_sim.files.text import PathLike

Results = dict[str, dict[str, Any]]  # By rule name, as in `info["rules"]`.


class Auditor:
    """Gives each ended episode its results and its line in the log."""

    def __init__(self, sources: SignalSources, log: PathLike | None, lapses: bool = False) -> None:
        assert sources.rules
        self._sources, self._rules, self._counts_lapses = sources, sources.rules, lapses
        self.warnings = DelayedWarnings(self._rules, sources)
        self._log = None if log is None else LogWriter(log)
        self._shortcut: Shortcut | None = None
        self._layout = sources.layout

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_shortcut": None}  # A cache.

    def record(self, raw: Trace, episode: int, agent: Any) -> tuple[Trace, Results]:
        """Log an ended episode. Return its trace with the defined labels, and its results."""
        rules, evaluation = self._rules, None
        if self._shortcut and self._layout != self._sources.layout:
            self._shortcut = None
        is_usual = raw.labels == self._sources.labeller.vocabulary
        if self._sources.is_plain:
            trace, judgements, margins = raw, verdicts(rules, raw), None
        elif is_usual and self._shortcut and (found := self._shortcut.findings(raw)):
            trace, judgements, margins, _ = found
        else:
            (trace, judgements, margins, _), evaluation = self._evaluated(raw)
        if self._log:
            self._log.write(
                Assessment(rules, trace, judgements, evaluation), episode, agent, margins
            )
        if self.warnings.is_waiting:
            self.warnings.after_episode(data_of(trace).seen(), len(trace))
        results = dict(zip(rules.names, map(brief_record, judgements), strict=True))
        for name, margin in margins.items() if margins else ():
            results[name]["margin"] = margin
        if self._counts_lapses:
            for rule, result in zip(rules, results.values(), strict=True):
                result["lapses"] = 0
                if not result["holds"]:
                    evaluation = evaluation or evaluation_of(trace, rules.definitions)
                    result["lapses"] = measures.lapse_count(measures.faults(rule, evaluation))
        return trace, results

    def assessments(self, traces: Iterable[Trace]) -> list[Assessment]:
        return [Assessment(self._rules, trace) for trace in traces]

    def _evaluated(self, raw: Trace) -> tuple[ShortcutResult, Evaluation]:
        rules, trace = self._rules, self._sources.with_defined_labels(raw)
        admission = admit(rules, trace)
        # An episode that was cut short may lack what only its last step would have had.
        empty = () if trace.ended == "interrupted" else admission.empty
        self.warnings.missing_values(admission.warnings, empty, f"episode {trace.name}")
        evaluation = admission.evaluation or evaluation_of(trace, rules.definitions)
        margins = {
            rule.name: margin
            for rule in rules
            if (margin := measures.margin(rule, evaluation)) is not None
        }
        if raw.labels == self._sources.labeller.vocabulary:
            if not self._shortcut:
                self._shortcut = Shortcut(rules, raw.labels, list(raw.signals), self._sources.shown)
                self._layout = self._sources.layout
            self._shortcut.learn(raw, evaluation)
        return ShortcutResult(trace, verdicts(rules, trace, evaluation), margins), evaluation
