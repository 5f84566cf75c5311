"""Auditing the episodes of a wrapper as they end."""

from collections import deque
from typing import Any

from rsa_sim.engine.advice import likely_meant, unseen_caution
from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.rules import Rules, prepare
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.verdicts import verdicts
from rsa_sim.errors import warn
from rsa_sim.files.log_writer import LogWriter
from rsa_sim.files.text import PathLike

Results = dict[str, dict[str, Any]]  # By rule name, as in `info["rules"]`.

_PATIENCE = 100


class UnseenLabels:
    """Checks the rules' labels against a vocabulary, or else watches for them to occur."""

    def __init__(self, rules: Rules, vocabulary: Labels | None) -> None:
        self.rules = prepare(rules)
        self.rules.check_vocabulary(vocabulary)
        for caution in self.rules.cautions():
            warn(caution)
        self.awaited = set(self.rules.labels if vocabulary is None else ())
        self._seen: set[str] = set()
        self._episodes = 0

    def observe(self, seen: Labels) -> None:
        """After an episode. A near miss is reported at once, a rare label only in the end."""
        self._episodes += 1
        self._seen |= seen
        self.awaited -= seen
        if self._episodes >= _PATIENCE:
            self.report()
        else:
            others = seen - self.rules.labels
            self._warn({label for label in self.awaited if likely_meant(label, others)})

    def report(self) -> None:
        if self._episodes:
            self._warn(set(self.awaited))

    def _warn(self, labels: set[str]) -> None:
        for label in sorted(labels):
            self.awaited.remove(label)
            warn("so far, " + unseen_caution(label, self._seen))


class Auditor:
    """Gives each ended episode its verdicts and its line in the log."""

    def __init__(self, rules: Rules, vocabulary: Labels | None, log: PathLike | None) -> None:
        self.unseen = UnseenLabels(rules, vocabulary)
        self._rules = self.unseen.rules
        self._log = None if log is None else LogWriter(log)

    def record(self, trace: Trace, episode: int, agent: Any) -> Results:
        """Log an ended episode, and return what goes into `info`."""
        found = verdicts(self._rules, trace)
        if self._log:
            self._log.write(Assessment(self._rules, trace, found), episode, agent)
        if self.unseen.awaited:
            self.unseen.observe(trace._seen())
        return dict(zip(self._rules.names, map(brief_record, found), strict=True))

    def assessments(self, traces: deque[Trace]) -> list[Assessment]:
        return [Assessment(self._rules, trace) for trace in traces]
