"""Auditing the episodes of a wrapper as they end."""

from collections.abc import Iterable
from typing import Any

from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.trace import Trace, data_of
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
        self._judge = Judge(self._rules, sources.with_defined_labels)

    def record(self, raw: Trace, episode: int, agent: Any) -> tuple[Trace, Results]:
        """Log an ended episode. Return its trace with the defined labels, and its results."""
        found = self._judge.judge(raw, tuple(self._sources.shown))
        rules, trace = self._rules, found.trace
        if found.warnings or found.empty:
            # An episode that was cut short may lack what only its last step would have had.
            empty = () if trace.ended == "interrupted" else found.empty
            self.warnings.missing_values(found.warnings, empty, f"episode {trace.name}")
        if self._log:
            self._log.write(Assessment(rules, trace, found), episode, agent)
        if self.warnings.is_waiting:
            self.warnings.after_episode(data_of(trace).seen(), len(trace))
        results = dict(zip(rules.names, map(brief_record, found.judgements), strict=True))
        for name, margin in found.margins.items():
            results[name]["margin"] = margin
        if self._counts_lapses:
            for rule, result in zip(rules, results.values(), strict=True):
                result["lapses"] = 0 if result["holds"] else found.lapse_counts(rule)[0]
        return trace, results

    def assessments(self, traces: Iterable[Trace]) -> list[Assessment]:
        return [Assessment(self._rules, trace) for trace in traces]
