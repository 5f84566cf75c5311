"""The warnings that a wrapper can give only once it has seen some episodes."""

from collections.abc import Iterable

from rsa_sim.engine.advice import ending_is_a_label, likely_meant, unseen_warning
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.steps import Labels
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.errors import GapWarning, RsaWarning, brief, warn

_PATIENCE = 100  # Episodes to wait for a rare label, or for a long episode.


class DelayedWarnings:
    """Each is given once. Those about the rules' form come at construction."""

    def __init__(self, rules: RuleSet, sources: SignalSources) -> None:
        self._rules, self._sources = rules, sources
        self._seen: set[str] = set()
        self._told: set[str] = set()
        self._episodes = self._longest = 0
        self.is_waiting = True
        for warning in rules.warnings():
            warn(warning)

    def after_episode(self, seen: Labels, length: int) -> None:
        """A label that nearly matches is reported at once, and a rare one only in the end."""
        self._episodes += 1
        self._longest = max(self._longest, length)
        self._seen |= seen
        if self._episodes >= _PATIENCE:
            self.report()
        elif awaited := self._awaited():
            others = seen - self._rules.labels
            self._warn_of_unseen(label for label in awaited if likely_meant(label, others))
        else:
            self.is_waiting = bool(self._rules.idle_windows(self._longest))

    def report(self) -> None:
        """Stop waiting."""
        if self._episodes and self.is_waiting:
            self.is_waiting = False
            self._warn_of_unseen(self._awaited())
            for warning in self._rules.idle_windows(self._longest):
                warn("so far, " + warning)

    def missing_values(self, gaps: Iterable[RsaWarning], empty: Iterable[str], place: str) -> None:
        """`empty` has the names that had no value at any step of the episode."""
        for name in sorted(empty):
            reader = self._sources.readers.get(name)
            self._warn_once(
                name,
                f"{place}: {brief(name)} had no value at any step, so the rules that use it "
                f"checked nothing{f'; {reader.advice()}' if reader else ''}",
            )
        for gap in gaps:
            self._warn_once(gap.name if isinstance(gap, GapWarning) else str(gap), str(gap))

    def ending(self, ended: str | None, seen: Labels) -> None:
        """Warn if a rule names this ending, but reads it as an ordinary label."""
        if ended in self._sources.unconfirmed.labels - seen:
            self._warn_once(str(ended), ending_is_a_label(str(ended)))

    def _awaited(self) -> Labels:
        return self._sources.unconfirmed.labels - self._seen - self._told

    def _warn_of_unseen(self, labels: Iterable[str]) -> None:
        for label in sorted(labels):
            self._warn_once(label, "so far, " + unseen_warning(label, self._seen))

    def _warn_once(self, name: str, message: str) -> None:
        if name not in self._told:
            self._told.add(name)
            warn(message)
