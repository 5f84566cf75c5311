"""Judging each episode of an `AuditRules` when it ends, and writing it to the log."""

from typing import Any

from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import Doubts
from rsa_sim.envs.recording.delayed_warnings import DelayedWarnings
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.files.log.writer import LogWriter
from rsa_sim.files.text import PathLike

Results = dict[str, dict[str, Any]]  # By rule name, as in `info["rules"]`.


class Auditor:
    """Gives each ended episode its results and its line in the log."""

    def __init__(
        self, sources: SignalSources, warnings: DelayedWarnings, log: PathLike | None, lapses: bool
    ) -> None:
        assert sources.rules
        self.rules = sources.rules
        self._sources = sources
        self._warnings = warnings
        self._counts_lapses = lapses
        self._log = None if log is None else LogWriter(log)
        self._judge = Judge(self.rules, sources.with_defined_labels)

    def close(self) -> None:
        """Raise if the log lacks an episode."""
        if self._log:
            self._log.close()

    def record(self, raw: Trace, episode: int, agent: Any, doubts: Doubts) -> tuple[Trace, Results]:
        """Log an ended episode. Return its trace with the defined labels, and its results."""
        found = self._judge.judge(raw, self._sources.defined_labels)
        rules = found.rules
        trace = found.trace
        if doubts:  # Only now, as the defined labels may read those names.
            data_of(trace).doubt(doubts)
        # An episode that was cut short may lack what only its last step would have had.
        if self._warnings.may_lack_values and trace.ended != "interrupted":
            self._warnings.of_empty_names(found.empty, trace.name)
        for warning in found.warnings:
            self._warnings.warn_once(str(warning))
        if self._log:
            self._log.write(Assessment(rules, trace, found), episode, agent)
        if self._warnings.is_waiting:
            self._warnings.after_episode(data_of(trace).seen(), len(trace))
        results = dict(zip(rules.names, map(brief_record, found.judgements), strict=True))
        for name, margin in found.margins.items():
            results[name]["margin"] = margin
        if self._counts_lapses:
            for rule, result in zip(rules, results.values(), strict=True):
                result["lapses"] = 0 if result["holds"] else found.lapse_counts(rule)[0]
        return trace, results
